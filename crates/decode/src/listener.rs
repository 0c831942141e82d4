//! Listeners: compiled events, states and values, and what each makes of a message.

use std::borrow::Cow;

use knomes_engine::{Batch, GoalId, ReadingId, StateGoals, ValueGoals};
use knomes_rules::{Inputs, Value};

use crate::Origin;
use crate::condition::{CompiledCondition, MessageView, Operand, Test};
use crate::statistics::MatchCounter;
use crate::text_cache::TextCache;

/// Every instance keeps its values, so a longer text makes a value unknown.
const MAX_VALUE_BYTES: usize = 4096;
/// A reading is only shown, so a longer text is cut.
const MAX_READING_BYTES: usize = 256;

/// A compiled declaration that reads messages.
pub(crate) struct Listener {
    /// The position among the program's listeners.
    pub order: usize,
    pub kind: ListenerKind,
    /// The fields that the instance keeps for its alerts.
    pub readings: Vec<(ReadingId, Operand)>,
    pub counter: MatchCounter,
}

/// A listener's conditions, and the goals that they choose from.
pub(crate) enum ListenerKind {
    Event { when: Option<Test>, occur: GoalId },
    State { when: Test, until: Option<Test>, goals: StateGoals },
    Value { expr: CompiledCondition, goals: ValueGoals },
}

impl Listener {
    /// Gives the instance that was addressed last this listener's goal and data.
    #[inline]
    pub(crate) fn deliver(&self, view: MessageView<'_>, texts: &mut TextCache, batch: &mut Batch) {
        let origin = view.message.origin;
        let (truth, goal) = match &self.kind {
            ListenerKind::Event { .. } if origin.is_retained() => return,
            ListenerKind::Event { when, occur } => {
                let truth = match when {
                    Some(when) => when.truth(view),
                    None => Some(true),
                };
                (truth, if truth == Some(true) { Some(*occur) } else { None })
            }
            ListenerKind::State { when, goals, .. } if origin == Origin::Recalled => {
                let truth = when.truth(view);
                (truth, goals.recall(truth))
            }
            ListenerKind::State { when, until, goals } => {
                let truth = when.truth(view);
                (truth, goals.observe(truth, until.as_ref().and_then(|until| until.truth(view))))
            }
            ListenerKind::Value { expr, goals } => {
                self.deliver_sample(expr, goals, view, texts, batch);
                return;
            }
        };
        self.counter.count(truth);
        if let Some(goal) = goal {
            batch.add_goal(goal);
        }
        if !self.readings.is_empty() {
            self.deliver_readings(truth, view, texts, batch);
        }
    }

    #[inline(never)]
    fn deliver_readings(
        &self,
        truth: Option<bool>,
        view: MessageView<'_>,
        texts: &mut TextCache,
        batch: &mut Batch,
    ) {
        for (id, field) in &self.readings {
            let value = view.read(field).map(shortened);
            if view.message.origin == Origin::Recalled {
                batch.add_first_reading(*id, texts.attribute(value.as_deref()));
            } else if value.is_some() || truth.is_some() {
                // A message that decides nothing leaves the fields that it lacks as they were.
                batch.add_reading(*id, texts.attribute(value.as_deref()));
            }
        }
    }

    #[inline(never)]
    fn deliver_sample(
        &self,
        expr: &CompiledCondition,
        goals: &ValueGoals,
        view: MessageView<'_>,
        texts: &mut TextCache,
        batch: &mut Batch,
    ) {
        let Some(value) = expr.value(view) else {
            self.counter.count(None);
            return;
        };
        let is_too_long = matches!(&*value, Value::Text(text) if text.len() > MAX_VALUE_BYTES);
        let sample = if is_too_long { None } else { Some(&*value) };
        self.counter.count(sample.map(|_| true));
        batch.add_sample(goals.id, texts.attribute(sample));
        batch.add_goal(if view.message.origin == Origin::Recalled {
            goals.recall
        } else {
            goals.sample
        });
    }
}

#[inline]
fn shortened<'a>(value: Cow<'a, Value<'a>>) -> Cow<'a, Value<'a>> {
    match &*value {
        Value::Text(text) if text.len() > MAX_READING_BYTES => {
            let start = &text[..text.floor_char_boundary(MAX_READING_BYTES)];
            Cow::Owned(Value::Text(format!("{start}…").into()))
        }
        Value::Text(_) | Value::Number(_) | Value::Bool(_) => value,
    }
}
