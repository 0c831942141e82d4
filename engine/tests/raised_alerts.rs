//! Tests of `raise/3` and `clear/1`: the alerts of users' clauses that fire and resolve.

use knomes_engine::{Partitionability, ResolveReason};
use knomes_rules::Source;

use crate::harness::{self, Harness, brief, expect};

const HOT: &str = r#"on "t/{p}" call judge(p, value).
    judge(P, T) :- T > 5, !, raise(hot(P), critical, T).
    judge(P, _) :- clear(hot(P))."#;

fn messages(rules: &str) -> String {
    let sources = [Source::new("test.rbl", rules)];
    knomes_rules::compile(&sources).diagnostics.render(&sources, false)
}

#[test]
fn an_alert_fires_once_until_it_is_cleared() {
    let mut harness = Harness::new(harness::rulebook(HOT), 3);
    harness.play("0 t/a 1\n 1 t/a 6\n 2 t/b 7\n 3 t/a 8").restart(2);
    let records = harness.play("4 t/b 8\n 5 t/a 1\n 6 t/a 1\n 7 t/a 9").detailed_alerts();
    let alerts: Vec<_> = records.iter().map(|record| &record.alert).collect();
    let expected = [
        "1 firing rule hot(a): 6",
        "2 firing rule hot(b): 7",
        "5 resolved rule hot(a): 6",
        "7 firing rule hot(a): 9",
    ];
    assert_eq!(alerts.iter().copied().map(brief).collect::<Vec<_>>(), expected);
    assert!(alerts.iter().all(|alert| alert.severity == "critical"));
    assert_eq!(records[2].details.reason, Some(ResolveReason::Recovered));
    assert_eq!(alerts[0].identity(), alerts[2].identity());
    assert_eq!(alerts[0].identity(), alerts[3].identity());
    assert_ne!(alerts[0].identity(), alerts[1].identity());
}

#[test]
fn the_calls_of_one_goal_take_effect_in_order() {
    let rules = r#"on "go" call go.
        go :- raise(x, info, a), alert(x, a), raise(x, critical, b), raise(x, info, a), clear(x),
              clear(x), raise(x, info, c), alert(x, b)."#;
    let expected = [
        "0 firing rule x: a b",
        "0 once rule x: a b",
        "0 resolved rule x: a b",
        "0 firing rule x: c",
        "1 once rule x: a b",
        "1 resolved rule x: c",
        "1 firing rule x: c",
    ];
    expect(rules, "0 go\n 1 go", &expected);
    let alerts = harness::alerts(rules, "0 go");
    let severities: Vec<&str> = alerts.iter().map(|alert| alert.severity.as_str()).collect();
    assert_eq!(severities, ["critical", "warning", "critical", "info"]);
    assert_ne!(alerts[0].identity(), alerts[1].identity());
}

#[test]
fn a_name_means_one_alert_however_it_is_written() {
    let rules = r#"on "up/{p}" call up(p). on "down/{p}" call down(p). on "all" call all.
        up(P) :- raise(hot(P, high), info, P), after(10s, end(hot(P, high))).
        down(P) :- clear(hot(P, high)).
        end(Name) :- clear(Name).
        all :- member(P, [a, 7]), clear(hot(P, high))."#;
    let alerts =
        harness::alerts(rules, "0 up/a\n 0 up/b\n 0 up/c\n 0 up/7\n 1 down/b\n 2 all\n 20");
    let expected = [
        "1 resolved rule hot(b, high): b",
        "2 resolved rule hot(a, high): a",
        "2 resolved rule hot(7, high): 7",
        "10 resolved rule hot(c, high): c",
    ];
    assert_eq!(alerts[4..].iter().map(brief).collect::<Vec<_>>(), expected);
    assert_eq!(harness::rulebook(HOT).partitionability(), Partitionability::All);
}

#[test]
fn a_reload_resolves_the_alerts_that_no_message_can_reach() {
    let only_b = r#"on "off" call off. off :- clear(hot(b)). unused(P) :- raise(hot(P), info, P)."#;
    for shards in [1, 2, 5] {
        let mut harness = Harness::new(harness::rulebook(HOT), shards);
        assert_eq!(harness.play("0 t/d 6\n 0 t/c 6\n 0 t/b 6\n 1 t/a 6").alerts().len(), 4);
        let raised_limit = harness::rulebook(&HOT.replace("> 5", "> 4"));
        assert!(harness.reload(raised_limit).play("2 t/a 6").alerts().is_empty());

        let records = harness.reload(harness::rulebook(only_b)).detailed_alerts();
        let names: Vec<&str> = records.iter().map(|record| record.alert.name.as_str()).collect();
        assert_eq!(names, ["hot(a)", "hot(c)", "hot(d)"]);
        let reason = Some(ResolveReason::RulesChanged);
        assert!(records.iter().all(|record| record.details.reason == reason));
        assert_eq!(harness.play("3 off").briefs(), ["3 resolved rule hot(b): 6"]);
    }
}

#[test]
fn a_bad_severity_is_an_error_as_soon_as_it_is_known() {
    assert!(messages("go :- raise(x, critcal, a).").contains("did you mean `critical`?"));
    assert!(messages("go :- raise(x, 3, a).").contains("is no severity"));

    let rules = harness::rulebook(r#"on "go" call go(value). go(S) :- raise(x, S, a)."#);
    let output = Harness::new(rules, 2).play("0 go loud\n 1 go info").output();
    let fault = "in go/1 at test.rbl:1: a severity is `info`, `warning` or `critical`, not loud";
    assert_eq!(output.faults.iter().map(ToString::to_string).collect::<Vec<_>>(), [fault]);
    assert_eq!(output.alerts.iter().map(brief).collect::<Vec<_>>(), ["1 firing rule x: a"]);
}

#[test]
fn clearing_a_name_that_nothing_raises_gets_a_warning() {
    let check =
        |name| messages(&format!("up(P) :- raise(heat(P), info, P). down :- clear({name})."));
    assert_eq!(check("heat(a)"), "");
    assert!(check("haet(a)").contains("did you mean `heat`?"));
    assert!(check("heat").contains("no clause raises"));
}

#[test]
fn a_users_own_predicates_come_first() {
    let own = r#"on "go" call go. raise(a, b, c). clear(c). value(c, 1, 2, d).
        go :- raise(_, b, X), clear(X), value(X, _, _, Y), alert(out, Y)."#;
    expect(own, "0 go", &["0 once rule out: d"]);

    // A diagnostic rule defines what it calls, and can conclude its opposite.
    let diagnostic = r#"on "go" call go. ~flows(pipe). flows(pipe) :- clear(pipe).
        ~full(tank). full(tank) :- value(a, b, c, d).
        go :- ~clear(X), ~value(Y, _, _, _), alert(X, Y)."#;
    expect(diagnostic, "0 go", &["0 once rule pipe: a"]);
}
