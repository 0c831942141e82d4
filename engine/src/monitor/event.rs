//! The event that is being handled: a message, a timer, the start or a reload.

use knomes_rules::{GLOBAL, UnitId};

use crate::order::{OrderKey, Phase};
use crate::types::Time;

/// What is happening. It is the same for every instance that the event reaches.
pub(crate) struct EventContext<'a> {
    /// The position of the current input in its batch.
    pub input: usize,
    pub time: Time,
    pub phase: Phase,
    /// The message's topic, or empty if the event is not a message.
    pub topic: &'a str,
    /// If true, states change without giving signals.
    pub is_quiet: bool,
}

impl EventContext<'_> {
    /// The position in the total order of what this event causes in one instance.
    pub(super) fn order_key(&self, unit: UnitId, key: &str) -> OrderKey {
        let key = if unit == GLOBAL { None } else { Some(key.into()) };
        OrderKey { input: self.input, time: self.time, phase: self.phase.clone(), unit, key }
    }
}
