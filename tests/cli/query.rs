//! Tests of `knomes query`.

use crate::support::{CommandResult, Folder, run};

const RULES: &str = r#"
    feeds(panel, p2). feeds(panel, 'Pump 1'). spec(p2, 1.5, [a, 2], at(line, 3)). mode(p2, off).
    start(P) :- mode(P, "on"), alert(started, P).
    n(0). n(X) :- n(Y), X is Y + 1.
    unit pump { event go on "{pump}/go". event done on "{pump}/done". script cycle: go -> done within 5s. }"#;

fn query(args: &[&str]) -> CommandResult {
    run(&[&["query", &Folder::new().write("r.rbl", RULES)], args].concat())
}

#[track_caller]
fn prints(args: &[&str], expected: &str) {
    let result = query(args);
    assert_eq!((result.status, result.stdout.as_str()), (Some(0), expected), "{}", result.stderr);
}

#[test]
fn answers_are_text_or_json() {
    prints(&["?- feeds(panel, P).", "--shards", "3"], "P = 'Pump 1'\nP = p2\n");
    prints(&["spec(_P, Z, L, A)", "--json"], "{\"Z\":1.5,\"L\":[\"a\",2],\"A\":\"at(line, 3)\"}\n");
    prints(&["feeds(_, _)"], "yes\n");
    prints(&["feeds(_, _)", "--json"], "{}\n");
    prints(&["feeds(p2, _)"], "no\n");
    prints(&["feeds(p2, _)", "--json"], "");
}

#[test]
fn goals_run_in_turn_on_one_state() {
    prints(&["start(p2)", "mode(p9, \"on\")", "mode(P, on)", "--shards", "2"], "P = p2\nP = p9\n");
    assert!(query(&["start(p2)"]).stderr.contains("\"name\":\"started\""));
}

#[test]
fn a_recording_gives_the_state_to_ask_about() {
    let folder = Folder::new();
    let recording = folder.write("r.csv", "time,topic,value\n0,p2/go,1\n0,p3/go,1\n9,,\n");
    prints(
        &["feeds(panel, P), overdue(P, pump, Script, _)", "--recording", &recording],
        "P = p2, Script = cycle\n",
    );
}

#[test]
fn a_limit_ends_a_query_that_would_not() {
    prints(&["n(X)", "--limit", "3"], "X = 0\nX = 1\nX = 2\n");
    query(&["n(X), X < 0", "--max-steps", "100000"])
        .fails_with(1, "r.rbl:4: the query met its limit of 100000 steps");
}

#[test]
fn explain_shows_the_plan_the_messages_and_both_placements() {
    let shown = query(&["feeds(panel, P), mode(P, M)", "--explain", "--shards", "2"]).stdout;
    for wanted in [
        "estimated    counted",
        "feeds(panel, P)",
        "Answers: 1",
        "annealing (used): cuts",
        "hashing: cuts",
    ] {
        assert!(shown.contains(wanted), "no `{wanted}` in\n{shown}");
    }
}

#[test]
fn a_bad_goal_is_shown_with_a_hint() {
    query(&["feds(panel, P)"]).fails_with(1, "did you mean `feeds`?");
    query(&["feeds(panel, P"]).fails_with(1, "expected `)`");
    query(&["feeds(panel, P), Q > 1"]).fails_with(1, "nothing in this clause gives `Q` a value");
    query(&["assert(feeds, x)"]).fails_with(1, "needs the name of an attribute");
    query(&[]).fails_with(2, "<GOAL>");
}
