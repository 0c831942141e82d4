//! The crate's tests, which learn from small generated recordings.

use std::io::Write;

use knomes_recording::{ColumnNames, message_line};
use tempfile::NamedTempFile;

use crate::names::NameAllocator;
use crate::{emit, learn, rounding};

/// A recording that is being generated. Each line has its time in seconds, to sort by.
#[derive(Default)]
struct Generated(Vec<(f64, String)>);

impl Generated {
    fn add(&mut self, seconds: f64, topic: &str, payload: &str) {
        let line = message_line((seconds * 1e6) as i64, topic, payload.as_bytes(), false);
        self.0.push((seconds, line));
    }

    /// Returns the draft with every run of white space as one space, since lines may be wrapped.
    fn learn(mut self, graph: Option<&str>) -> String {
        self.0.sort_by(|a, b| a.0.total_cmp(&b.0));
        let text: String = self.0.into_iter().map(|(_, line)| line).collect();
        let recording = file_with(&text);
        let graph = graph.map(file_with);
        let graph_path = graph.as_ref().map(NamedTempFile::path);
        let draft = learn(&[recording.path().into()], graph_path, &ColumnNames::default()).unwrap();
        let words: Vec<&str> = draft.split_whitespace().collect();
        words.join(" ")
    }
}

fn file_with(text: &str) -> NamedTempFile {
    let mut file = NamedTempFile::new().unwrap();
    file.write_all(text.as_bytes()).unwrap();
    file
}

#[track_caller]
fn assert_has(draft: &str, text: &str) {
    assert!(draft.contains(text), "`{text}` is not in: {draft}");
}

/// Two pumps for half an hour. Each valve follows its commands, and each motor reports regularly.
fn pumps() -> Generated {
    let mut recording = Generated::default();
    let mut random = fastrand::Rng::with_seed(1);
    for pump in ["pump1", "pump2"] {
        let valve = format!("plant/{pump}/valve");
        recording.add(0.0, &valve, r#"{"open":false}"#);
        let mut time = 0.0;
        while time < 1600.0 {
            for (command, is_open) in [("start", true), ("stop", false)] {
                time += 20.0 + 60.0 * random.f64();
                recording.add(time, &format!("plant/{pump}/cmd"), command);
                let delay = 0.5 + 0.4 * random.f64();
                recording.add(time + delay, &valve, &format!(r#"{{"open":{is_open}}}"#));
            }
        }
        for tick in 0..180 {
            let payload = format!(r#"{{"celsius":{},"uptime":{tick}}}"#, random.u8(50..=70));
            recording.add(f64::from(tick) * 10.0, &format!("plant/{pump}/motor"), &payload);
        }
    }
    recording
}

#[test]
fn a_unit_a_script_a_heartbeat_and_a_range_are_learnt() {
    let draft = pumps().learn(None);
    assert_has(&draft, "% 2 keys: pump1, pump2 unit pump {");
    assert_has(&draft, r#"event cmd_start on "plant/{pump}/cmd" when value == "start"."#);
    assert_has(&draft, "script after_cmd_start: cmd_start -> valve_open within 2s.");
    assert_has(
        &draft,
        "script motor_alive lenient: born or motor_heard -> motor_heard within 30s.",
    );
    assert_has(&draft, "when celsius < 40 or celsius > 80.");
    assert_has(&draft, "raised 0 alerts");
    assert!(!draft.contains("uptime"), "{draft}");
}

#[test]
fn a_graph_puts_unobserved_parts_in_the_chain() {
    let draft = pumps().learn(Some("to,from\nrelay,cmd\nvalve,relay\n"));
    assert_has(&draft, "[cmd_start] -> cmd -> relay -> valve -> [valve_open].");
}

#[test]
fn a_rule_that_fails_on_the_holdout_is_left_out() {
    let mut recording = pumps();
    recording.add(1785.0, "plant/pump1/motor", r#"{"celsius":200}"#);
    let draft = recording.learn(None);
    assert_has(&draft, "Left out, for their alerts in the trial: motor_celsius_out_of_range.");
    assert!(!draft.contains("celsius >"), "{draft}");
}

#[test]
fn states_that_change_together_get_one_rule() {
    let mut recording = Generated::default();
    let mut random = fastrand::Rng::with_seed(2);
    let mut time = 0.0;
    for step in 0..40 {
        time += 20.0 + 60.0 * random.f64();
        recording.add(time, "lamp", &(step % 2 == 0).to_string());
        recording.add(time + 0.1, "dark", &(step % 2 == 1).to_string());
    }
    let draft = recording.learn(None);
    assert_has(&draft, "state lamp_all_on when lamp and not dark.");
    assert_eq!(draft.matches("script ").count(), 1, "{draft}");
}

#[test]
fn a_stable_set_of_topics_gets_a_rule_for_new_ones() {
    let mut recording = pumps();
    for level in ["7", "007", "door", "lid", "gate"] {
        recording.add(1.0, &format!("alarm/{level}"), "false");
    }
    let draft = recording.learn(None);
    assert_has(&draft, r#"on "alarm/{topic}" call heard(topic)."#);
    assert_has(&draft, "[ '007', 7, door, gate, lid ]");
}

#[test]
fn too_little_traffic_gives_only_a_warning() {
    let mut recording = Generated::default();
    recording.add(0.0, "a", "1");
    assert!(recording.learn(None).ends_with("any rule from: record for longer."));
}

#[test]
fn names_are_valid_and_unique() {
    let mut names = NameAllocator::default();
    assert_eq!(names.unique(&["flowRate", "rate high"]), "flow_rate_high");
    assert_eq!(names.unique(&["Flow-Rate/high"]), "flow_rate_high_2");
    assert_eq!(names.unique(&["when"]), "when_2");
    assert_eq!(names.unique(&["7"]), "s_7");
}

#[test]
fn timeouts_and_limits_are_round() {
    for (seconds, text) in [(0.1, "1s"), (5.1, "8s"), (46.0, "1m"), (200_000.0, "3d")] {
        assert_eq!(rounding::timeout(seconds), text);
    }
    assert_eq!(rounding::number(1234.0, 50.0, f64::ceil), 1240.0);
    assert_eq!(rounding::number(-0.001, 0.5, f64::round).to_string(), "0");
}

#[test]
fn a_declaration_is_never_wrapped_inside_quotes() {
    let start = format!(r#"event e on "{}""#, r#"a \" or b"#.repeat(12));
    let wrapped = emit::wrap_declarations(&format!("{start} when value == 1."));
    assert_eq!(wrapped, format!("{start}\n  when value == 1."));
}
