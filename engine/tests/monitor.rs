//! The finer points of declarations, one at a time.

use knomes_engine::{Evidence, Options, Time};

use crate::harness::{self, Harness, alerts, expect};

const STROKE: &str = r#"
    event a on "a". event b on "b". event c on "c".
    script s: a -> b within 2s -> c within 1s..3s.
"#;

#[test]
fn the_ends_of_a_window_are_in_time() {
    expect(STROKE, "0.1 a\n 2.1 b\n 3.1 c\n 9", &[]);
    expect(
        STROKE,
        "0.1 a\n 2.100001 b\n 3.1 c",
        &["2.1 firing missed s", "2.100001 resolved missed s", "3.1 once early s"],
    );
}

#[test]
fn the_clock_never_goes_back_and_stops_at_the_last_input() {
    expect(STROKE, "10 x\n 3 a\n 12", &[]);
    expect(STROKE, "10 x\n 3 a\n 12.5", &["12 firing missed s"]);
}

#[test]
fn events_in_one_message_take_one_step() {
    let rules = r#"event a on "t" when a. event b on "t" when b. event c on "t" when c.
                   script s lenient: a -> b within 2s -> c within 2s."#;
    let all = r#"t {"a":1,"b":1,"c":1}"#;
    expect(rules, &format!("0 {all}\n 3"), &["2 firing missed s"]);
    expect(rules, &format!("0 {all}\n 1 {all}\n 4"), &["3 firing missed s"]);
}

#[test]
fn a_start_that_another_mode_takes_is_expected() {
    let rules = r#"event go on "go". event done on "done". state auto on "auto" when value.
                   script fast in auto: go -> done within 1s.
                   script slow in not auto: go -> done within 9s."#;
    expect(rules, "0 go\n 1 auto 0\n 2 go\n 5 done\n 20", &["0 once unexpected fast"]);
}

#[test]
fn born_belongs_to_the_message_that_makes_the_instance() {
    let rules =
        r#"unit u { event ping on "{u}". script alive: born or ping -> ping within 5s..10s. }"#;
    expect(
        rules,
        "0 x\n 6 x\n 7 retained y\n 18",
        &["16 firing missed alive x", "17 firing missed alive y"],
    );
}

#[test]
fn a_new_instance_does_not_alert_on_a_state_that_its_first_message_ends() {
    let rules = r#"unit u { event on on "{u}/on". event off on "{u}/off". context running from on until off.
                   state idle when not running. anomaly a when idle. }"#;
    expect(rules, "0 x/on\n 1 y/off", &["1 firing anomaly a y"]);
}

#[test]
fn a_derived_state_lapses_when_nothing_settles_it() {
    let rules = r#"state hot on "hot" when value. state dry on "dry" when value.
                   state trouble when hot or dry. anomaly a when trouble."#;
    expect(
        rules,
        "0 hot 1\n 1 hot 0\n 2 dry 1",
        &["0 firing anomaly a", "1 resolved anomaly a", "2 firing anomaly a"],
    );
}

#[test]
fn a_forgotten_instance_starts_afresh() {
    let rules = r#"unit u keys kept forget after 10s {
                     state on on "{u}" when value. script s: on -> not on within 30s. }"#;
    let mut harness = Harness::new(harness::rulebook(rules), 2);
    assert_eq!(harness.play("0 idle 0\n 0 busy 0\n 0 busy 1").instances(), 3);
    assert_eq!(harness.play("25").instances(), 2);
    // To a new instance this is a first value, so it starts no run.
    assert_eq!(harness.play("25 idle 1\n 26 busy 0\n 99").briefs(), [""; 0]);
    assert_eq!(harness.instances(), 1);
}

#[test]
fn instances_past_the_limit_are_refused_and_the_others_go_on() {
    let rules = r#"unit u { event e on "{u}". anomaly a when e. }"#;
    let mut harness = Harness::with_options(
        harness::rulebook(rules),
        Options { max_instances: 1, ..Options::default() },
    );
    let output = harness.play("0 x\n 1 y\n 2 x").output();
    assert_eq!(
        output.alerts.iter().map(harness::brief).collect::<Vec<_>>(),
        ["0 once anomaly a x", "2 once anomaly a x"]
    );
    assert_eq!(output.faults[0].to_string(), "the limit of 1 instances on a shard is reached");
}

#[test]
fn suspects_come_nearest_first_and_coarser_parts_last() {
    let rules = format!(
        "{STROKE} chain k: plc -> [a] -> relay -> valve -> [b]. valve covers coil, spool. rig covers valve, tank. coil covers wire."
    );
    expect(&rules, "0 a\n 3", &["2 firing missed s: valve coil spool wire relay rig"]);
}

#[test]
fn evidence_has_each_step_with_its_topic() {
    let rules = r#"unit u { event a on "{line}/{u}/a". event b on "{line}/{u}/b/#". event c on "{line}/{u}/c".
                   context busy from a until c.
                   script s lenient: a -> busy within 1s -> b within 2s -> c within 2s note "Look". }"#;
    let alert = &alerts(rules, "1 l/x/a\n 2 l/x/b/first\n 3 l/x/b/again\n 9")[0];
    let step = |seconds: i64, signal: &str, topic: Option<&str>| Evidence {
        time: Time(seconds * 1_000_000),
        signal: signal.into(),
        topic: topic.map(Into::into),
    };
    assert_eq!(
        alert.evidence,
        [step(1, "a", Some("l/x/a")), step(1, "busy", None), step(2, "b", Some("l/x/b/first"))]
    );
    assert_eq!(
        (alert.summary.as_str(), alert.note.as_deref()),
        ("u l/x: c did not follow b within 2s", Some("Look"))
    );
}

#[test]
fn a_goal_too_large_to_specialise_still_runs() {
    let steps: String = (0..150).map(|_| " -> b within 1s").collect();
    let rulebook =
        harness::rulebook(&format!(r#"event a on "a". event b on "b". script s: a{steps}."#));
    assert_ne!(rulebook.general_goals().count(), 0);
    assert_eq!(
        Harness::new(rulebook, 1).play("0 a\n 1 b\n 2 b\n 9").briefs(),
        ["3 firing missed s"]
    );
}

#[test]
fn keywords_are_not_reserved_and_users_names_are_their_own() {
    let rules = r#"state state on "t" when on == 1 and in.for > when for 1s until until == 1.
                   anomaly anomaly when state suspects covers. covers covers note.
                   state(x). holds(x). value(a, b). on(x) :- state(x), holds(x), value(a, b), alert(on, x).
                   on "t" call on("x")."#;
    expect(
        rules,
        "0 t {\"on\":1,\"in\":{\"for\":2},\"when\":1}\n 5",
        &["0 once rule on: x", "1 firing anomaly anomaly: covers note"],
    );
}
