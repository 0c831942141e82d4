//! `replay --summary`: what each rule made of a recording, and what no rule did.

use std::collections::BTreeMap;
use std::io::Write;

use anyhow::Result;
use knomes_decode::Outcome;
use knomes_engine::{Output, Status};

use super::Arguments;
use crate::runtime::load;
use knomes_logging::Progress;
use knomes_monitor::Monitor;
use knomes_monitor::rule_stats::RuleStats;
use knomes_recording::{BadLines, Entry, Recording};
use knomes_text::{align_columns, count, truncate};

/// Names and topics that are told apart. Any more are counted together.
const MOST_COUNTED: usize = 10_000;
const MOST_TOPICS_SHOWN: usize = 20;

#[derive(Default)]
struct Counts(BTreeMap<String, usize>);

impl Counts {
    fn add(&mut self, name: &str) {
        let has_room = self.0.len() < MOST_COUNTED || self.0.contains_key(name);
        *self.0.entry(if has_room { name } else { "(others)" }.into()).or_default() += 1;
    }

    fn add_alerts(&mut self, output: &mut Output, faults: &mut knomes_logging::Warnings) {
        let Output { alerts, faults: failed, .. } = std::mem::take(output);
        failed.iter().for_each(|fault| faults.add(fault));
        for alert in alerts.iter().filter(|alert| alert.status != Status::Resolved) {
            let unit = alert.unit.as_ref().map(|unit| format!("{unit} ")).unwrap_or_default();
            self.add(&format!("{unit}{} ({})", alert.name, alert.kind));
        }
    }

    fn total(&self) -> usize {
        self.0.values().sum()
    }

    /// The commonest first.
    fn table(&self, heading: &str, most: usize) -> String {
        let mut counts = Vec::from_iter(&self.0);
        counts.sort_by_key(|(_, count)| std::cmp::Reverse(**count));
        let row = |(name, count): &(&String, &usize)| vec![count.to_string(), truncate(name, 120)];
        let more = counts.len().saturating_sub(most);
        let last = if more > 0 { format!("  and {more} more\n") } else { String::new() };
        let rows = counts.iter().take(most).map(row);
        match counts.is_empty() {
            true => String::new(),
            false => format!("\n{heading}\n{}{last}", align_columns(&Vec::from_iter(rows))),
        }
    }
}

pub(super) fn run(arguments: &Arguments, out: &mut dyn Write) -> Result<()> {
    let rulebook = load::load(&arguments.kb)?;
    let (mut monitor, mut progress) =
        (Monitor::new(rulebook.clone(), arguments.options())?, Progress::new());
    let [mut alerts, mut unmatched, mut complaints] = [(); 3].map(|()| Counts::default());
    let (mut messages, mut faults) = (0, knomes_logging::Warnings::default());
    Recording::visit(
        &arguments.recording,
        &arguments.columns.names(),
        BadLines::Warn,
        &mut |entry, fraction| {
            messages += usize::from(matches!(entry, Entry::Message(_)));
            fraction.inspect(|fraction| progress.show(*fraction, count(messages, "message")));
            monitor.feed(&entry.as_event(), &mut |topic, outcome| match outcome.complaint() {
                Some((_, complaint)) => complaints.add(&format!("{topic}: {complaint}")),
                None if outcome == Outcome::Unmatched => unmatched.add(topic),
                None => {}
            })?;
            alerts.add_alerts(&mut monitor.output, &mut faults);
            Ok(())
        },
    )?;
    monitor.finish(&mut |_, _| {})?;
    let usages = monitor.rule_stats(&rulebook)?;
    alerts.add_alerts(&mut monitor.output, &mut faults);
    drop(progress);
    let (messages, raised) = (count(messages, "message"), count(alerts.total(), "alert"));
    write!(out, "{messages}, {raised}\n\n{}", declarations(&usages))?;
    write!(out, "{}", alerts.table("Alerts", usize::MAX))?;
    write!(out, "{}", unmatched.table("Topics that nothing matched", MOST_TOPICS_SHOWN))?;
    write!(out, "{}", complaints.table("Bad messages", MOST_TOPICS_SHOWN))?;
    write!(out, "{}", absent_fields(&usages))?;
    Ok(out.flush()?)
}

fn declarations(usages: &[RuleStats<'_>]) -> String {
    let row = |usage: &RuleStats<'_>| {
        let read = usage.decoder_stats.as_ref().map(|reading| reading.messages.to_string());
        Some(vec![usage.title(), usage.matched()?.to_string(), read.unwrap_or_default()])
    };
    let headings = ["Declaration", "Matched", "Of messages"].map(String::from).to_vec();
    align_columns(&Vec::from_iter([headings].into_iter().chain(usages.iter().filter_map(row))))
}

fn absent_fields(usages: &[RuleStats<'_>]) -> String {
    let mut rows = Vec::new();
    for usage in usages {
        let Some(reading) = usage.decoder_stats.as_ref().filter(|it| it.messages > 0) else {
            continue;
        };
        for (field, _) in reading.missing.iter().filter(|(_, lacked)| *lacked == reading.messages) {
            rows.push(vec![field.clone(), usage.title(), usage.outline.location.clone()]);
        }
    }
    match rows.is_empty() {
        true => String::new(),
        false => format!("\nFields that were never there\n{}", align_columns(&rows)),
    }
}
