//! What the decoder gives the engine when a message matches an event, a state or a value.

use knomes_rules::{Listener, ListenerKind, Program, Term};

use super::entry_points::{OBSERVE, OCCUR, RECALL, RECALL_SAMPLE, SAMPLE, truth_term};
use super::layout::not_in_network;
use super::{GoalId, Layout};
use crate::types::EvalError;

const TRUTHS: [Option<bool>; 3] = [Some(false), Some(true), None];

/// The goals of one listener, and where its readings go.
#[derive(Debug)]
pub struct CompiledListener {
    /// The goals that the listener's conditions choose from.
    pub goals: ListenerGoals,
    /// Indexed like the listener's readings.
    pub readings: Vec<ReadingId>,
}

/// The goals of a listener, which are of the listener's own kind.
#[derive(Debug, Clone, Copy)]
pub enum ListenerGoals {
    /// The goal for a message that meets the event's condition.
    Event(GoalId),
    /// The goals for each outcome of a state's conditions.
    State(StateGoals),
    /// The goals that take a sample.
    Value(ValueGoals),
}

/// The goals of a state, with `None` where a message says nothing about it.
#[derive(Debug, Clone, Copy, Default)]
pub struct StateGoals {
    /// Indexed by the truth of `until`, and then by that of `when`.
    observe: [[Option<GoalId>; 3]; 3],
    /// Indexed by the truth of `when`.
    recall: [Option<GoalId>; 3],
}

/// The goals of a value on a topic.
#[derive(Debug, Clone, Copy)]
pub struct ValueGoals {
    /// The goal for an ordinary message.
    pub sample: GoalId,
    /// The goal for a retained message that may be older than messages that were already received.
    pub recall: GoalId,
    /// Where either goal finds its sample.
    pub id: SampleId,
}

/// The number of a value among those that take samples from messages.
#[derive(Debug, Clone, Copy)]
pub struct SampleId(pub(crate) u32);

/// The column in which an instance keeps a field that a signal has read.
#[derive(Debug, Clone, Copy)]
pub struct ReadingId(pub(crate) u32);

impl StateGoals {
    /// The goal for an ordinary message. A condition that is unknown or absent is `None`.
    #[inline]
    pub fn observe(&self, when: Option<bool>, until: Option<bool>) -> Option<GoalId> {
        self.observe[position(until)][position(when)]
    }

    /// The goal for a retained message that may be older than messages that were already received.
    #[inline]
    pub fn recall(&self, when: Option<bool>) -> Option<GoalId> {
        self.recall[position(when)]
    }
}

/// The position of a truth value in [`TRUTHS`].
#[inline]
fn position(truth: Option<bool>) -> usize {
    match truth {
        Some(false) => 0,
        Some(true) => 1,
        None => 2,
    }
}

impl Layout {
    /// Gives numbers to the goals of a listener.
    pub(super) fn compile_listener(
        &mut self,
        program: &Program,
        listener: &Listener,
    ) -> Result<CompiledListener, EvalError> {
        let vertex = &listener.vertex;
        let goals = match &listener.kind {
            ListenerKind::Event { .. } => {
                ListenerGoals::Event(self.add_goal(program, OCCUR.goal([vertex.clone()]))?)
            }
            ListenerKind::State { until, has_off_delay, .. } => {
                let hysteresis = match until {
                    None => Hysteresis::None,
                    Some(_) if *has_off_delay => Hysteresis::Delayed,
                    Some(_) => Hysteresis::Immediate,
                };
                ListenerGoals::State(self.state_goals(program, vertex, hysteresis)?)
            }
            ListenerKind::Value { .. } => ListenerGoals::Value(ValueGoals {
                sample: self.add_goal(program, SAMPLE.goal([vertex.clone()]))?,
                recall: self.add_goal(program, RECALL_SAMPLE.goal([vertex.clone()]))?,
                id: SampleId(self.attachments.add_sample(program, vertex)?),
            }),
        };
        let mut readings = Vec::new();
        for reading in &listener.readings {
            let slot = self.value_slot(&reading.vertex);
            readings.push(ReadingId(slot.ok_or_else(|| not_in_network(&reading.vertex))?.column));
        }
        Ok(CompiledListener { goals, readings })
    }

    fn state_goals(
        &mut self,
        program: &Program,
        state: &Term,
        hysteresis: Hysteresis,
    ) -> Result<StateGoals, EvalError> {
        let mut goals = StateGoals::default();
        for when in TRUTHS {
            for until in TRUTHS {
                let relevant = hysteresis.relevant(until);
                if when.is_some() || relevant.is_some() {
                    let goal =
                        OBSERVE.goal([state.clone(), truth_term(when), truth_term(relevant)]);
                    goals.observe[position(until)][position(when)] =
                        Some(self.add_goal(program, goal)?);
                }
            }
            if when.is_some() {
                let goal = RECALL.goal([state.clone(), truth_term(when)]);
                goals.recall[position(when)] = Some(self.add_goal(program, goal)?);
            }
        }
        Ok(goals)
    }
}

/// What a state's `until` does.
#[derive(Clone, Copy)]
enum Hysteresis {
    None,
    Immediate,
    Delayed,
}

impl Hysteresis {
    /// The truth of `until`, or unknown where it changes nothing. That saves goals.
    fn relevant(self, until: Option<bool>) -> Option<bool> {
        match (self, until) {
            (Hysteresis::Delayed, _) | (Hysteresis::Immediate, Some(true)) => until,
            (Hysteresis::None | Hysteresis::Immediate, _) => None,
        }
    }
}
