//! `replay --against`: a diff of the alerts that old and new rules give on one recording.

use std::collections::{BTreeMap, VecDeque};
use std::io::Write;
use std::path::Path;

use anyhow::Result;
use knomes_engine::{Alert, DetailedAlert, DetailedOutput, Name, Time};
use knomes_logging::{Progress, Warnings};
use knomes_outputs::alert_json;
use knomes_recording::{BadLines, Recording};
use serde::Serialize;

use super::arguments::Arguments;
use crate::runtime::load;

/// The two monitors run side by side, so an alert that is still unpaired after this many later
/// ones is taken to have no counterpart.
const MAX_UNPAIRED: usize = 100_000;

/// What an alert means if only one of the two monitors gives it.
#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
enum Change {
    Added,
    Removed,
}

#[derive(Serialize)]
struct DiffLine<R> {
    change: Change,
    #[serde(flatten)]
    record: R,
}

/// The fields that make two alerts the same. Their wording and their details may differ.
///
/// The diff is sorted by these fields, in this order.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct AlertKey {
    time: Time,
    unit: Option<Name>,
    key: Option<Name>,
    name: Name,
    kind: Name,
    signal: Option<Name>,
    status: &'static str,
    severity: Name,
    suspects: Vec<Name>,
    cause: Vec<Name>,
    cleared: Vec<Name>,
}

impl AlertKey {
    fn of(alert: &Alert) -> AlertKey {
        let diagnosis = alert.diagnosis.as_deref();
        AlertKey {
            time: alert.time,
            unit: alert.unit.clone(),
            key: alert.key.clone(),
            name: alert.name.clone(),
            kind: alert.kind.clone(),
            signal: alert.signal.clone(),
            status: alert.status.as_str(),
            severity: alert.severity.clone(),
            suspects: sorted(&alert.suspects),
            cause: diagnosis.map(|diagnosis| sorted(&diagnosis.cause)).unwrap_or_default(),
            cleared: diagnosis.map(|diagnosis| sorted(&diagnosis.cleared)).unwrap_or_default(),
        }
    }
}

fn sorted(parts: &[Name]) -> Vec<Name> {
    let mut parts = parts.to_vec();
    parts.sort();
    parts
}

#[derive(Default)]
struct AlertDiff {
    /// Alerts that the other monitor has not given so far. All with one key are from one monitor.
    unpaired: BTreeMap<AlertKey, VecDeque<(Change, DetailedAlert)>>,
    same: usize,
    added: usize,
    removed: usize,
    failed_goals: Warnings,
}

impl AlertDiff {
    /// Pairs each alert with an equal one from the other monitor, or keeps it until one comes.
    fn add(&mut self, change: Change, output: DetailedOutput) {
        for error in &output.faults {
            self.failed_goals.add(error);
        }
        for record in output.alerts {
            let key = AlertKey::of(&record.alert);
            let mut equal = self.unpaired.remove(&key).unwrap_or_default();
            match equal.pop_front_if(|(other, _)| *other != change) {
                Some(_) => self.same += 1,
                None => equal.push_back((change, record)),
            }
            if !equal.is_empty() {
                self.unpaired.insert(key, equal);
            }
        }
    }

    /// Prints unpaired alerts, the earliest first, until only `keep` keys are left.
    fn print(&mut self, keep: usize, out: &mut dyn Write) -> Result<()> {
        while self.unpaired.len() > keep
            && let Some((_, alerts)) = self.unpaired.pop_first()
        {
            for (change, DetailedAlert { alert, details }) in alerts {
                match change {
                    Change::Added => self.added += 1,
                    Change::Removed => self.removed += 1,
                }
                let line = DiffLine { change, record: alert_json::record(&alert, &details) };
                writeln!(out, "{}", serde_json::to_string(&line)?)?;
            }
        }
        Ok(())
    }
}

pub(super) fn run(arguments: &Arguments, old_kb: &Path, out: &mut dyn Write) -> Result<()> {
    let old_rules = load::load(old_kb)?;
    let new_rules = load::load(&arguments.kb)?;
    let mut monitors = [
        (Change::Removed, arguments.monitor(old_rules)?),
        (Change::Added, arguments.monitor(new_rules)?),
    ];
    let mut diff = AlertDiff::default();
    let mut progress = Progress::new();
    let columns = arguments.columns.names();
    Recording::visit(&arguments.recording, &columns, BadLines::Warn, &mut |entry, fraction| {
        if let Some(fraction) = fraction {
            progress.show(fraction, "comparing");
        }
        for (change, monitor) in &mut monitors {
            monitor.feed(&entry.as_event(), &mut |_, _| {})?;
            diff.add(*change, monitor.take_detailed_output());
        }
        diff.print(MAX_UNPAIRED, out)
    })?;
    for (change, monitor) in &mut monitors {
        monitor.finish(&mut |_, _| {})?;
        diff.add(*change, monitor.take_detailed_output());
    }
    drop(progress);
    diff.print(0, out)?;
    out.flush()?;
    let AlertDiff { added, removed, same, .. } = diff;
    Ok(writeln!(std::io::stderr(), "{added} added, {removed} removed, {same} the same")?)
}
