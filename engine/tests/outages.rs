//! Time while the feed is lost, and times that come with the messages.

use knomes_decode::Outcome;

use crate::harness::{Harness, expect, rulebook};

const VALVES: &str = r#"unit valve {
    event command on "{valve}/cmd". event done on "{valve}/done".
    script stroke lenient: command -> done within 1s..5s.
}"#;

#[test]
fn a_deadline_keeps_the_time_that_it_had_left() {
    expect(
        VALVES,
        "0 a/cmd \n 2 (lost) \n 50 \n 100 (back) \n 200",
        &["103 firing missed stroke a"],
    );
    expect(VALVES, "0 a/cmd \n 6 (lost) \n 100 (back) \n 200", &["5 firing missed stroke a"]);
    expect(
        VALVES,
        "0 a/cmd \n 2 (lost) \n 3 (lost) \n 4 (back) \n 5 (back) \n 20",
        &["7 firing missed stroke a"],
    );
}

#[test]
fn a_backlog_is_neither_late_nor_early() {
    let backlog = "0 a/cmd \n 2 (lost) \n 99 a/done \n 99 b/cmd \n 99 b/done \n 99 c/cmd \n 99.9 d/cmd \n 100 (back)";
    let later = "100.1 d/done \n 101 e/cmd \n 101.5 e/done \n 200";
    expect(
        VALVES,
        &format!("{backlog} \n {later}"),
        &["101.5 once early stroke e", "105 firing missed stroke c"],
    );
}

#[test]
fn timers_of_clauses_wait_too_and_survive_a_restart() {
    let rules = r#"n(a, "0"). on "go" call go(value). go(X) :- n(a, N), M is N + 1, n(a, "M"), after(5s, ring(X, M)). ring(X, M) :- alert(X, M)."#;
    let mut harness = Harness::new(rulebook(rules), 3);
    harness
        .play("0 go x \n 2 (lost)")
        .restart(1)
        .play("50 go y")
        .restart(2)
        .play("100 (back) \n 200");
    assert_eq!(harness.briefs(), ["103 once rule x: 1", "105 once rule y: 2"]);
}

fn with_event_time() -> Harness {
    Harness::new(rulebook(&format!("payload \"+/+\" time ts within 3s. {VALVES}")), 1)
}

#[test]
fn messages_with_their_own_time_are_put_in_order_and_may_be_late() {
    let mut harness = with_event_time();
    harness.play(
        r#"0
        12 a/done {"ts": 11.5}
        12.5 a/cmd {"ts": 10}
        20 b/cmd {"ts": 20}"#,
    );
    harness.restart(2).play(
        r#"27.5 b/done {"ts": "1970-01-01T00:00:24.9Z"}
        30 c/cmd {"ts": 29}
        37"#,
    );
    assert_eq!(harness.briefs(), [] as [&str; 0]);
    assert_eq!(harness.play("37.1").briefs(), ["34 firing missed stroke c"]);
    assert_eq!(harness.outcomes, []);
}

#[test]
fn a_wrong_clock_is_counted_and_moves_nobody() {
    let mut harness = with_event_time();
    harness.play(
        r#"100000 a/cmd {"ts": 100000}
        100001 ahead/cmd {"ts": 31636001}
        100001 behind/cmd {"ts": 13601}
        100002 a/done {"ts": 100002}
        100003 behind/done {}
        100020"#,
    );
    assert_eq!(harness.briefs(), ["100006 firing missed stroke ahead"]);
    assert_eq!(harness.outcomes, [Outcome::BadTime; 3]);
}

#[test]
fn no_message_overtakes_the_backlog() {
    let mut harness = with_event_time();
    harness
        .play("0 (lost) \n 10 a/cmd {\"ts\": 7.5} \n 11 (back) \n 11.5 a/done {\"ts\": 9} \n 30");
    assert_eq!(harness.briefs(), [] as [&str; 0]);
}
