//! What the engine gives back for its inputs.

use super::{Alert, EvalError, Job, Name};

/// Alerts and faults, each in the order that they arose.
#[derive(Debug, Default)]
pub struct Output {
    pub alerts: Vec<Alert>,
    pub grouped: Vec<Grouped>,
    pub faults: Vec<EvalError>,
    /// Only from an engine that is metered.
    pub jobs: Vec<Job>,
}

/// An alert that was not sent, since a group stands for it.
#[derive(Debug, Clone)]
pub struct Grouped {
    /// How many of the output's alerts came before it.
    pub position: usize,
    pub part: Name,
    pub alert: Alert,
}
