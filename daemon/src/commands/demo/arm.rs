//! A simulated manipulator arm: what it publishes when it works, and when it does not.

use std::time::Duration;

pub(super) struct Scene {
    pub title: &'static str,
    pub cues: Vec<Cue>,
}

/// One message from the arm or its operator.
pub(super) struct Cue {
    /// The pause before it.
    pub after: Duration,
    pub topic: String,
    pub payload: &'static str,
    /// Empty for a message that is not worth a line.
    pub story: &'static str,
}

/// Hardware never takes quite the same time twice, so each pause varies by up to a tenth.
fn cue(after_ms: u64, topic: &str, payload: &'static str, story: &'static str) -> Cue {
    let after = Duration::from_millis(after_ms).mul_f64(0.9 + fastrand::f64() / 5.0);
    Cue { after, topic: format!("arm/rms1/{topic}"), payload, story }
}

fn power_up() -> Vec<Cue> {
    vec![
        cue(0, "joints", r#"{"speed":0,"error_mm":0}"#, ""),
        cue(0, "brakes", "engaged", ""),
        cue(0, "snares", r#"{"closed":false}"#, ""),
        cue(0, "snare_motor", r#"{"current_a":0,"turns":0}"#, ""),
        cue(0, "carriage", r#"{"tension_n":0}"#, ""),
        cue(0, "wrist/temperature", "41", ""),
        cue(100, "power", "on", "the power is on"),
        cue(200, "command", r#"{"do":"release_brakes"}"#, "command: release the brakes"),
        cue(300, "brakes", "released", "the brakes are off"),
    ]
}

fn approach() -> Vec<Cue> {
    vec![
        cue(300, "command", r#"{"do":"move"}"#, "command: move to the payload"),
        cue(300, "joints", r#"{"speed":12.5,"error_mm":840}"#, "the joints are moving"),
        cue(900, "joints", r#"{"speed":0,"error_mm":1}"#, "the arm is in position"),
        cue(200, "mode", "grapple", "grapple mode"),
    ]
}

fn capture(snares_stick: bool) -> Vec<Cue> {
    let command = cue(300, "command", r#"{"do":"capture"}"#, "command: capture the payload");
    let stall = cue(400, "snare_motor", r#"{"current_a":4.2,"turns":5}"#, "the snare motor stalls");
    let (pause_ms, story) = if snares_stick {
        (2300, "the snares close at last")
    } else {
        (600, "the snares are closed")
    };
    let rest = [
        cue(pause_ms, "snare_motor", r#"{"current_a":0,"turns":12}"#, ""),
        cue(0, "snares", r#"{"closed":true}"#, story),
        cue(600, "carriage", r#"{"tension_n":4900}"#, "the payload is held rigid"),
    ];
    [command].into_iter().chain(snares_stick.then_some(stall)).chain(rest).collect()
}

fn release() -> Vec<Cue> {
    vec![
        cue(400, "command", r#"{"do":"release"}"#, "command: release the payload"),
        cue(300, "carriage", r#"{"tension_n":0}"#, ""),
        cue(300, "snare_motor", r#"{"current_a":0,"turns":0}"#, ""),
        cue(0, "snares", r#"{"closed":false}"#, "the snares are open"),
    ]
}

fn uncommanded_motion() -> Vec<Cue> {
    vec![
        cue(
            500,
            "joints",
            r#"{"speed":3.1,"error_mm":0}"#,
            "the joints move, and nobody asked them to",
        ),
        cue(700, "joints", r#"{"speed":0,"error_mm":0}"#, ""),
    ]
}

fn overheating() -> Vec<Cue> {
    vec![
        cue(400, "wrist/temperature", "93", "the wrist motor is at 93 °C"),
        cue(1800, "wrist/temperature", "68", "the wrist motor is down to 68 °C"),
    ]
}

fn power_down() -> Vec<Cue> {
    vec![
        cue(200, "mode", "stow", ""),
        cue(0, "brakes", "engaged", ""),
        cue(100, "power", "off", "the power is off"),
    ]
}

/// A healthy cycle and then one fault of each kind. It leaves the arm as it found it.
pub(super) fn round() -> [Scene; 4] {
    let scene =
        |title, parts: Vec<Vec<Cue>>| Scene { title, cues: parts.into_iter().flatten().collect() };
    [
        scene(
            "1. A healthy cycle: no alerts",
            vec![power_up(), approach(), capture(false), release()],
        ),
        scene("2. The snares stick", vec![capture(true), release()]),
        scene("3. A joint runs away", vec![uncommanded_motion()]),
        scene("4. The wrist overheats", vec![overheating(), power_down()]),
    ]
}
