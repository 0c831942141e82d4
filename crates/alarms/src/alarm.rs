//! One alarm, and its state in the ISA-18.2 life cycle.

use knomes_engine::{Alert, AlertDetails, Name, ResolveReason, Time};
use serde::{Deserialize, Serialize};

use crate::action::Audit;
use crate::rate::ChatterDetector;

/// Identifies an alarm. It is the [`Alert::identity`] that all the alarm's alerts share.
pub type AlarmId = u64;

/// An alert with all its repeats, and what operators did about it.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Alarm {
    /// The latest alert whose status was not `resolved`.
    pub alert: Alert,
    /// When the alarm returned to normal. It is `None` while the alarm is firing.
    pub returned: Option<Time>,
    /// The acknowledgement, if there was one since the alarm was last raised.
    pub acknowledged: Option<Audit>,
    /// The current shelving, if there is one.
    pub shelved: Option<Shelf>,
    /// The shared part under whose alert this alarm is grouped.
    pub group: Option<Name>,
    /// How often the alarm has been raised.
    pub count: u64,
    /// When the alarm was first raised.
    pub first_time: Time,
    /// Whether there was an alarm flood when the alarm was last raised.
    pub came_in_flood: bool,
    pub(crate) chatter: ChatterDetector,
    /// The alarm started to fire while it was shelved, so its alert has not been sent.
    pub(crate) is_suppressed: bool,
    /// The number of the alarm's latest entry in the history.
    pub(crate) last_entry: u64,
    /// The details of `alert`. The table stores them beside the alarm.
    #[doc(hidden)]
    #[serde(skip)]
    pub details: AlertDetails,
    /// Why the alarm returned to normal, if a `resolved` alert said so. The table stores this too.
    #[doc(hidden)]
    #[serde(skip)]
    pub return_reason: Option<ResolveReason>,
}

/// A shelving: an operator has suppressed an alarm for a limited time.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Shelf {
    /// When the shelving expires.
    pub until: Time,
    /// Who shelved the alarm, when and why.
    pub signature: Audit,
}

/// The state of an alarm. The states that need attention most urgently sort first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum State {
    /// The alarm is firing, and nobody has acknowledged it.
    Unacknowledged,
    /// The alarm has returned to normal, but nobody has acknowledged it.
    Returned,
    /// The alarm is firing, and an operator has acknowledged it.
    Acknowledged,
    /// An operator has suppressed the alarm for a limited time.
    Shelved,
    /// The alarm is firing, and a shared part's alarm represents it.
    Grouped,
    /// The alarm has returned to normal, and needs no acknowledgement.
    Normal,
}

impl Alarm {
    /// Returns the alarm for an alert that has not been counted yet.
    pub(crate) fn new(alert: &Alert) -> Alarm {
        Alarm {
            alert: alert.clone(),
            returned: None,
            acknowledged: None,
            shelved: None,
            group: None,
            count: 0,
            first_time: alert.time,
            came_in_flood: false,
            chatter: ChatterDetector::default(),
            is_suppressed: false,
            last_entry: 0,
            details: AlertDetails::default(),
            return_reason: None,
        }
    }

    /// Returns the alarm's state in the life cycle.
    pub fn state(&self) -> State {
        if self.shelved.is_some() {
            return State::Shelved;
        }
        if self.group.is_some() {
            return if self.is_active() { State::Grouped } else { State::Normal };
        }
        match (self.is_active(), self.acknowledged.is_some()) {
            (true, false) => State::Unacknowledged,
            (true, true) => State::Acknowledged,
            (false, false) => State::Returned,
            (false, true) => State::Normal,
        }
    }

    /// Returns true while the alarm is firing, even if it is shelved or grouped.
    pub fn is_active(&self) -> bool {
        self.returned.is_none()
    }

    /// Returns true if the alarm was raised at least three times in the minute before `now`.
    pub fn is_chattering(&self, now: Time) -> bool {
        self.chatter.is_chattering(now)
    }
}
