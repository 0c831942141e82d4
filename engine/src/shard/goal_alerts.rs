//! The alerts of one goal: its calls of `alert/2`, `raise/3` and `clear/1`, in their order.
//!
//! All calls that give one alert a part are merged, so its record is complete only when the goal
//! ends or clears it.

use foldhash::HashMap;
use foldhash::fast::RandomState;
use indexmap::IndexSet;
use knomes_rules::Term;

use super::ShardSet;
use super::raised::{ClauseAlert, RaisedAlerts, alert_hash};
use crate::types::{
    DetailedAlert, EvalError, EvalErrorKind, ResolveReason, Severity, Status, Time, name_of,
};

/// An alert that can still get more parts.
struct OpenAlert {
    /// The number of records that come before its own.
    position: usize,
    severity: Severity,
    parts: IndexSet<Term, RandomState>,
}

/// Collects the records of one goal.
pub(super) struct GoalAlerts {
    time: Time,
    /// The alerts of `alert/2`, by name.
    once: HashMap<Term, OpenAlert>,
    /// The alerts that this goal has raised and has not cleared, by name.
    firing: HashMap<Term, OpenAlert>,
    /// The record of an open alert is `None`.
    records: Vec<Option<DetailedAlert>>,
}

impl GoalAlerts {
    pub(super) fn new(time: Time) -> GoalAlerts {
        GoalAlerts {
            time,
            once: HashMap::default(),
            firing: HashMap::default(),
            records: Vec::new(),
        }
    }

    /// `alert/2`
    pub(super) fn report(&mut self, name: &Term, part: &Term) {
        let open = || OpenAlert::new(&mut self.records, Severity::Warning);
        self.once.entry(name.clone()).or_insert_with(open).parts.insert(part.clone());
    }

    /// `raise/3`
    pub(super) fn raise(
        &mut self,
        shard_set: &mut ShardSet<'_>,
        name: &Term,
        severity: &Term,
        part: &Term,
    ) -> Result<(), EvalError> {
        let Some(severity) = severity.as_str().and_then(|text| text.parse().ok()) else {
            return Err(EvalErrorKind::NotASeverity(severity.clone()).into());
        };
        if raised_alerts_for(shard_set, name)?.add(name, severity)? {
            self.firing.insert(name.clone(), OpenAlert::new(&mut self.records, severity));
        }
        if let Some(open) = self.firing.get_mut(name) {
            open.severity = open.severity.max(severity);
            open.parts.insert(part.clone());
        }
        Ok(())
    }

    /// `clear/1`
    pub(super) fn clear(
        &mut self,
        shard_set: &mut ShardSet<'_>,
        name: &Term,
    ) -> Result<(), EvalError> {
        let Some(mut alert) = raised_alerts_for(shard_set, name)?.remove(name) else {
            return Ok(());
        };
        if let Some((name, open)) = self.firing.remove_entry(name) {
            alert = self.close(name, open, Status::Firing);
        }
        self.records.push(Some(alert.resolved_record(self.time, ResolveReason::Recovered)));
        Ok(())
    }

    /// Returns the goal's records, and stores the parts of the alerts that it leaves firing.
    pub(super) fn finish(
        mut self,
        shard_set: &mut ShardSet<'_>,
    ) -> impl Iterator<Item = DetailedAlert> + use<> {
        for (name, open) in std::mem::take(&mut self.once) {
            self.close(name, open, Status::Once);
        }
        for (name, open) in std::mem::take(&mut self.firing) {
            let alert = self.close(name, open, Status::Firing);
            if let Ok(raised) = raised_alerts_for(shard_set, alert.name()) {
                raised.restore(alert);
            }
        }
        self.records.into_iter().flatten()
    }

    /// Fills in the record of an alert that gets no more parts.
    fn close(&mut self, name: Term, open: OpenAlert, status: Status) -> ClauseAlert {
        let alert = ClauseAlert::new(name, open.severity, open.parts.iter().map(name_of).collect());
        self.records[open.position] = Some(alert.clone().record(self.time, status));
        alert
    }
}

impl OpenAlert {
    /// Reserves the next of the records for a new alert.
    fn new(records: &mut Vec<Option<DetailedAlert>>, severity: Severity) -> OpenAlert {
        records.push(None);
        OpenAlert { position: records.len() - 1, severity, parts: IndexSet::default() }
    }
}

fn raised_alerts_for<'a>(
    shard_set: &'a mut ShardSet<'_>,
    name: &Term,
) -> Result<&'a mut RaisedAlerts, EvalError> {
    match shard_set.owner_mut(alert_hash(name)) {
        Some(shard) => Ok(&mut shard.raised),
        None => Err(EvalErrorKind::NotInNetwork(name.clone()).into()),
    }
}
