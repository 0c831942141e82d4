//! A simulated manipulator arm: what it publishes when it works, and when it does not.

use std::time::Duration;

/// Hardware never takes quite the same time twice, so each delay varies by up to this fraction.
const MAX_JITTER: f64 = 0.1;

/// A part of the demo that shows one thing.
pub(super) struct Scenario {
    pub title: &'static str,
    pub messages: Vec<ArmMessage>,
}

/// One message from the arm or its operator.
pub(super) struct ArmMessage {
    /// How long to wait before it is published.
    pub delay: Duration,
    pub topic: String,
    pub payload: &'static str,
    /// What the screen says about it. If this is empty, the message is not shown.
    pub caption: &'static str,
}

fn after(delay_ms: u64, topic: &str, payload: &'static str, caption: &'static str) -> ArmMessage {
    let jitter = MAX_JITTER * (2.0 * fastrand::f64() - 1.0);
    let delay = Duration::from_millis(delay_ms).mul_f64(1.0 + jitter);
    ArmMessage { delay, topic: format!("arm/rms1/{topic}"), payload, caption }
}

fn power_up() -> Vec<ArmMessage> {
    vec![
        after(0, "joints", r#"{"speed":0,"error_mm":0}"#, ""),
        after(0, "brakes", "engaged", ""),
        after(0, "snares", r#"{"closed":false}"#, ""),
        after(0, "snare_motor", r#"{"current_a":0,"turns":0}"#, ""),
        after(0, "carriage", r#"{"tension_n":0}"#, ""),
        after(0, "wrist/temperature", "41", ""),
        after(100, "power", "on", "the power is on"),
        after(200, "command", r#"{"do":"release_brakes"}"#, "command: release the brakes"),
        after(300, "brakes", "released", "the brakes are off"),
    ]
}

fn approach() -> Vec<ArmMessage> {
    vec![
        after(300, "command", r#"{"do":"move"}"#, "command: move to the payload"),
        after(300, "joints", r#"{"speed":12.5,"error_mm":840}"#, "the joints are moving"),
        after(900, "joints", r#"{"speed":0,"error_mm":1}"#, "the arm is in position"),
        after(200, "mode", "grapple", "grapple mode"),
    ]
}

/// Whether the snares work.
#[derive(Clone, Copy)]
enum Snares {
    Healthy,
    Sticking,
}

fn capture(snares: Snares) -> Vec<ArmMessage> {
    let mut messages =
        vec![after(300, "command", r#"{"do":"capture"}"#, "command: capture the payload")];
    match snares {
        Snares::Healthy => messages.extend([
            after(600, "snare_motor", r#"{"current_a":0,"turns":12}"#, ""),
            after(0, "snares", r#"{"closed":true}"#, "the snares are closed"),
        ]),
        Snares::Sticking => messages.extend([
            after(400, "snare_motor", r#"{"current_a":4.2,"turns":5}"#, "the snare motor stalls"),
            after(2300, "snare_motor", r#"{"current_a":0,"turns":12}"#, ""),
            after(0, "snares", r#"{"closed":true}"#, "the snares close at last"),
        ]),
    }
    messages.push(after(600, "carriage", r#"{"tension_n":4900}"#, "the payload is held rigid"));
    messages
}

fn release() -> Vec<ArmMessage> {
    vec![
        after(400, "command", r#"{"do":"release"}"#, "command: release the payload"),
        after(300, "carriage", r#"{"tension_n":0}"#, ""),
        after(300, "snare_motor", r#"{"current_a":0,"turns":0}"#, ""),
        after(0, "snares", r#"{"closed":false}"#, "the snares are open"),
    ]
}

fn uncommanded_motion() -> Vec<ArmMessage> {
    vec![
        after(
            500,
            "joints",
            r#"{"speed":3.1,"error_mm":0}"#,
            "the joints move, and nobody asked them to",
        ),
        after(700, "joints", r#"{"speed":0,"error_mm":0}"#, ""),
    ]
}

fn overheating() -> Vec<ArmMessage> {
    vec![
        after(400, "wrist/temperature", "93", "the wrist motor is at 93 °C"),
        after(1800, "wrist/temperature", "68", "the wrist motor is down to 68 °C"),
    ]
}

fn power_down() -> Vec<ArmMessage> {
    vec![
        after(200, "mode", "stow", ""),
        after(0, "brakes", "engaged", ""),
        after(100, "power", "off", "the power is off"),
    ]
}

/// A healthy cycle and then one fault of each kind. The arm ends in the state in which it began.
pub(super) fn round() -> [Scenario; 4] {
    let scenario = |title, phases: Vec<Vec<ArmMessage>>| Scenario {
        title,
        messages: phases.into_iter().flatten().collect(),
    };
    [
        scenario(
            "1. A healthy cycle: no alerts",
            vec![power_up(), approach(), capture(Snares::Healthy), release()],
        ),
        scenario("2. The snares stick", vec![capture(Snares::Sticking), release()]),
        scenario("3. A joint runs away", vec![uncommanded_motion()]),
        scenario("4. The wrist overheats", vec![overheating(), power_down()]),
    ]
}
