//! What the engine gives back for its inputs.

use super::{Alert, EvalError, Job, Name};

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
