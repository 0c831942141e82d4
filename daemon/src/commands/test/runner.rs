//! Runs one rule test on a monitor of its own, with a virtual clock.

use std::path::Path;
use std::sync::Arc;

use anyhow::{Result, bail, ensure};
use knomes_decode::{Message, Origin};
use knomes_engine::{Options, Rulebook, Time};
use knomes_monitor::rule_stats::RuleStats;
use knomes_monitor::{FeedEvent, Monitor};
use knomes_recording::{BadLines, ColumnNames, Recording};

use super::compare::{self, ActualAlert};
use super::file::{AlertField, Test, unquoted};

const MAX_ALERTS: usize = 10_000;

/// The result of a test that could be run.
pub(super) struct TestResult<'a> {
    /// Why the test failed, or `None` if it passed.
    pub failure: Option<String>,
    pub rule_stats: Vec<RuleStats<'a>>,
}

/// Runs a test. The path of its recording, if it has one, starts from `folder`.
pub(super) fn run_test<'a>(
    rulebook: &'a Arc<Rulebook>,
    test: &Test,
    folder: &Path,
) -> Result<TestResult<'a>> {
    check_forbidden_names(rulebook, test)?;
    let mut monitor = Monitor::new(rulebook.clone(), Options::default())?;
    let start = match &test.recording {
        Some(path) => feed_recording(&mut monitor, &folder.join(path))?,
        None => feed_messages(&mut monitor, test)?,
    };
    if let Some(end) = test.until.or(test.last_time()) {
        // A deadline fires only when the clock has passed it.
        let after_end = start.plus_micros(end.micros).plus_micros(1);
        feed(&mut monitor, &FeedEvent::Tick(after_end))?;
    }
    monitor.finish(&mut |_, _| {})?;
    let rule_stats = monitor.rule_stats(rulebook)?;

    let output = monitor.take_detailed_output();
    let alerts: Vec<ActualAlert> =
        output.alerts.iter().map(|alert| ActualAlert::new(alert, start)).collect();
    let mut failure = compare::describe_mismatch(test, &alerts);
    for error in &output.faults {
        failure.get_or_insert_default().push_str(&format!("a goal failed: {error}\n"));
    }
    Ok(TestResult { failure, rule_stats })
}

/// Returns the start of the test, which is the time of the recording's first entry.
fn feed_recording(monitor: &mut Monitor, path: &Path) -> Result<Time> {
    let mut start = None;
    Recording::visit(path, &ColumnNames::default(), BadLines::Warn, &mut |entry, _| {
        start.get_or_insert(entry.time());
        feed(monitor, &entry.as_event())
    })?;
    Ok(start.unwrap_or_default())
}

/// Returns the start of the test, which is time zero.
fn feed_messages(monitor: &mut Monitor, test: &Test) -> Result<Time> {
    let start = Time::default();
    feed(monitor, &FeedEvent::Tick(start))?;
    for message in &test.messages {
        let message = Message {
            time: start.plus_micros(message.at.micros),
            topic: &message.topic,
            payload: &message.payload_bytes(),
            origin: Origin::new(message.retain),
        };
        feed(monitor, &FeedEvent::Message(message))?;
    }
    Ok(start)
}

fn feed(monitor: &mut Monitor, event: &FeedEvent<'_>) -> Result<()> {
    monitor.feed(event, &mut |_, _| {})?;
    ensure!(monitor.output.alerts.len() <= MAX_ALERTS, "it gives over {MAX_ALERTS} alerts");
    Ok(())
}

/// Refuses a test that forbids a name that no rule has, since that check could never fail.
fn check_forbidden_names(rulebook: &Rulebook, test: &Test) -> Result<()> {
    let program = rulebook.program();
    if !program.tables().calls.is_empty() {
        // Clauses can raise an alert with any name.
        return Ok(());
    }
    let rules = program.outline.iter().filter(|rule| matches!(rule.keyword, "script" | "anomaly"));
    let mut names: Vec<&str> = rules.map(|rule| &*rule.name).collect();
    names.extend(program.shared.keys().map(|part| &**part));
    for pattern in &test.forbid {
        let Some(name) = pattern.fields.get(&AlertField::Name).map(unquoted) else { continue };
        if !names.contains(&name.as_str()) {
            let closest = knomes_rules::closest(&name, names);
            let hint = closest.map(|name| format!("; did you mean `{name}`?")).unwrap_or_default();
            bail!("it forbids `{name}`, and no rule has that name{hint}");
        }
    }
    Ok(())
}
