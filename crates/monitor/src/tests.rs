//! Tests of the wiring: what each call gives to the decoder and the engine, and when.

use std::sync::Arc;

use knomes_decode::{Decoder, Message, Origin, Outcome};
use knomes_engine::{Alert, Options, Output, Rulebook, Status, Time};
use knomes_rules::Source;

use crate::monitor::MAX_BATCH_INPUTS;
use crate::{FeedEvent, Monitor};

const PRESS: &str = r#"
    event down on "press" when step == "down".
    event up on "press" when step == "up".
    script stroke: down -> up within 2s.
"#;
const DOWN: &str = r#"{"step": "down"}"#;
const UP: &str = r#"{"step": "up"}"#;

fn rulebook(text: &str) -> Arc<Rulebook> {
    crate::compile(&[Source::new("test.rbl", text)]).unwrap()
}

fn monitor(text: &str) -> Monitor {
    Monitor::new(rulebook(text), Options::default()).unwrap()
}

fn at(seconds: i64) -> Time {
    Time(seconds * 1_000_000)
}

fn message<'a>(seconds: i64, topic: &'a str, payload: &'a str) -> FeedEvent<'a> {
    let origin = Origin::new(false);
    FeedEvent::Message(Message { time: at(seconds), topic, payload: payload.as_bytes(), origin })
}

fn feed(monitor: &mut Monitor, events: &[FeedEvent<'_>]) {
    for event in events {
        monitor.feed(event, &mut |_, _| {}).unwrap();
    }
}

/// Each alert as its kind (or "resolved"), its name and its time in seconds.
fn describe(output: &Output) -> Vec<String> {
    let describe_one = |alert: &Alert| {
        let what = if alert.status == Status::Resolved { "resolved" } else { &alert.kind };
        format!("{what} {} at {}", alert.name, alert.time.as_seconds())
    };
    output.alerts.iter().map(describe_one).collect()
}

#[test]
fn alerts_come_when_the_batch_is_flushed() {
    let mut monitor = monitor(PRESS);
    feed(&mut monitor, &[message(0, "press", DOWN), FeedEvent::Tick(at(10))]);
    assert!(monitor.output.alerts.is_empty());
    monitor.flush().unwrap();
    assert_eq!(describe(&monitor.take_output()), ["missed stroke at 2"]);
    assert!(monitor.output.alerts.is_empty());
}

#[test]
fn a_full_batch_is_submitted_without_a_flush() {
    let mut monitor = monitor(PRESS);
    for stroke in 0..MAX_BATCH_INPUTS {
        feed(&mut monitor, &[message(10 * stroke as i64, "press", DOWN)]);
        assert!(monitor.stage.batch.len() < MAX_BATCH_INPUTS);
    }
    assert!(!monitor.output.alerts.is_empty());
}

#[test]
fn a_deadline_waits_while_timers_are_paused() {
    let mut monitor = monitor(PRESS);
    let events = [
        message(0, "press", DOWN),
        FeedEvent::PauseTimers(at(1)),
        FeedEvent::ResumeTimers(at(11)),
        FeedEvent::Tick(at(20)),
    ];
    feed(&mut monitor, &events);
    monitor.flush().unwrap();
    assert_eq!(describe(&monitor.output), ["missed stroke at 12"]);
}

#[test]
fn finishing_runs_the_messages_in_the_reorder_buffer() {
    let mut monitor = monitor(&format!(r#"payload "press" time ts within 5s. {PRESS}"#));
    feed(
        &mut monitor,
        &[FeedEvent::Tick(at(90)), message(100, "press", r#"{"ts": 99, "step": "up"}"#)],
    );
    monitor.flush().unwrap();
    assert!(monitor.output.alerts.is_empty());
    monitor.finish(&mut |_, _| {}).unwrap();
    assert_eq!(describe(&monitor.output), ["unexpected stroke at 99"]);
}

#[test]
fn a_message_that_no_rule_reads_is_reported() {
    let mut monitor = monitor(PRESS);
    let mut reports = Vec::new();
    for event in [message(0, "press", DOWN), message(1, "lathe", DOWN)] {
        monitor
            .feed(&event, &mut |topic, outcome| reports.push((topic.to_owned(), outcome)))
            .unwrap();
    }
    assert_eq!(reports, [("lathe".to_owned(), Outcome::Unmatched)]);
}

#[test]
fn a_reload_comes_after_the_events_so_far_and_changes_the_decoder() {
    let mut monitor = monitor(PRESS);
    feed(&mut monitor, &[message(0, "press", DOWN), FeedEvent::Tick(at(5))]);
    let new = rulebook(r#"state hot on "oven" when value > 90. anomaly overheat when hot."#);
    monitor.reload(new.clone(), Decoder::new(&new)).unwrap();
    feed(&mut monitor, &[message(6, "press", UP), message(7, "oven", "95")]);
    monitor.flush().unwrap();
    assert_eq!(
        describe(&monitor.output),
        ["missed stroke at 2", "resolved stroke at 5", "anomaly overheat at 7"]
    );
}

#[test]
fn the_stages_work_on_separate_threads() {
    let (mut stage, mut engine) = monitor(PRESS).into_stages();
    let decoding = std::thread::spawn(move || {
        stage.push(&message(0, "press", DOWN), &mut |_, _| {});
        stage.push(&FeedEvent::Tick(at(10)), &mut |_, _| {});
        stage.take_batch()
    });
    let mut output = Output::default();
    engine.submit(decoding.join().unwrap(), &mut output).unwrap();
    assert_eq!(describe(&output), ["missed stroke at 2"]);
}

#[test]
fn rule_stats_join_the_counts_of_the_decoder_and_the_engine() {
    let rulebook = rulebook(PRESS);
    let mut monitor = Monitor::new(rulebook.clone(), Options::default()).unwrap();
    let events = [message(0, "press", DOWN), message(1, "press", UP), message(2, "press", DOWN)];
    feed(&mut monitor, &events);
    monitor.flush().unwrap();
    let stats = monitor.rule_stats(&rulebook).unwrap();
    let counts: Vec<String> =
        stats.iter().map(|rule| format!("{}: {}", rule.title(), rule.matched().unwrap())).collect();
    assert_eq!(counts, ["event down: 2", "event up: 1", "script stroke: 2"]);
}
