//! What a reload keeps, and what it ends.

use knomes_engine::Semantics;

use crate::harness::{Harness, rulebook};

fn pumps(header: &str, window: &str, more: &str) -> String {
    format!(
        r#"unit pump {header} {{
             event go on "{{pump}}/go". event done on "{{pump}}/done". state hot on "{{pump}}/hot" when value.
             script cycle: go -> done within {window}. {more} }}"#
    )
}

const OVERHEAT: &str = "anomaly overheat when hot.";

fn started(rules: &str, messages: &str) -> Harness {
    let mut harness = Harness::new(rulebook(rules), 2);
    harness.play(messages).output();
    harness
}

#[test]
fn unchanged_declarations_keep_their_runs_and_alerts() {
    let mut harness = started(&pumps("", "5s", OVERHEAT), "0 a/go\n 1 a/hot 1");
    harness.reload(rulebook(&pumps(
        "",
        "5s",
        "% moved\n event other on \"{pump}/x\". anomaly  overheat\n when hot.",
    )));
    assert_eq!(
        harness.play("7 a/hot 0").briefs(),
        ["5 firing missed cycle a", "7 resolved anomaly overheat a"]
    );
}

#[test]
fn a_changed_declaration_starts_clean_and_a_removed_one_resolves() {
    let mut harness = started(&pumps("", "5s", OVERHEAT), "0 a/go\n 1 a/hot 1\n 6 b/go");
    harness.reload(rulebook(&pumps("", "6s", "")));
    assert_eq!(
        harness.play("99").briefs(),
        ["6 resolved anomaly overheat a", "6 resolved missed cycle a"]
    );
}

#[test]
fn a_new_anomaly_sees_the_state_that_was_kept() {
    let mut harness = started(&pumps("", "5s", ""), "1 a/hot 1");
    assert_eq!(
        harness.reload(rulebook(&pumps("", "5s", OVERHEAT))).briefs(),
        ["1 firing anomaly overheat a"]
    );
}

#[test]
fn a_new_heartbeat_watches_the_instances_that_exist() {
    let mut harness = started(&pumps("", "5s", ""), "1 a/hot 0\n 2");
    harness.reload(rulebook(&pumps(
        "",
        "5s",
        "script alive lenient: born or go -> go within 10s.",
    )));
    assert_eq!(harness.play("20").briefs(), ["12 firing missed alive a"]);
}

#[test]
fn instances_follow_the_list_of_keys() {
    let alive = "script alive lenient: born or go -> go within 10s.";
    let mut harness = started(&pumps("keys a, b", "5s", alive), "0\n 11");
    harness.reload(rulebook(&pumps("keys b, c", "5s", alive)));
    assert_eq!(
        harness.play("30").briefs(),
        ["11 resolved missed alive a", "21 firing missed alive c"]
    );
}

#[test]
fn a_removed_unit_resolves_its_alerts() {
    let mut harness = started(&pumps("", "5s", OVERHEAT), "1 a/hot 1");
    assert_eq!(
        harness.reload(rulebook(r#"event e on "e"."#)).briefs(),
        ["1 resolved anomaly overheat a"]
    );
    assert_eq!(harness.instances(), 0);
}

#[test]
fn attributes_and_timers_of_clauses_are_kept() {
    let rules = |first_for_b: u32, more: &str| {
        format!(
            r#"{more} count(a, 0). count(b, {first_for_b}).
               on "{{x}}" call bump(x).
               bump(X) :- count(X, N), M is N + 1, count(X, "M"), after(5s, tell(X)).
               tell(X) :- count(X, N), alert(X, N)."#
        )
    };
    let mut harness = started(&rules(0, ""), "0 a\n 1 a\n 2 b");
    // The new clause also moves the timers: `tell` now touches several vertices.
    harness.reload(rulebook(&rules(10, "tell(_) :- count(_, 99).")));
    assert_eq!(harness.play("9").briefs(), ["6 once rule a: 2", "7 once rule b: 10"]);
}

#[test]
fn in_a_replay_of_format_1_other_wording_is_a_change() {
    let worded = |wording: &str| {
        pumps("", &format!("5s {wording}"), "anomaly overheat when hot note \"Same\".")
    };
    for (before, after) in [("", "note \"B\""), ("note \"A\"", "note \"B\""), ("severity info", "")]
    {
        let mut harness = started(&worded(before), "0 a/go\n 1 a/hot 1\n 6 b/go");
        harness.engine().set_semantics(Semantics::Format1);
        harness.reload(rulebook(&worded(after)));
        assert_eq!(harness.play("99").briefs(), ["6 resolved missed cycle a"], "{before}");
    }
}
