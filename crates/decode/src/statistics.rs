//! What each declaration has made of the messages on its topic, since the rules were loaded.

use std::cell::Cell;

use knomes_rules::Field;

use crate::fields::FieldSlot;

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Statistics {
    pub messages: u64,
    /// Those in which its condition held.
    pub matched: u64,
    /// Those in which it was unknown.
    pub unknown: u64,
    /// Each field that it reads, with the number of messages that lacked it.
    pub missing: Vec<(String, u64)>,
}

/// For one declaration.
#[derive(Default)]
pub(crate) struct Counter {
    matched: Cell<u64>,
    unknown: Cell<u64>,
    fields: Vec<(FieldSlot, String)>,
}

impl Counter {
    pub(crate) fn watch(&mut self, slot: FieldSlot, field: &Field) {
        if self.fields.iter().all(|(known, _)| *known != slot) {
            self.fields.push((slot, field.to_string()));
        }
    }

    #[inline]
    pub(crate) fn count(&self, truth: Option<bool>) -> Option<bool> {
        match truth {
            Some(false) => {}
            Some(true) => self.matched.update(|count| count + 1),
            None => self.unknown.update(|count| count + 1),
        }
        truth
    }

    /// `present` is by slot.
    pub(crate) fn read(&self, messages: u64, present: &[u64]) -> Statistics {
        let missing = |(slot, name): &(FieldSlot, String)| {
            (name.clone(), messages.saturating_sub(present[*slot]))
        };
        let (matched, unknown) = (self.matched.get(), self.unknown.get());
        Statistics {
            messages,
            matched,
            unknown,
            missing: self.fields.iter().map(missing).collect(),
        }
    }
}
