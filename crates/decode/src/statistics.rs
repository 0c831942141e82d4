//! Match counters for each declaration. They start at zero when the rules are loaded.

use std::cell::Cell;

use crate::fields::{FieldPath, FieldSlot};

/// The counts of one `event`, `state` or `on … call` declaration since the rules were loaded.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Statistics {
    /// The number of messages that matched its topic filter.
    pub messages: u64,
    /// The number of messages for which its condition was true.
    pub matched: u64,
    /// The number of messages for which its condition was unknown.
    pub unknown: u64,
    /// Each field that it reads, with the number of messages that lacked the field.
    pub missing: Vec<(String, u64)>,
}

/// Counts the results of one declaration's condition.
#[derive(Default)]
pub(crate) struct MatchCounter {
    matched: Cell<u64>,
    unknown: Cell<u64>,
    /// The slot and the name of each field that the declaration reads.
    fields: Vec<(FieldSlot, String)>,
}

impl MatchCounter {
    pub(crate) fn add_field(&mut self, slot: FieldSlot, field: FieldPath<'_>) {
        if self.fields.iter().all(|(known, _)| *known != slot) {
            self.fields.push((slot, field.to_string()));
        }
    }

    #[inline]
    pub(crate) fn count(&self, truth: Option<bool>) {
        match truth {
            Some(false) => {}
            Some(true) => self.matched.update(|count| count + 1),
            None => self.unknown.update(|count| count + 1),
        }
    }

    /// Returns the counts. `present` has, for each slot, the number of messages with that field.
    pub(crate) fn statistics(&self, messages: u64, present: &[u64]) -> Statistics {
        let missing = self
            .fields
            .iter()
            .map(|(slot, name)| (name.clone(), messages.saturating_sub(present[*slot])))
            .collect();
        Statistics { messages, matched: self.matched.get(), unknown: self.unknown.get(), missing }
    }
}
