//! Values, windows and schedules through reloads, outages and restarts, and what alerts show.

use knomes_decode::Origin;
use knomes_engine::{AlertValue, DetailedAlert, Rulebook};

use crate::harness::{Harness, message, program, rulebook};

/// The alert as `SECONDS STATUS NAME [KEY] [(REASON)]`.
fn line(record: &DetailedAlert) -> String {
    let alert = &record.alert;
    let mut line = format!("{} {} {}", alert.time.as_seconds(), alert.status.as_str(), alert.name);
    if let Some(key) = &alert.key {
        line += &format!(" {key}");
    }
    if let Some(reason) = record.details.reason {
        line += &format!(" ({})", reason.as_str());
    }
    line
}

fn lines(harness: &mut Harness) -> Vec<String> {
    harness.detailed_alerts().iter().map(line).collect()
}

/// The readings as `NAME=VALUE` and `SIGNAL.FIELD=VALUE`.
fn readings(record: &DetailedAlert) -> String {
    let mut shown = Vec::new();
    for (name, value) in &record.details.values {
        match value {
            AlertValue::Value(term) => shown.push(format!("{name}={}", term.to_plain_string())),
            AlertValue::Fields(fields) => {
                for (field, term) in fields {
                    shown.push(format!("{name}.{field}={}", term.to_plain_string()));
                }
            }
        }
    }
    shown.join(" ")
}

/// Plays the messages as bytecode on three shards and in the reference interpreter on one, and
/// checks that both give the same.
fn played(rules: &str, messages: &str) -> Vec<DetailedAlert> {
    let specialised = rulebook(rules);
    assert_eq!(specialised.general_goals().count(), 0);
    let general = Rulebook::unspecialised(program(rules)).unwrap();
    let alerts = Harness::new(specialised, 3).play(messages).detailed_alerts();
    assert_eq!(alerts, Harness::new(general.into(), 1).play(messages).detailed_alerts());
    alerts
}

#[track_caller]
fn expect(rules: &str, messages: &str, expected: &[&str]) {
    assert_eq!(played(rules, messages).iter().map(line).collect::<Vec<_>>(), expected);
}

fn started(rules: &str, messages: &str) -> Harness {
    let mut harness = Harness::new(rulebook(rules), 2);
    harness.play(messages).output();
    harness
}

fn motors(load: &str, rest: &str) -> String {
    format!(r#"unit motor {{ value load on "{{motor}}" is {load}. {rest} }}"#)
}

#[test]
fn a_reload_keeps_a_window_when_its_limit_changes() {
    let literal =
        |limit| motors("value", &format!("anomaly heavy when avg(load over 160s) > {limit}."));
    let constant = |limit| {
        motors(
            "value",
            &format!(
                "value limit is {limit}. anomaly heavy when min(load - limit over 160s) > -30 and avg(load over 160s) > limit."
            ),
        )
    };
    let table = |limit| {
        let rules = motors(
            "value",
            "value limit from most. anomaly heavy when avg(load over 160s) > limit.",
        );
        format!("most(a, {limit}). {rules}")
    };
    for rules in [&literal as &dyn Fn(u32) -> String, &constant, &table] {
        let mut harness = started(&rules(70), "0 a 60 \n 200");
        assert_eq!(lines(harness.reload(rulebook(&rules(50)))), ["200 firing heavy a"]);
        assert_eq!(
            lines(harness.reload(rulebook(&rules(65)))),
            ["200 resolved heavy a (rules_changed)"]
        );
    }
}

#[test]
fn a_reload_empties_a_window_whose_value_has_a_new_meaning() {
    let racing = "anomaly racing when load - min(load over 1m) > 20.";
    let mut harness = started(&motors("value", racing), "0 a 20 \n 5");
    harness.reload(rulebook(&motors("value * 1.8 + 32", racing)));
    assert_eq!(lines(harness.play("6 a 20 \n 7 a 40")), ["7 firing racing a"]);
}

#[test]
fn a_reload_that_changes_only_descriptions_keeps_runs_and_alerts() {
    let rules = |script: &str, anomaly: &str| {
        format!(
            r#"event go on "go". event done on "done". value t on "t" is value.
               script cycle: go -> done within 5s {script}.
               anomaly hot when t > 80 for 1s {anomaly}."#
        )
    };
    let mut harness = started(&rules("", r#"note "a" suspects fan"#), "0 t 90 \n 2 go");
    let described =
        rules(r#"severity info say "late""#, r#"say "at {t}" severity critical suspects pump"#);
    let alerts =
        harness.reload(rulebook(&described)).play("8 t 20 \n 9 t 95 \n 11").detailed_alerts();
    let summaries: Vec<String> =
        alerts.iter().map(|record| format!("{}: {}", line(record), record.alert.summary)).collect();
    assert_eq!(
        summaries,
        ["7 firing cycle: late", "8 resolved hot (recovered): hot", "10 firing hot: at 95"]
    );
}

#[test]
fn a_reload_leaves_a_state_false_that_its_until_has_ended() {
    let latched = r#"value heat on "heat" is value expires after 9s. value door on "door" is value.
        anomaly hot when heat > 5 until door > 0"#;
    let delayed = format!("{latched} for 2s.");
    let mut harness = started(&delayed, "0 heat 9 \n 1 door 1 \n 4");
    assert_eq!(lines(harness.reload(rulebook(&delayed))), [] as [&str; 0]);
    assert_eq!(lines(harness.play("5 heat 8")), ["5 firing hot"]);

    // It is false, and not unknown, because `until` decides whatever `when` is.
    let watched = format!("{latched}. anomaly calm when not hot.");
    let mut harness = started(&watched, "0 door 0 \n 0 heat 9 \n 20 door 1");
    assert_eq!(lines(harness.reload(rulebook(&watched))), [] as [&str; 0]);
}

#[test]
fn a_resolution_says_why_it_came() {
    let rules = r#"unit pump keys a {
        event go on "{pump}/go". event done on "{pump}/done". event stop on "{pump}/stop".
        state auto on "{pump}/auto" when value default true.
        script cycle in auto lenient: go -> done within 1s cancel on stop. }"#;
    let mut harness = started(rules, "");
    harness.play("0 a/go \n 2 a/done \n 3 a/go \n 5 a/stop \n 6 a/go \n 8 a/auto 0 \n 9 a/auto 1 \n 9 a/go \n 11");
    harness.reload(rulebook(&rules.replace("keys a", "")));
    let resolved: Vec<String> =
        lines(&mut harness).into_iter().filter(|line| line.contains('(')).collect();
    let expected = [(2, "recovered"), (5, "cancelled"), (8, "mode_ended"), (11, "retired")];
    assert_eq!(resolved, expected.map(|(time, why)| format!("{time} resolved cycle a ({why})")));
}

#[test]
fn time_stands_still_for_windows_and_expiry_in_an_outage() {
    let rules = r#"value level on "level" is value expires after 100s. event start on "start".
        anomaly frozen when unchanged(level, 60s).
        anomaly high when avg(level over 80s) > 1.
        anomaly cycling when count(start over 20s) >= 2."#;
    let mut harness = started(rules, "0 level 5 \n 1 start \n 10 (lost)");
    harness.restart(3).play("1010 (back) \n 1015 start").restart(1).play("2000");
    assert_eq!(
        lines(&mut harness),
        [
            "1015 firing cycling",
            "1021 resolved cycling (recovered)",
            "1060 firing frozen",
            "1080 firing high",
            "1100 resolved frozen (unknown)",
            "1100 resolved high (unknown)",
        ]
    );
}

const SHIFTS: &str = r#"context early during "01:00-02:00".
    unit line {
        context late during "02:00-03:00".
        state working when early or late.
        anomaly idle in working on "{line}" when value == 0.
    }"#;

#[test]
fn a_schedule_follows_the_calendar_through_an_outage_and_a_restart() {
    let mut harness = started(SHIFTS, "0 a 0 \n 100 (lost)");
    harness.restart(3).play("5000 (back)").restart(1).play("20000");
    assert_eq!(lines(&mut harness), ["3600 firing idle a", "10800 resolved idle a (mode_ended)"]);
}

#[test]
fn a_schedule_changes_before_a_message_of_the_same_instant() {
    expect(
        SHIFTS,
        "3600 a 0 \n 10800 b 0",
        &["3600 firing idle a", "10800 resolved idle a (mode_ended)"],
    );
}

#[test]
fn a_schedule_follows_a_step_of_the_system_clock() {
    let mut harness = started(SHIFTS, "0 a 0");
    harness.set_clock_offset(5000.0).play("10").restart(3);
    harness.set_clock_offset(5000.0).play("9000");
    assert_eq!(lines(&mut harness), ["10 firing idle a", "5800 resolved idle a (mode_ended)"]);
}

#[test]
fn changes_of_one_instant_are_seen_together() {
    let windows = r#"value a on "t" is value. value b on "t" is value.
        value p is avg(a over 16s). value q is avg(b over 16s). anomaly apart when abs(p - q) > 1."#;
    expect(windows, "0 t 0 \n 20 t 100 \n 60", &[]);
    let expiries = r#"value a on "t" is value expires after 5s default 0.
        unit u { value b on "t" key value is value expires after 5s default 0.
                 anomaly apart when a != b. }"#;
    expect(expiries, "0 t 7 \n 60", &[]);
    let message = r#"event e on "e". unit u { event f on "{u}/f". value w on "{u}/w" is value.
        anomaly both when count(e over 10s) + count(f over 10s) > 0 and w > 0. }"#;
    expect(message, "0 e \n 0 a/f \n 10 a/w 1 \n 60", &[]);
}

#[test]
fn a_default_that_the_first_message_replaces_leaves_no_trace() {
    let rules = |topic| {
        format!(
            r#"value t on "{topic}" is value default 0. value double is t * 2.
            anomaly low when t < 10 until t > 50.
            anomaly racing when t - min(t over 1m) > 20.
            anomaly rose when double > previous(double).
            anomaly plain when t < 10."#
        )
    };
    expect(&rules("t/a"), "5 t/a 30 \n 200", &[]);
    for header in ["", "keys a"] {
        expect(&format!("unit u {header} {{ {} }}", rules("t/{u}")), "5 t/a 30 \n 200", &[]);
    }
    expect(&rules("t/a"), "5 \n 6", &["5 firing low", "5 firing plain"]);
}

#[test]
fn per_keeps_the_last_fault_through_an_off_delay() {
    let rules = r#"value c on "c" is value. anomaly fault when c != 0 until c == 0 for 5s per c."#;
    expect(
        rules,
        "0 c 7 \n 1 c 0 \n 2 c 7 \n 3 c 0 \n 4 c 9 \n 5 c 0 \n 20",
        &[
            "0 firing fault",
            "4 resolved fault (recovered)",
            "4 firing fault",
            "10 resolved fault (recovered)",
        ],
    );
}

#[test]
fn a_reload_empties_a_window_whose_signal_has_moved_to_another_topic() {
    let rules = |topic, limit| {
        format!(
            r#"event e on "{topic}" when value > {limit}. anomaly often when count(e over 1h) >= 2."#
        )
    };
    let mut harness = started(&rules("a", 0), "0 a 1 \n 1 a 1");
    assert_eq!(lines(harness.reload(rulebook(&rules("a", 5)))), [""; 0]);
    assert_eq!(
        lines(harness.reload(rulebook(&rules("b", 5)))),
        ["1 resolved often (rules_changed)"]
    );
}

#[test]
fn a_window_over_global_values_is_known_to_a_new_instance() {
    let rules = r#"unit room { value t on "room/{room}" is value. anomaly cold when t < avg(outside over 16s). }
        value outside on "outside" is value."#;
    expect(rules, "0 outside 10 \n 30 room/a 5", &["30 firing cold a"]);
}

#[test]
fn a_forgotten_instance_leaves_no_window_behind() {
    let rules = r#"unit m forget after 5s { value v on "{m}" is value. anomaly fell when v < max(v over 1h). }"#;
    expect(rules, "0 a 100 \n 10 b 1 \n 11 b 0", &["11 firing fell b"]);
}

#[test]
fn a_recalled_message_counts_only_before_the_first_reading() {
    let rules = r#"value v on "v" is value expires after 5s default 0.
        anomaly high when v > 9.
        state open on "door" when value default false. anomaly ajar when open."#;
    let mut harness = started(rules, "0");
    let recall = |harness: &mut Harness, seconds| {
        harness.push(&message(seconds, "v", b"10", Origin::Recalled));
        harness.push(&message(seconds, "door", b"1", Origin::Recalled));
    };
    recall(&mut harness, 1.0);
    harness.play("7 door 0");
    recall(&mut harness, 8.0);
    assert_eq!(
        lines(&mut harness),
        [
            "1 firing high",
            "1 firing ajar",
            "6 resolved high (recovered)",
            "7 resolved ajar (recovered)"
        ]
    );
}

#[test]
fn a_text_is_never_taken_for_unknown_and_a_long_one_is_not_kept() {
    let rules = r#"value mode on "mode" is value. anomaly odd when mode != "auto" say "{mode}"."#;
    let alerts = played(rules, &format!("0 mode unknown \n 1 mode {}", "x".repeat(5000)));
    assert_eq!(
        alerts.iter().map(line).collect::<Vec<_>>(),
        ["0 firing odd", "1 resolved odd (unknown)"]
    );
    assert_eq!(alerts[0].alert.summary, "unknown");
}

#[test]
fn division_by_zero_and_overflow_are_unknown() {
    let rules = r#"value v on "v" is value. anomaly some when 1e300 / v != 0."#;
    expect(
        rules,
        "0 v 1 \n 1 v 0 \n 2 v 2 \n 3 v 1e-300",
        &[
            "0 firing some",
            "1 resolved some (unknown)",
            "2 firing some",
            "3 resolved some (unknown)",
        ],
    );
}

#[test]
fn an_alert_shows_what_is_behind_it() {
    let rules = r#"value limit is 10. value unused on "t" is b.
        value a on "t" is a. value never on "x" is value. value excess is a - limit.
        state armed on "t" when mode == "on" or b > 9.
        anomaly over when armed and (max(excess over 1m) > 0 or never > 0)."#;
    let alerts = played(rules, "0 t {\"a\": 12, \"b\": 1} \n 1 t {\"mode\": \"on\"}");
    assert_eq!(
        readings(&alerts[0]),
        "armed.mode=on max(excess over 1m)=2 never=unknown excess=2 a=12 limit=10"
    );
}

#[test]
fn a_count_of_falling_edges_shows_what_is_behind_its_state() {
    let rules = r#"value flow on "flow" is value. state flowing when flow > 0.
        anomaly stalling when count(not flowing over 1m) > 0."#;
    let alerts = played(rules, "0 flow 4 \n 1 flow 0");
    assert_eq!(readings(&alerts[0]), "count(not flowing over 1m)=1 flow=0");
}

#[test]
fn signals_that_read_the_same_field_show_the_same_reading() {
    let rules = r#"event go on "t" when step == 1. event done on "t" when step == 2.
        event other on "u" when step == 2.
        script cycle lenient: go -> done or other within 1s say "{go.step} {go.job} {other.step}"."#;
    let alerts =
        played(rules, "0 t {\"step\": 1, \"job\": 7} \n 0.5 t {\"step\": 3, \"job\": 8} \n 2");
    assert_eq!(readings(&alerts[0]), "done.step=3 go.step=3 go.job=8");
    assert_eq!(alerts[0].alert.summary, "3 8 ?");
}

#[test]
fn an_anomaly_on_a_topic_can_name_its_own_fields() {
    let rules = r#"unit drive { anomaly fault on "{drive}" when code != 0 per code
        say "{{{unit} {key}}}: {code} at {fault.amps:.1} A". }"#;
    let alerts =
        played(rules, "0 a {\"code\": 7, \"amps\": 3} \n 1 a {\"code\": 7} \n 2 a {\"code\": 9}");
    let summaries: Vec<&str> = alerts.iter().map(|record| &*record.alert.summary).collect();
    assert_eq!(
        summaries,
        ["{drive a}: 7 at 3.0 A", "{drive a}: 7 at 3.0 A", "{drive a}: 9 at ? A"]
    );
}

#[test]
fn an_anomaly_with_its_own_condition_is_a_state_for_others() {
    let rules = r#"anomaly dry on "level" when value < 5.
        anomaly no_flow in not dry on "flow" when value == 0."#;
    expect(
        rules,
        "0 level 9 \n 1 flow 0 \n 2 level 1",
        &["1 firing no_flow", "2 firing dry", "2 resolved no_flow (mode_ended)"],
    );
}
