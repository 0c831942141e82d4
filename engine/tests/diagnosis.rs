//! Diagnostic rules: the book's examples, and what they make of an alert.

use knomes_engine::{Alert, Output, Reasoning};

use crate::harness::{self, alerts};
use crate::query_harness::{expect, started};

/// Bhattacharya, Konar and Mandal, 3.56 to 3.64.
const FAMILY: &str = "
    father(Y, Z) ; uncle(Y, Z) :- father(X, Y), grandfather(X, Z).
    paternal_uncle(X, Y) ; maternal_uncle(X, Y) :- uncle(X, Y).
    father(r, n). father(r, d). ~father(d, a). grandfather(r, a).
    ~paternal_uncle(n, a). ~maternal_uncle(n, a). ~maternal_uncle(d, a).";

/// Their problem B.1.
const RECTIFIER: &str = "
    transformer_output(0) ; open(half_of_secondary) :- defective(transformer), primary(230).
    defective(one_diode) :- defective(rectifier).
    defective(two_diodes) :- defective(rectifier).
    rectifier_output(0) :- transformer_output(0).
    rectifier_output(6) :- open(half_of_secondary).
    rectifier_output(6) :- defective(one_diode).
    rectifier_output(0) :- defective(two_diodes).
    primary(230). ~open(half_of_secondary). ~rectifier_output(0).";

fn reasoning(rules: &str) -> Reasoning {
    started(rules, 1).engine().reason(&mut Output::default()).unwrap()
}

/// `CYCLE TOKEN VALUES`, with the values by the names of their variables.
fn trace(rules: &str) -> Vec<String> {
    let mut lines: Vec<_> = reasoning(rules)
        .conclusions
        .into_iter()
        .map(|mut it| {
            it.bindings.sort();
            let values: String = it.bindings.iter().map(|(_, value)| format!(" {value}")).collect();
            format!("{} {}{values}", it.cycle, it.token)
        })
        .collect();
    lines.sort();
    lines
}

#[test]
fn table_3_1_comes_out_as_printed() {
    let cycles = [
        "1 uncle(d, a) r d a",
        "1 ~uncle(n, a) n a",
        "2 father(n, a) r n a",
        "2 paternal_uncle(d, a) d a",
    ];
    assert_eq!(trace(FAMILY), cycles);
    expect(
        FAMILY,
        &[("father(X, a)", &["n"]), ("~uncle(X, Y)", &["n a"]), ("maternal_uncle(X, Y)", &[])],
    );
}

#[test]
fn the_rectifier_and_the_transformer_are_cleared_backward() {
    let cycles = [
        "1 ~defective(two_diodes)",
        "1 ~transformer_output(0)",
        "2 ~defective(rectifier)",
        "2 ~defective(transformer)",
    ];
    assert_eq!(trace(RECTIFIER), cycles);
    expect(
        RECTIFIER,
        &[("~defective(X)", &["rectifier", "transformer", "two_diodes"]), ("defective(X)", &[])],
    );
}

#[test]
fn nothing_follows_from_a_contradiction_and_the_rest_stands() {
    let rules = "wet(X) :- leak(X). drain(X) :- wet(X). order(X) :- leak(X), X != none, !.
        leak(a). ~wet(a). leak(b). ~wet(c).";
    assert_eq!(reasoning(rules).contradictions, ["wet(a)", "leak(a)"]);
    expect(
        rules,
        &[("drain(X)", &["b"]), ("order(X)", &["b"]), ("~leak(X)", &["c"]), ("wet(a)", &[])],
    );
    assert_eq!(reasoning("on. ~on.").contradictions, ["on"]);
}

#[test]
fn ordinary_clauses_and_tests_are_side_conditions() {
    let rules = "over(T) :- T > 90. hot(M) ; misread(M) :- temp(M, T), over(T).
        temp(a, 95). temp(b, 95). temp(c, 20). ~misread(a). ~misread(c). spare(x). up ; down. ~down.";
    expect(
        rules,
        &[
            ("hot(M)", &["a"]),
            ("~temp(M, T)", &[]),
            ("~spare(X)", &[]),
            ("up", &[""]),
            ("temp(M, 95), not hot(M)", &["b"]),
        ],
    );
}

#[test]
fn a_net_follows_the_attributes_that_it_reads() {
    let rules = r#"level(tank, 0). on "level" call set(value).
        set(N) :- level(tank, "N"), leaking(tank), alert(leak, tank).
        leaking(T) ; drawn(T) :- level(T, N), N < 0. ~drawn(tank)."#;
    harness::expect(rules, "1 level 5 \n 2 level -1 \n 3 level 4", &["2 once rule leak: tank"]);
}

const PUMP: &str = r#"unit pump {
    event start on "{pump}/start". event test on "{pump}/test". event lit on "{pump}/lit".
    state open on "{pump}/open" when value. state click on "{pump}/click" when value.
    state current on "{pump}/current" when value. state hot on "{pump}/hot" when value.
    script startup lenient: start -> open within 2s.
    script lamp_test lenient: test -> lit within 2s.
    chain drive: [start] -> plc -> relay -> valve -> [open].
    chain lamp: [test] -> valve -> [lit].
    valve covers coil, spool.
    anomaly overheat when hot suspects plc.
}"#;
const RULES: &str = "
    ~faulty(plc) :- holds(click).
    ~holds(click) :- faulty(relay).
    ~faulty(coil) :- holds(current).";

fn last_alert(rules: &str, messages: &str) -> Alert {
    alerts(&format!("{PUMP} {rules}"), &format!("{messages} \n 100 p/start \n 103")).pop().unwrap()
}

/// `CAUSE / CLEARED / SUSPECTS`
fn diagnose(rules: &str, messages: &str) -> String {
    let alert = last_alert(rules, messages);
    let diagnosis = alert.diagnosis.unwrap_or_default();
    let cause = diagnosis.cause.join(" ");
    let cleared = diagnosis.cleared.join(" ");
    format!("{cause} / {cleared} / {}", alert.suspects.join(" "))
}

#[test]
fn clearing_suspects_convicts_the_finest_part_that_is_left() {
    assert_eq!(diagnose(RULES, "1 p/click false"), " /  / valve coil spool relay plc");
    assert_eq!(diagnose(RULES, "1 p/click true"), "valve / relay plc / valve coil spool relay plc");
    assert_eq!(
        diagnose(RULES, "1 p/click true \n 1 p/current true"),
        "spool / coil relay plc / spool valve coil relay plc"
    );
    assert_eq!(diagnose(RULES, "1 other/click true"), " /  / valve coil spool relay plc");
    let whole = "~faulty(valve) :- holds(click). ~faulty(plc) :- about(p, pump).";
    assert_eq!(
        diagnose(whole, "1 p/click true"),
        "relay / valve coil spool plc / relay valve coil spool plc"
    );
}

#[test]
fn a_verdict_carries_the_rules_and_observations_behind_it() {
    let reasons =
        last_alert(RULES, "1 p/click true \n 1 p/current true").diagnosis.unwrap().reasons;
    assert_eq!(reasons[0].part, "spool");
    assert_eq!(
        reasons[0].rules[..2],
        ["one of the suspects is faulty", "~faulty(coil) :- holds(current)."]
    );
    assert_eq!(reasons[0].observations, ["holds(current)", "holds(click)"]);
    assert_eq!(
        (&*reasons[2].part, &reasons[2].rules[..]),
        ("relay", &["~holds(click) :- faulty(relay).".to_owned()][..])
    );
}

#[test]
fn only_a_rule_that_names_the_alert_convicts_a_part_that_is_no_suspect() {
    assert!(diagnose("faulty(fuse) :- holds(click).", "1 p/click true").starts_with(" /"));
    assert!(
        diagnose("faulty(fuse) :- raised(startup), holds(click).", "1 p/click true")
            .starts_with("fuse /")
    );
}

#[test]
fn clearing_every_suspect_is_a_contradiction() {
    let rules = format!("{RULES} ~faulty(spool) :- holds(current).");
    let diagnosis = last_alert(&rules, "1 p/click true \n 1 p/current true").diagnosis.unwrap();
    assert_eq!((diagnosis.cause, diagnosis.cleared), (vec![], vec![]));
    assert!(diagnosis.contradictions.contains(&"faulty(spool)".to_owned()));
}

#[test]
fn suspects_of_other_alerts_come_first_and_those_just_seen_to_work_come_last() {
    let order = |messages| last_alert("", messages).suspects.join(" ");
    assert_eq!(order("1 p/hot true"), "plc valve coil spool relay");
    assert_eq!(order("1 p/hot true \n 2 p/hot false"), "valve coil spool relay plc");
    assert_eq!(order("90 p/test \n 91 p/lit"), "relay plc valve coil spool");
    assert_eq!(order("1 p/test \n 2 p/lit"), "valve coil spool relay plc", "too long ago");
    assert_eq!(order("90 p/test \n 95 p/lit"), "valve coil spool relay plc", "it was late");
}

#[test]
fn the_examples_tell_a_stuck_axis_from_a_failed_sensor() {
    let cause = |rules, messages: &str| {
        alerts(rules, messages).pop().unwrap().diagnosis.unwrap().cause.join(" ")
    };
    let probe = include_str!("../../rules/examples/lathe/probe.rbl");
    let sent_out = "0 MPA_toWorkPos false \n 0 MPA_WorkPos false \n 0 MPA_InitPos true \n 1 MPA_toWorkPos true";
    assert_eq!(cause(probe, &format!("{sent_out} \n 9")), "probe_axis");
    assert_eq!(cause(probe, &format!("{sent_out} \n 1.2 MPA_InitPos false \n 9")), "MPA_WorkPos");
    let arm = include_str!("../../rules/examples/arm/arm.rbl");
    let capture = |motor| {
        format!(
        "0 arm/a/brakes engaged \n 0 arm/a/power on \n 1 arm/a/brakes released \n 1 arm/a/mode grapple
         2 arm/a/command {{\"do\":\"capture\"}} \n 3 arm/a/snare_motor {motor} \n 9"
    )
    };
    assert_eq!(cause(arm, &capture(r#"{"current_a":4,"turns":5}"#)), "snare_motor");
    assert_eq!(cause(arm, &capture(r#"{"current_a":0,"turns":12}"#)), "snare_switch");
}
