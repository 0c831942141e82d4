//! The readings behind an alert, and the reason for its resolution.
//!
//! Programs build an [`Alert`] field by field, so it cannot get new fields. They go here instead.

use knomes_rules::Term;
use serde::{Deserialize, Serialize};

use super::{Alert, Name, Status, Time};

/// An alert with its details. This is part of a stored format.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct DetailedAlert {
    /// The alert.
    pub alert: Alert,
    /// Its details.
    pub details: AlertDetails,
}

impl DetailedAlert {
    /// Turns a firing record into the record that resolves it. The caller gives it a new id.
    pub(crate) fn resolved_at(self, time: Time, reason: ResolveReason) -> DetailedAlert {
        DetailedAlert {
            alert: Alert { time, status: Status::Resolved, ..self.alert },
            details: AlertDetails { reason: Some(reason), ..self.details },
        }
    }
}

/// An alert with no readings. If it is resolved, the reason is that it recovered.
impl From<Alert> for DetailedAlert {
    fn from(alert: Alert) -> DetailedAlert {
        let reason = match alert.status {
            Status::Resolved => Some(ResolveReason::Recovered),
            Status::Firing | Status::Once => None,
        };
        DetailedAlert { alert, details: AlertDetails { reason, ..AlertDetails::default() } }
    }
}

/// The fields of an alert that [`Alert`] does not have. This is part of a stored format.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct AlertDetails {
    /// The readings behind the alert, as they were when it fired. No two have the same name.
    pub values: Vec<(Name, AlertValue)>,
    /// Why the alert was resolved. Only a record with the status `resolved` has a reason.
    pub reason: Option<ResolveReason>,
}

/// One reading. Its terms are read with [`Value::from_attribute`](knomes_rules::Value).
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum AlertValue {
    /// A value, or the result of a function over time.
    Value(Term),
    /// The fields that a signal on a topic last read, by name.
    Fields(Vec<(Name, Term)>),
}

/// Why an alert was resolved. This is part of a stored format, so add variants only at the end.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum ResolveReason {
    /// The condition ended, or the step was taken.
    Recovered,
    /// The run was cancelled.
    Cancelled,
    /// The declaration's `in` list stopped holding.
    ModeEnded,
    /// The anomaly's state became unknown.
    Unknown,
    /// New rules were loaded.
    RulesChanged,
    /// The instance was removed.
    Retired,
}

impl ResolveReason {
    /// Every reason.
    pub const ALL: [ResolveReason; 6] = [
        ResolveReason::Recovered,
        ResolveReason::Cancelled,
        ResolveReason::ModeEnded,
        ResolveReason::Unknown,
        ResolveReason::RulesChanged,
        ResolveReason::Retired,
    ];

    /// The reason as it is written in an alert.
    pub fn as_str(self) -> &'static str {
        match self {
            ResolveReason::Recovered => "recovered",
            ResolveReason::Cancelled => "cancelled",
            ResolveReason::ModeEnded => "mode_ended",
            ResolveReason::Unknown => "unknown",
            ResolveReason::RulesChanged => "rules_changed",
            ResolveReason::Retired => "retired",
        }
    }

    /// The reason that has this name in an alert.
    pub fn from_name(name: &str) -> Option<ResolveReason> {
        ResolveReason::ALL.into_iter().find(|reason| reason.as_str() == name)
    }
}
