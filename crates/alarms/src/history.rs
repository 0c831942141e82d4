//! What happened to the alarms, as far back as there is room for.

use std::collections::VecDeque;

use knomes_engine::{Alert, Name};
use serde::{Deserialize, Serialize};

use crate::alarm::{AlarmId, Audit};

const MAX_ENTRIES: usize = 10_000;
/// A summary has the key in it, and that comes from a device.
const MAX_SUMMARY_BYTES: usize = 500;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Entry {
    /// From 1, without gaps.
    pub number: u64,
    pub change: Change,
    pub alarm: AlarmId,
    pub name: Name,
    pub severity: Name,
    pub summary: String,
    pub signature: Audit,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Change {
    Raised,
    /// Raised, with a shared part's alert standing for it.
    Grouped,
    Returned,
    Acknowledged,
    Shelved,
    Unshelved,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct History(VecDeque<Entry>);

impl History {
    /// Returns the entry's number.
    pub(crate) fn add(&mut self, change: Change, alert: &Alert, signature: Audit) -> u64 {
        let number = self.0.front().map_or(1, |last| last.number.saturating_add(1));
        self.0.truncate(MAX_ENTRIES - 1);
        self.0.push_front(Entry {
            number,
            change,
            alarm: alert.identity(),
            name: alert.name.clone(),
            severity: alert.severity.clone(),
            summary: alert.summary[..alert.summary.floor_char_boundary(MAX_SUMMARY_BYTES)].into(),
            signature,
        });
        number
    }

    pub(crate) fn newest_first(&self) -> impl Iterator<Item = &Entry> {
        self.0.iter()
    }
}
