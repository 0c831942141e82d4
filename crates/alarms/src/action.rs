//! Operator actions (acknowledge, shelve and unshelve), and the audit data that goes with them.

use knomes_engine::Time;
use serde::{Deserialize, Serialize};

use crate::alarm::AlarmId;

/// An operator's action on one alarm.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Action {
    /// The alarm to act on.
    pub alarm: AlarmId,
    /// The kind of action.
    pub deed: ActionKind,
    /// Who took the action, when and why.
    pub signature: Audit,
}

/// What an operator can do to an alarm.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum ActionKind {
    /// Confirms that the alarm has been seen.
    Acknowledge,
    /// Suppresses the alarm's new alerts for a while.
    Shelve {
        /// The length of the shelving in microseconds, counted from the time of the action.
        micros: i64,
    },
    /// Ends a shelving.
    Unshelve,
}

/// The reason why an action is refused.
#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub enum ActionError {
    /// The alarm never existed, or it has been evicted.
    NoSuchAlarm,
    /// The limit on shelved alarms has been reached. The value is that limit.
    ShelvesFull(usize),
}

/// The audit data of a change: when it was made, by whom and why.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Audit {
    /// The time of the change, by the system clock.
    pub time: Time,
    /// The operator's name. It is `None` if none was given, or if no operator made the change.
    pub by: Option<String>,
    /// The operator's comment. For a shelving, it is the reason.
    pub comment: Option<String>,
}

impl Audit {
    /// Returns the audit data of a change that no operator made.
    pub(crate) fn automatic(time: Time) -> Audit {
        Audit { time, by: None, comment: None }
    }
}
