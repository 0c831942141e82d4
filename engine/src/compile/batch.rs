//! A batch of inputs, decoded to goals and packed into shared buffers, so that adding an input
//! needs no allocation of its own.

use std::ops::Range;

use knomes_rules::{Atom, PredicateId, Term, Text, UnitId};

use super::{GoalId, ReadingId, SampleId};
use crate::types::Time;

/// The space to reserve for the topic and the key of one message.
const TYPICAL_TEXT_BYTES: usize = 32;

/// Inputs in arrival order. Its goals belong to one [`Rulebook`](super::Rulebook).
#[derive(Default)]
pub struct Batch {
    pub(crate) inputs: Vec<BatchInput>,
    addresses: Vec<Address>,
    goals: Vec<GoalId>,
    data: Vec<Datum>,
    /// The terms of data that count references.
    counted_terms: Vec<Term>,
    pub(crate) calls: Vec<ClauseCall>,
    /// Each new offset of the system clock, with the index of the input from which it applies.
    pub(crate) clock_steps: Vec<(usize, i64)>,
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
    data: Range<usize>,
}

/// Something that was read from a payload, to store in an instance before its goals run.
#[derive(Clone, Copy)]
pub(crate) struct Datum {
    pub target: DatumTarget,
    value: PackedTerm,
}

/// A term in a form that can be copied and dropped at no cost.
#[derive(Clone, Copy)]
enum PackedTerm {
    Atom(Atom),
    Int(i64),
    Float(f64),
    /// An index into [`Batch::counted_terms`].
    Counted(usize),
}

/// Where a [`Datum`] goes.
#[derive(Clone, Copy)]
pub(crate) enum DatumTarget {
    Sample(SampleId),
    Reading(ReadingId),
    /// A reading that counts only if the instance has none yet.
    FirstReading(ReadingId),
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
            data: Vec::with_capacity(inputs),
            counted_terms: Vec::new(),
            calls: Vec::new(),
            clock_steps: Vec::new(),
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
        self.begin_address(unit, key);
        for goal in goals {
            self.add_goal(goal);
        }
    }

    /// Does the same as [`address`](Self::address), with no goals yet.
    #[doc(hidden)]
    #[inline]
    pub fn begin_address(&mut self, unit: UnitId, key: &str) {
        let goals = self.goals.len()..self.goals.len();
        let data = self.data.len()..self.data.len();
        let key_hash = Text::hash_of(key);
        let key = self.store_text(key);
        self.addresses.push(Address { unit, key_hash, key, goals, data });
        if let Some(input) = self.inputs.last_mut() {
            input.addresses.end = self.addresses.len();
        }
    }

    /// Adds a goal for the instance that was addressed last.
    #[doc(hidden)]
    #[inline]
    pub fn add_goal(&mut self, goal: GoalId) {
        self.goals.push(goal);
        if let Some(address) = self.addresses.last_mut() {
            address.goals.end = self.goals.len();
        }
    }

    /// Gives the instance that was addressed last the sample that one of its goals takes.
    #[doc(hidden)]
    #[inline]
    pub fn add_sample(&mut self, id: SampleId, value: &Term) {
        self.add_datum(DatumTarget::Sample(id), value);
    }

    /// Gives the instance that was addressed last a field that one of its signals has read.
    #[doc(hidden)]
    #[inline(always)]
    pub fn add_reading(&mut self, id: ReadingId, value: &Term) {
        self.add_datum(DatumTarget::Reading(id), value);
    }

    /// Like [`add_reading`](Self::add_reading), but an earlier reading is not replaced.
    #[doc(hidden)]
    pub fn add_first_reading(&mut self, id: ReadingId, value: &Term) {
        self.add_datum(DatumTarget::FirstReading(id), value);
    }

    #[inline(always)]
    fn add_datum(&mut self, target: DatumTarget, value: &Term) {
        let value = match *value {
            Term::Atom(atom) => PackedTerm::Atom(atom),
            Term::Int(int) => PackedTerm::Int(int),
            Term::Float(float) => PackedTerm::Float(float),
            Term::Text(_) | Term::Compound(_) | Term::Var(_) => {
                self.counted_terms.push(value.clone());
                PackedTerm::Counted(self.counted_terms.len() - 1)
            }
        };
        self.data.push(Datum { target, value });
        if let Some(address) = self.addresses.last_mut() {
            address.data.end = self.data.len();
        }
    }

    /// From the next input on, the system clock is this far ahead of the inputs' times. Schedules
    /// follow the system clock.
    #[doc(hidden)]
    pub fn set_clock_offset(&mut self, micros: i64) {
        self.clock_steps.pop_if(|(input, _)| *input == self.inputs.len());
        self.clock_steps.push((self.inputs.len(), micros));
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

    pub(crate) fn data(&self, address: &Address) -> &[Datum] {
        &self.data[address.data.clone()]
    }

    /// Puts the datum's value into `place`.
    #[inline(always)]
    pub(crate) fn copy_datum(&self, datum: &Datum, place: &mut Term) {
        match datum.value {
            PackedTerm::Atom(atom) => *place = Term::Atom(atom),
            PackedTerm::Int(int) => *place = Term::Int(int),
            PackedTerm::Float(float) => *place = Term::Float(float),
            PackedTerm::Counted(index) => place.clone_from(&self.counted_terms[index]),
        }
    }
}
