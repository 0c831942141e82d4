//! The backtest: replays the recordings through the draft, and removes rules that raise false
//! alerts.
//!
//! The manual and the drafted file call it the trial.

use std::cmp::Reverse;
use std::collections::HashMap;

use anyhow::Result;
use knomes_engine::{AlertKind, Name, Options, Output, Status};
use knomes_monitor::Monitor;
use knomes_rules::Source;

use crate::corpus::Corpus;
use crate::draft::Draft;
use crate::topics::MAX_TOPICS;

/// One alert is allowed in this time. A long recording always has a few glitches, and one of them
/// should not cost a good rule.
const SECONDS_PER_ALLOWED_ALERT: f64 = 7200.0;

/// The alerts of one rule.
#[derive(Clone, Copy, Default)]
struct AlertCounts {
    all: usize,
    unexpected: usize,
}

/// Repeats the backtest until the draft passes. Each round makes a rule lenient or removes one, so
/// this ends.
pub(crate) fn prune(draft: &mut Draft<'_>, corpus: &mut Corpus<'_>) -> Result<()> {
    let allowed = (corpus.size.seconds / SECONDS_PER_ALLOWED_ALERT) as usize;
    while !draft.rules.is_empty() {
        let counts = replay(draft, corpus)?;
        let has_relaxed = apply_counts(draft, &counts);
        let has_removed = remove_noisiest(draft, allowed);
        if !has_relaxed && !has_removed {
            break;
        }
    }
    Ok(())
}

/// Notes each rule's alerts, and makes a strict script lenient if it raised `unexpected`.
/// Returns whether it did that to any.
fn apply_counts(draft: &mut Draft<'_>, counts: &HashMap<Name, AlertCounts>) -> bool {
    let mut has_relaxed = false;
    for rule in &mut draft.rules {
        let AlertCounts { all, unexpected } = counts.get(&*rule.name).copied().unwrap_or_default();
        rule.alerts = all;
        if unexpected > 0
            && let Some(lenient_text) = rule.lenient_text.take()
        {
            rule.text = lenient_text;
            rule.alerts -= unexpected;
            has_relaxed = true;
        }
    }
    has_relaxed
}

/// Removes rules until at most `allowed` alerts are left. Returns whether it removed any.
fn remove_noisiest(draft: &mut Draft<'_>, allowed: usize) -> bool {
    let rules_before = draft.rules.len();
    let mut total: usize = draft.rules.iter().map(|rule| rule.alerts).sum();
    while total > allowed {
        let rules = draft.rules.iter().enumerate();
        let noisiest = rules.max_by_key(|(_, rule)| (rule.alerts, Reverse(rule.support)));
        let Some((index, _)) = noisiest else { break };
        let rule = draft.rules.remove(index);
        total -= rule.alerts;
        draft.pruned.push(rule.name);
    }
    draft.rules.len() < rules_before
}

/// Counts the alerts of each rule. Each recording gets a new monitor.
fn replay(draft: &Draft<'_>, corpus: &mut Corpus<'_>) -> Result<HashMap<Name, AlertCounts>> {
    let rulebook = knomes_monitor::compile(&[Source::new("the draft", draft.body())])?;
    let options = Options { max_instances: MAX_TOPICS, ..Options::default() };
    let mut counts = HashMap::new();
    for index in 0..corpus.size.recordings {
        let mut monitor = Monitor::new(rulebook.clone(), options)?;
        corpus.read_recording(index, "trying the rules", &mut |entry| {
            monitor.feed(&entry.as_event(), &mut |_, _| {})?;
            count_alerts(monitor.take_output(), &mut counts);
            Ok(())
        })?;
        monitor.finish(&mut |_, _| {})?;
        count_alerts(monitor.take_output(), &mut counts);
    }
    Ok(counts)
}

fn count_alerts(output: Output, counts: &mut HashMap<Name, AlertCounts>) {
    for alert in output.alerts {
        if alert.status == Status::Resolved {
            continue;
        }
        let is_unexpected = alert.kind() == Some(AlertKind::Unexpected);
        let of_rule = counts.entry(alert.name).or_default();
        of_rule.all += 1;
        of_rule.unexpected += usize::from(is_unexpected);
    }
}
