//! Inputs, decoded to goals and packed so that adding one allocates nothing.

use std::ops::Range;

use knomes_rules::{PredicateId, Term, Text, UnitId};

use super::GoalId;
use crate::types::Time;

/// Inputs in arrival order. Its goals belong to one [`Rulebook`](super::Rulebook).
#[derive(Default)]
pub struct Batch {
    pub(crate) inputs: Vec<Input>,
    addresses: Vec<Address>,
    tasks: Vec<GoalId>,
    pub(crate) calls: Vec<Call>,
    /// Topics and keys.
    text: String,
}

pub(crate) struct Input {
    pub time: Time,
    pub retained: bool,
    pub timer_control: Option<TimerControl>,
    topic: Range<usize>,
    addresses: Range<usize>,
    calls: Range<usize>,
}

/// A change in whether messages can reach us.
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
    tasks: Range<usize>,
}

/// A goal for the user's own clauses.
pub(crate) struct Call {
    pub predicate: PredicateId,
    pub args: Vec<Term>,
}

impl Batch {
    /// With room for this many usual messages.
    pub fn with_capacity(inputs: usize) -> Batch {
        Batch {
            inputs: Vec::with_capacity(inputs),
            addresses: Vec::with_capacity(inputs),
            tasks: Vec::with_capacity(inputs),
            calls: Vec::new(),
            text: String::with_capacity(32 * inputs),
        }
    }

    pub fn len(&self) -> usize {
        self.inputs.len()
    }

    pub fn is_empty(&self) -> bool {
        self.inputs.is_empty()
    }

    /// Adds an input that only moves the clock.
    pub fn tick(&mut self, time: Time) {
        self.message(time, "", false);
    }

    /// From this time, timers stand still. Messages are still taken.
    pub fn pause_timers(&mut self, time: Time) {
        self.note_feed(time, TimerControl::Pause);
    }

    /// Timers run on, each with the time that it had left.
    pub fn resume_timers(&mut self, time: Time) {
        self.note_feed(time, TimerControl::Resume);
    }

    fn note_feed(&mut self, time: Time, feed: TimerControl) {
        self.tick(time);
        self.inputs.iter_mut().rev().take(1).for_each(|input| input.timer_control = Some(feed));
    }

    /// Begins a message. [`address`](Self::address) and [`call`](Self::call) add to it.
    #[inline]
    pub fn message(&mut self, time: Time, topic: &str, retained: bool) {
        let (addresses, calls) = (self.addresses.len(), self.calls.len());
        let topic = self.store(topic);
        self.inputs.push(Input {
            time,
            retained,
            timer_control: None,
            topic,
            addresses: addresses..addresses,
            calls: calls..calls,
        });
    }

    /// Injects goals into an instance, which is made if it is new. The global instance comes
    /// first, and no instance comes twice in a message.
    #[inline]
    pub fn address(&mut self, unit: UnitId, key: &str, goals: impl IntoIterator<Item = GoalId>) {
        let first_task = self.tasks.len();
        self.tasks.extend(goals);
        let (key_hash, key) = (Text::hash_of(key), self.store(key));
        self.addresses.push(Address { unit, key_hash, key, tasks: first_task..self.tasks.len() });
        if let Some(input) = self.inputs.last_mut() {
            input.addresses.end = self.addresses.len();
        }
    }

    /// Injects a ground goal into the user's clauses.
    pub fn call(&mut self, predicate: PredicateId, args: Vec<Term>) {
        self.calls.push(Call { predicate, args });
        if let Some(input) = self.inputs.last_mut() {
            input.calls.end = self.calls.len();
        }
    }

    #[inline]
    fn store(&mut self, text: &str) -> Range<usize> {
        self.text.push_str(text);
        self.text.len() - text.len()..self.text.len()
    }

    pub(crate) fn topic(&self, input: &Input) -> &str {
        &self.text[input.topic.clone()]
    }

    pub(crate) fn addresses(&self, input: &Input) -> &[Address] {
        &self.addresses[input.addresses.clone()]
    }

    pub(crate) fn calls(&self, input: &Input) -> &[Call] {
        &self.calls[input.calls.clone()]
    }

    pub(crate) fn key(&self, address: &Address) -> &str {
        &self.text[address.key.clone()]
    }

    pub(crate) fn tasks(&self, address: &Address) -> &[GoalId] {
        &self.tasks[address.tasks.clone()]
    }
}
