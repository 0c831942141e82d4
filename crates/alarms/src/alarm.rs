//! One alarm, and the rates at which alarms come.

use std::collections::VecDeque;

use knomes_engine::{Alert, Name, Time};
use serde::{Deserialize, Serialize};

const MINUTE_MICROS: i64 = 60_000_000;
/// An alarm chatters if it comes this often in a minute.
const CHATTERING: usize = 3;
/// A flood begins with more alarms than this in ten minutes, and ends with fewer than the second.
const FLOOD: (usize, usize) = (10, 5);

/// The [`Alert::identity`] of its alerts.
pub type AlarmId = u64;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Alarm {
    /// The last that was not `resolved`.
    pub alert: Alert,
    /// `None` while it is firing.
    pub returned: Option<Time>,
    /// Since it last came.
    pub acknowledged: Option<Audit>,
    pub shelved: Option<Shelf>,
    /// The shared part whose alert stands for it.
    pub group: Option<Name>,
    pub count: u64,
    pub first_time: Time,
    pub came_in_flood: bool,
    pub(crate) recent: Recent<CHATTERING>,
    /// It began to fire while it was shelved, so the outputs have not had it.
    pub(crate) is_suppressed: bool,
    /// The number of its last entry in the history.
    pub(crate) last_entry: u64,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Audit {
    pub time: Time,
    pub by: Option<String>,
    /// For shelving, the reason.
    pub comment: Option<String>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Shelf {
    pub until: Time,
    pub signature: Audit,
}

/// In the order that they need attention.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum State {
    Unacknowledged,
    /// And not yet acknowledged.
    Returned,
    Acknowledged,
    Shelved,
    Grouped,
    Normal,
}

impl Alarm {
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
            recent: Recent::default(),
            is_suppressed: false,
            last_entry: 0,
        }
    }

    pub fn state(&self) -> State {
        match (self.is_active(), self.acknowledged.is_some()) {
            _ if self.shelved.is_some() => State::Shelved,
            (true, _) if self.group.is_some() => State::Grouped,
            (true, false) => State::Unacknowledged,
            (true, true) => State::Acknowledged,
            (false, false) if self.group.is_none() => State::Returned,
            (false, _) => State::Normal,
        }
    }

    pub fn is_active(&self) -> bool {
        self.returned.is_none()
    }

    pub fn is_chattering(&self, now: Time) -> bool {
        self.recent.within(MINUTE_MICROS, now) >= CHATTERING
    }
}

/// The last N times that something came.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Recent<const N: usize>(VecDeque<Time>);

impl<const N: usize> Recent<N> {
    pub(crate) fn add(&mut self, time: Time) {
        self.0.truncate(N - 1);
        self.0.push_front(time);
    }

    fn within(&self, micros: i64, now: Time) -> usize {
        self.0.iter().filter(|time| time.plus_micros(micros) >= now).count()
    }
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Flood {
    recent: Recent<{ FLOOD.0 + 1 }>,
    has_begun: bool,
}

impl Flood {
    pub(crate) fn add(&mut self, time: Time) {
        let was_on = self.is_on(time);
        self.recent.add(time);
        self.has_begun = was_on || self.recent.within(10 * MINUTE_MICROS, time) > FLOOD.0;
    }

    pub(crate) fn is_on(&self, now: Time) -> bool {
        self.has_begun && self.recent.within(10 * MINUTE_MICROS, now) >= FLOOD.1
    }
}
