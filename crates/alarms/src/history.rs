//! The audit trail: a ring buffer of the latest changes to alarms.

use std::collections::VecDeque;

use knomes_engine::{Alert, AlertDetails, Name, versioned};
use serde::{Deserialize, Deserializer, Serialize};

use crate::action::Audit;
use crate::alarm::AlarmId;

const MAX_ENTRIES: usize = 10_000;
/// A summary contains the instance's key, and a device can make that very long.
const MAX_SUMMARY_BYTES: usize = 500;

/// One change to an alarm, as the history records it.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Entry {
    /// The sequence number. Numbers start at 1 and have no gaps.
    pub number: u64,
    /// What happened.
    pub change: Change,
    /// The alarm that changed.
    pub alarm: AlarmId,
    /// The name of the alarm's alert.
    pub name: Name,
    /// The severity of the alarm's alert.
    pub severity: Name,
    /// The summary of the alarm's alert, truncated to 500 bytes.
    pub summary: String,
    /// When the change was made, by whom and why.
    pub signature: Audit,
}

/// An entry, with the details of the alert that made the change.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct DetailedEntry {
    /// The entry.
    pub entry: Entry,
    /// These are empty if no alert made the change.
    pub details: AlertDetails,
}

/// What can happen to an alarm.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Change {
    /// A `firing` or `once` alert arrived.
    Raised,
    /// The alarm was raised, and grouped under a shared part's alert.
    Grouped,
    /// A `resolved` alert arrived.
    Returned,
    /// An operator acknowledged the alarm.
    Acknowledged,
    /// An operator shelved the alarm.
    Shelved,
    /// The shelving expired, or an operator ended it.
    Unshelved,
}

/// The latest entries, the newest first.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct History(
    #[serde(serialize_with = "versioned::serialize", deserialize_with = "read_entries")]
    VecDeque<DetailedEntry>,
);

/// Reads the entries in any stored format.
fn read_entries<'de, D: Deserializer<'de>>(source: D) -> Result<VecDeque<DetailedEntry>, D::Error> {
    versioned::deserialize(source, |entries: Vec<Entry>, ()| {
        let without_details = |entry| DetailedEntry { entry, details: AlertDetails::default() };
        entries.into_iter().map(without_details).collect()
    })
}

impl History {
    /// Adds an entry and returns its number. A full history drops its oldest entry.
    pub(crate) fn add(
        &mut self,
        change: Change,
        alert: &Alert,
        details: AlertDetails,
        audit: Audit,
    ) -> u64 {
        let number = self.0.front().map_or(1, |last| last.entry.number.saturating_add(1));
        let summary_bytes = alert.summary.floor_char_boundary(MAX_SUMMARY_BYTES);
        self.0.truncate(MAX_ENTRIES - 1);
        let entry = Entry {
            number,
            change,
            alarm: alert.identity(),
            name: alert.name.clone(),
            severity: alert.severity.clone(),
            summary: alert.summary[..summary_bytes].into(),
            signature: audit,
        };
        self.0.push_front(DetailedEntry { entry, details });
        number
    }

    pub(crate) fn newest_first(&self) -> impl Iterator<Item = &DetailedEntry> {
        self.0.iter()
    }
}
