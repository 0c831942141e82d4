//! Whether an input has stayed the same for a whole span. This needs no slices, and is exact.

use knomes_rules::{Term, Value};
use serde::{Deserialize, Serialize};

/// The state of `unchanged`.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(super) struct Unchanged {
    /// The input, or `None` while it is unknown.
    present: Option<Term>,
    changed_at: i64,
    has_lasted: bool,
}

impl Unchanged {
    pub(super) fn update(&mut self, span: i64, now: i64, input: Option<&Term>) {
        if input != self.present.as_ref() {
            self.present = input.cloned();
            self.changed_at = now;
        }
        self.has_lasted = now.saturating_sub(self.changed_at) >= span;
    }

    pub(super) fn result(&self) -> Option<Term> {
        self.present.as_ref()?;
        Some(Value::to_attribute(Some(&Value::Bool(self.has_lasted))))
    }

    pub(super) fn next_change(&self, span: i64) -> Option<i64> {
        if self.present.is_none() || self.has_lasted {
            return None;
        }
        self.changed_at.checked_add(span)
    }
}
