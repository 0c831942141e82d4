//! `replay --summary`: counts what each rule matched in a recording, and what no rule matched.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::io::Write;

use anyhow::Result;
use knomes_decode::Outcome;
use knomes_engine::{Output, Status};
use knomes_logging::{Progress, Warnings, warn};
use knomes_monitor::rule_stats::RuleStats;
use knomes_recording::{BadLines, Recording, RecordingEntry};
use knomes_text::{align_columns, count, truncate};

use super::arguments::Arguments;
use crate::runtime::load;

/// How many different names are counted one by one. Any more are counted together.
const MAX_COUNTED_NAMES: usize = 10_000;
const MAX_TOPICS_SHOWN: usize = 20;
const MAX_NAME_CHARS: usize = 120;

pub(super) fn run(arguments: &Arguments, out: &mut dyn Write) -> Result<()> {
    let rulebook = load::load(&arguments.kb)?;
    let mut monitor = arguments.monitor(rulebook.clone())?;
    let mut summary = ReplaySummary::default();
    let mut progress = Progress::new();
    let columns = arguments.columns.names();
    Recording::visit(&arguments.recording, &columns, BadLines::Warn, &mut |entry, fraction| {
        summary.messages += usize::from(matches!(entry, RecordingEntry::Message(_)));
        if let Some(fraction) = fraction {
            progress.show(fraction, count(summary.messages, "message"));
        }
        monitor
            .feed(&entry.as_event(), &mut |topic, outcome| summary.add_outcome(topic, outcome))?;
        summary.add_output(monitor.take_output());
        Ok(())
    })?;
    monitor.finish(&mut |_, _| {})?;
    let rule_stats = monitor.rule_stats(&rulebook)?;
    summary.add_output(monitor.take_output());
    drop(progress);
    for warning in monitor.stage.decoder.take_final_warnings() {
        warn(warning);
    }
    summary.write(&rule_stats, out)?;
    Ok(out.flush()?)
}

#[derive(Default)]
struct ReplaySummary {
    messages: usize,
    alerts: NameCounts,
    unmatched_topics: NameCounts,
    bad_messages: NameCounts,
    failed_goals: Warnings,
}

impl ReplaySummary {
    fn add_outcome(&mut self, topic: &str, outcome: Outcome) {
        if let Some((_, problem)) = outcome.problem() {
            self.bad_messages.add(&format!("{topic}: {problem}"));
        } else if outcome == Outcome::Unmatched {
            self.unmatched_topics.add(topic);
        }
    }

    fn add_output(&mut self, output: Output) {
        for error in &output.faults {
            self.failed_goals.add(error);
        }
        for alert in output.alerts.iter().filter(|alert| alert.status != Status::Resolved) {
            let unit = alert.unit.as_ref().map(|unit| format!("{unit} ")).unwrap_or_default();
            self.alerts.add(&format!("{unit}{} ({})", alert.name, alert.kind));
        }
    }

    fn write(&self, rule_stats: &[RuleStats<'_>], out: &mut dyn Write) -> std::io::Result<()> {
        let messages = count(self.messages, "message");
        let alerts = count(self.alerts.total(), "alert");
        write!(out, "{messages}, {alerts}\n\n{}", declarations_table(rule_stats))?;
        self.alerts.write_table("Alerts", usize::MAX, out)?;
        self.unmatched_topics.write_table("Topics that nothing matched", MAX_TOPICS_SHOWN, out)?;
        self.bad_messages.write_table("Bad messages", MAX_TOPICS_SHOWN, out)?;
        let absent_fields = absent_field_rows(rule_stats);
        if !absent_fields.is_empty() {
            write!(out, "\nFields that were never there\n{}", align_columns(&absent_fields))?;
        }
        Ok(())
    }
}

/// How often each name has occurred.
#[derive(Default)]
struct NameCounts(BTreeMap<String, usize>);

impl NameCounts {
    fn add(&mut self, name: &str) {
        let has_room = self.0.len() < MAX_COUNTED_NAMES || self.0.contains_key(name);
        let name = if has_room { name } else { "(others)" };
        *self.0.entry(name.into()).or_default() += 1;
    }

    fn total(&self) -> usize {
        self.0.values().sum()
    }

    /// Writes the most frequent names first. It writes nothing if there are none.
    fn write_table(
        &self,
        heading: &str,
        max_rows: usize,
        out: &mut dyn Write,
    ) -> std::io::Result<()> {
        if self.0.is_empty() {
            return Ok(());
        }
        let mut counts: Vec<(&String, &usize)> = self.0.iter().collect();
        counts.sort_by_key(|(_, count)| Reverse(**count));
        let rows: Vec<Vec<String>> = counts
            .iter()
            .take(max_rows)
            .map(|(name, count)| vec![count.to_string(), truncate(name, MAX_NAME_CHARS)])
            .collect();
        write!(out, "\n{heading}\n{}", align_columns(&rows))?;
        if counts.len() > max_rows {
            writeln!(out, "  and {} more", counts.len() - max_rows)?;
        }
        Ok(())
    }
}

fn declarations_table(rule_stats: &[RuleStats<'_>]) -> String {
    let mut rows = vec![vec!["Declaration".into(), "Matched".into(), "Of messages".into()]];
    for rule in rule_stats {
        let Some(matched) = rule.matched() else { continue };
        let messages = rule.decoder_stats.as_ref().map(|stats| stats.messages.to_string());
        rows.push(vec![rule.title(), matched.to_string(), messages.unwrap_or_default()]);
    }
    align_columns(&rows)
}

/// A row for each field that a declaration reads, and that none of its messages had.
fn absent_field_rows(rule_stats: &[RuleStats<'_>]) -> Vec<Vec<String>> {
    let mut rows = Vec::new();
    for rule in rule_stats {
        let Some(stats) = &rule.decoder_stats else { continue };
        for (field, messages_without) in &stats.missing {
            if stats.messages > 0 && *messages_without == stats.messages {
                rows.push(vec![field.clone(), rule.title(), rule.outline.location.clone()]);
            }
        }
    }
    rows
}
