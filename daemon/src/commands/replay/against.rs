//! `replay --against`: the alerts that a change to the rules adds and removes.

use std::collections::{BTreeMap, VecDeque};
use std::io::Write;
use std::path::Path;

use anyhow::Result;
use knomes_engine::{Alert, Name, Output, Time};
use serde::Serialize;

use super::Arguments;
use crate::runtime::load;
use knomes_logging::Progress;
use knomes_logging::Warnings;
use knomes_monitor::Monitor;
use knomes_outputs::alert_json;
use knomes_recording::{BadLines, Recording};

/// The two engines run side by side, so an alert that this many others have passed has no twin.
const MOST_WAITING: usize = 100_000;

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
enum Change {
    Added,
    Removed,
}

#[derive(Serialize)]
struct Line<R> {
    change: Change,
    #[serde(flatten)]
    record: R,
}

/// What two alerts must agree in to be the same. Their wording may differ.
type Essence = (Time, [Option<Name>; 7], [Vec<Name>; 3]);

fn essence(alert: &Alert) -> Essence {
    let always = [&alert.kind, &alert.name, alert.status.as_str(), &alert.severity];
    let [kind, name, status, severity] = always.map(|text| Some(Name::new(text)));
    let [unit, key, signal] = [&alert.unit, &alert.key, &alert.signal].map(Clone::clone);
    let diagnosis = alert.diagnosis.as_deref();
    let mut parts = [
        alert.suspects.clone(),
        diagnosis.map(|it| it.cause.clone()).unwrap_or_default(),
        diagnosis.map(|it| it.cleared.clone()).unwrap_or_default(),
    ];
    parts.iter_mut().for_each(|parts| parts.sort());
    (alert.time, [unit, key, name, kind, signal, status, severity], parts)
}

#[derive(Default)]
struct Comparison {
    /// Alerts with no twin so far. All under one essence are of one side.
    waiting: BTreeMap<Essence, VecDeque<(Change, Alert)>>,
    same: usize,
    added: usize,
    removed: usize,
    faults: Warnings,
}

impl Comparison {
    fn take(&mut self, side: Change, output: &mut Output) {
        let Output { alerts, faults, .. } = std::mem::take(output);
        faults.iter().for_each(|fault| self.faults.add(fault));
        for alert in alerts {
            let essence = essence(&alert);
            let mut alike = self.waiting.remove(&essence).unwrap_or_default();
            match alike.pop_front_if(|(other, _)| *other != side) {
                Some(_) => self.same += 1,
                None => alike.push_back((side, alert)),
            }
            self.waiting.extend((!alike.is_empty()).then_some((essence, alike)));
        }
    }

    /// The earliest first, until only so many wait.
    fn print(&mut self, keep: usize, out: &mut dyn Write) -> Result<()> {
        while self.waiting.len() > keep {
            for (change, alert) in self.waiting.pop_first().into_iter().flat_map(|(_, all)| all) {
                *if change == Change::Added { &mut self.added } else { &mut self.removed } += 1;
                let line = Line { change, record: alert_json::record(&alert) };
                writeln!(out, "{}", serde_json::to_string(&line)?)?;
            }
        }
        Ok(())
    }
}

pub(super) fn run(arguments: &Arguments, old: &Path, out: &mut dyn Write) -> Result<()> {
    let (old, new) = (load::load(old)?, load::load(&arguments.kb)?);
    let mut monitors = [
        (Change::Removed, Monitor::new(old.clone(), arguments.options())?),
        (Change::Added, Monitor::new(new.clone(), arguments.options())?),
    ];
    let (mut comparison, mut progress) = (Comparison::default(), Progress::new());
    Recording::visit(
        &arguments.recording,
        &arguments.columns.names(),
        BadLines::Warn,
        &mut |entry, fraction| {
            fraction.inspect(|fraction| progress.show(*fraction, "comparing"));
            for (side, monitor) in &mut monitors {
                monitor.feed(&entry.as_event(), &mut |_, _| {})?;
                comparison.take(*side, &mut monitor.output);
            }
            comparison.print(MOST_WAITING, out)
        },
    )?;
    for (side, monitor) in &mut monitors {
        monitor.finish(&mut |_, _| {})?;
        comparison.take(*side, &mut monitor.output);
    }
    drop(progress);
    comparison.print(0, out)?;
    out.flush()?;
    let Comparison { added, removed, same, .. } = comparison;
    Ok(writeln!(std::io::stderr(), "{added} added, {removed} removed, {same} the same")?)
}
