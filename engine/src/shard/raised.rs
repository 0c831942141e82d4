//! The alerts that users' clauses have fired with `raise/3`, and have not yet cleared.

use foldhash::HashMap;
use knomes_rules::Term;
use serde::{Deserialize, Serialize};

use crate::compile::alert_vertex;
use crate::types::{
    Alert, AlertKind, DetailedAlert, EvalError, EvalErrorKind, Name, ResolveReason, Severity,
    Status, Time, name_of, vertex_hash,
};

const MAX_RAISED: usize = 1_000_000;

/// What a clause has said of an alert. This is part of a stored format.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct ClauseAlert {
    name: Term,
    severity: Name,
    suspects: Vec<Name>,
}

impl ClauseAlert {
    pub(super) fn new(name: Term, severity: Severity, suspects: Vec<Name>) -> ClauseAlert {
        ClauseAlert { name, severity: severity.as_str().into(), suspects }
    }

    pub(crate) fn name(&self) -> &Term {
        &self.name
    }

    pub(super) fn record(self, time: Time, status: Status) -> DetailedAlert {
        let ClauseAlert { name, severity, suspects } = self;
        let name = name_of(&name);
        let summary = match suspects.as_slice() {
            [only] => format!("{name}: {only}"),
            several => format!("{name}: {} parts", several.len()),
        };
        Alert { severity, suspects, ..Alert::new(time, status, AlertKind::Rule, &name, summary) }
            .into()
    }

    pub(super) fn resolved_record(self, time: Time, reason: ResolveReason) -> DetailedAlert {
        self.record(time, Status::Firing).resolved_at(time, reason)
    }
}

/// The hash that places the alert with this name on a shard.
pub(crate) fn alert_hash(name: &Term) -> u64 {
    vertex_hash(alert_vertex(name))
}

/// The firing alerts of one shard's vertices, by name.
#[derive(Default)]
pub(crate) struct RaisedAlerts {
    by_name: HashMap<Term, ClauseAlert>,
}

impl RaisedAlerts {
    /// Adds an alert that is not firing yet, and says whether it did. It fails if the shard is full.
    pub(super) fn add(&mut self, name: &Term, severity: Severity) -> Result<bool, EvalError> {
        if self.by_name.contains_key(name) {
            return Ok(false);
        }
        if self.by_name.len() >= MAX_RAISED {
            return Err(EvalErrorKind::Full(MAX_RAISED, "raised alerts on a shard").into());
        }
        self.restore(ClauseAlert::new(name.clone(), severity, Vec::new()));
        Ok(true)
    }

    /// Stores an alert that has fired already. It ignores the limit, which a restart with fewer
    /// shards can pass, because an alert that is dropped would never be resolved.
    pub(crate) fn restore(&mut self, alert: ClauseAlert) {
        self.by_name.insert(alert.name.clone(), alert);
    }

    pub(super) fn remove(&mut self, name: &Term) -> Option<ClauseAlert> {
        self.by_name.remove(name)
    }

    /// Removes the alerts whose names meet the condition, and returns them in no order.
    pub(super) fn remove_if(&mut self, condition: impl Fn(&Term) -> bool) -> Vec<ClauseAlert> {
        self.by_name.extract_if(|name, _| condition(name)).map(|(_, alert)| alert).collect()
    }

    /// All alerts, in no order.
    pub(crate) fn iter(&self) -> impl Iterator<Item = &ClauseAlert> {
        self.by_name.values()
    }
}
