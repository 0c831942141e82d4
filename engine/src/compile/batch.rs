//! A batch of inputs, decoded to goals and packed into shared buffers, so that adding an input
//! needs no allocation of its own.

use std::ops::Range;

use knomes_rules::{PredicateId, Term, Text, UnitId};

use super::GoalId;
use crate::types::Time;

/// The space to reserve for the topic and the key of one message.
const TYPICAL_TEXT_BYTES: usize = 32;

/// Inputs in arrival order. Its goals belong to one [`Rulebook`](super::Rulebook).
#[derive(Default)]
pub struct Batch {
    pub(crate) inputs: Vec<BatchInput>,
    addresses: Vec<Address>,
    goals: Vec<GoalId>,
    pub(crate) calls: Vec<ClauseCall>,
    /// All topics and keys, one after another.
    text: String,
}

/// One message or clock tick. Its ranges point into the buffers of its [`Batch`].
pub(crate) struct BatchInput {
    pub time: Time,
    pub retained: bool,
    pub timer_control: Option<TimerControl>,
    topic: Range<usize>,
    addresses: Range<usize>,
    calls: Range<usize>,
}

/// Timers are paused while messages cannot reach the engine, and resumed when they can.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum TimerControl {
    Pause,
    Resume,
}

/// The part of a message that is for one instance.
pub(crate) struct Address {
    pub unit: UnitId,
    pub key_hash: u64,
    key: Range<usize>,
    goals: Range<usize>,
}

/// A goal for the user's own clauses.
pub(crate) struct ClauseCall {
    pub predicate: PredicateId,
    pub args: Vec<Term>,
}

impl Batch {
    /// Makes an empty batch with room for this many typical messages.
    pub fn with_capacity(inputs: usize) -> Batch {
        Batch {
            inputs: Vec::with_capacity(inputs),
            addresses: Vec::with_capacity(inputs),
            goals: Vec::with_capacity(inputs),
            calls: Vec::new(),
            text: String::with_capacity(TYPICAL_TEXT_BYTES * inputs),
        }
    }

    /// The number of inputs.
    pub fn len(&self) -> usize {
        self.inputs.len()
    }

    /// Whether there are no inputs.
    pub fn is_empty(&self) -> bool {
        self.inputs.is_empty()
    }

    /// Adds an input that only moves the clock.
    pub fn tick(&mut self, time: Time) {
        self.message(time, "", false);
    }

    /// Adds an input that pauses all timers at this time. Messages still take effect.
    pub fn pause_timers(&mut self, time: Time) {
        self.control_timers(time, TimerControl::Pause);
    }

    /// Adds an input that resumes all timers, each with the time that it had left.
    pub fn resume_timers(&mut self, time: Time) {
        self.control_timers(time, TimerControl::Resume);
    }

    fn control_timers(&mut self, time: Time, control: TimerControl) {
        self.tick(time);
        if let Some(input) = self.inputs.last_mut() {
            input.timer_control = Some(control);
        }
    }

    /// Begins a message. [`address`](Self::address) and [`call`](Self::call) add to it.
    #[inline]
    pub fn message(&mut self, time: Time, topic: &str, retained: bool) {
        let first_address = self.addresses.len();
        let first_call = self.calls.len();
        let topic = self.store_text(topic);
        self.inputs.push(BatchInput {
            time,
            retained,
            timer_control: None,
            topic,
            addresses: first_address..first_address,
            calls: first_call..first_call,
        });
    }

    /// Adds goals to inject into an instance, which is created if it is new. Within a message, the
    /// global instance must come first, and no instance may come twice.
    #[inline]
    pub fn address(&mut self, unit: UnitId, key: &str, goals: impl IntoIterator<Item = GoalId>) {
        let first_goal = self.goals.len();
        self.goals.extend(goals);
        let key_hash = Text::hash_of(key);
        let key = self.store_text(key);
        self.addresses.push(Address { unit, key_hash, key, goals: first_goal..self.goals.len() });
        if let Some(input) = self.inputs.last_mut() {
            input.addresses.end = self.addresses.len();
        }
    }

    /// Adds a ground goal to inject into the user's clauses.
    pub fn call(&mut self, predicate: PredicateId, args: Vec<Term>) {
        self.calls.push(ClauseCall { predicate, args });
        if let Some(input) = self.inputs.last_mut() {
            input.calls.end = self.calls.len();
        }
    }

    #[inline]
    fn store_text(&mut self, text: &str) -> Range<usize> {
        self.text.push_str(text);
        self.text.len() - text.len()..self.text.len()
    }

    pub(crate) fn topic(&self, input: &BatchInput) -> &str {
        &self.text[input.topic.clone()]
    }

    pub(crate) fn addresses(&self, input: &BatchInput) -> &[Address] {
        &self.addresses[input.addresses.clone()]
    }

    pub(crate) fn calls(&self, input: &BatchInput) -> &[ClauseCall] {
        &self.calls[input.calls.clone()]
    }

    pub(crate) fn key(&self, address: &Address) -> &str {
        &self.text[address.key.clone()]
    }

    pub(crate) fn goals(&self, address: &Address) -> &[GoalId] {
        &self.goals[address.goals.clone()]
    }
}
