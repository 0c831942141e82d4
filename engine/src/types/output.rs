//! What the engine gives back for its inputs.

use super::{Alert, DetailedAlert, EvalError, Job, Name};

/// The results of some batches. The engine only appends to it, in a deterministic order.
#[derive(Debug, Default)]
pub struct Output {
    /// The alerts to send.
    pub alerts: Vec<Alert>,
    /// The alerts that are not sent, because a `shared` alert replaces them.
    pub grouped: Vec<Grouped>,
    /// Errors in the evaluation of the rules. These are not faults of the equipment.
    pub faults: Vec<EvalError>,
    /// The work that was done. This stays empty unless the engine is metered.
    pub jobs: Vec<Job>,
}

/// An alert that is not sent, because a `shared` alert replaces it.
#[derive(Debug, Clone)]
pub struct Grouped {
    /// How many of [`Output::alerts`] came before it.
    pub position: usize,
    /// The shared part of its group.
    pub part: Name,
    /// The alert, as it would have been sent.
    pub alert: Alert,
}

/// An [`Output`] whose alerts have their details.
#[derive(Debug, Default)]
pub struct DetailedOutput {
    /// The alerts to send.
    pub alerts: Vec<DetailedAlert>,
    /// The alerts that are not sent, because a `shared` alert replaces them.
    pub grouped: Vec<DetailedGrouped>,
    /// Errors in the evaluation of the rules.
    pub faults: Vec<EvalError>,
    /// The work that was done. This stays empty unless the engine is metered.
    pub jobs: Vec<Job>,
}

impl DetailedOutput {
    /// Adds the results of later batches.
    pub fn append(&mut self, later: DetailedOutput) {
        for grouped in later.grouped {
            let position = self.alerts.len() + grouped.position;
            self.grouped.push(DetailedGrouped { position, ..grouped });
        }
        self.alerts.extend(later.alerts);
        self.faults.extend(later.faults);
        self.jobs.extend(later.jobs);
    }

    /// The same results without the details.
    pub fn without_details(self) -> Output {
        let alerts = self.alerts.into_iter().map(|record| record.alert).collect();
        let mut grouped = Vec::with_capacity(self.grouped.len());
        for DetailedGrouped { position, part, alert: record } in self.grouped {
            grouped.push(Grouped { position, part, alert: record.alert });
        }
        Output { alerts, grouped, faults: self.faults, jobs: self.jobs }
    }
}

/// A [`Grouped`] alert with its details.
#[derive(Debug, Clone)]
pub struct DetailedGrouped {
    /// How many of [`DetailedOutput::alerts`] came before it.
    pub position: usize,
    /// The shared part of its group.
    pub part: Name,
    /// The alert, as it would have been sent.
    pub alert: DetailedAlert,
}
