//! Listeners: compiled events, states and values, and what each makes of a message.

use knomes_engine::{Batch, GoalId, ReadingId, StateGoals, ValueGoals};
use knomes_rules::{Term, Value};

use crate::Origin;
use crate::condition::{CompiledCondition, MessageView, Test};
use crate::fields::FieldSlot;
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
    pub readings: Vec<(ReadingId, FieldSlot)>,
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
        let is_recalled = view.message.origin == Origin::Recalled;
        for (id, slot) in &self.readings {
            let value = view.field(*slot);
            match value {
                Some(Value::Text(text)) if text.len() <= MAX_READING_BYTES && !is_recalled => {
                    batch.add_reading(*id, texts.term(text));
                }
                _ if is_recalled => batch.add_first_reading(*id, &shown_term(value)),
                // A message that decides nothing leaves the fields that it lacks as they were.
                None if truth.is_none() => {}
                _ => batch.add_reading(*id, &shown_term(value)),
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
        match &*value {
            Value::Text(text) if text.len() > MAX_VALUE_BYTES => {
                self.counter.count(None);
                batch.add_sample(goals.id, &Value::to_attribute(None));
            }
            Value::Text(text) => {
                self.counter.count(Some(true));
                batch.add_sample(goals.id, texts.term(text));
            }
            value @ (Value::Number(_) | Value::Bool(_)) => {
                self.counter.count(Some(true));
                batch.add_sample(goals.id, &Value::to_attribute(Some(value)));
            }
        }
        batch.add_goal(if view.message.origin == Origin::Recalled {
            goals.recall
        } else {
            goals.sample
        });
    }
}

/// The term for a reading, with a long text cut short.
#[inline]
fn shown_term(value: Option<&Value<'_>>) -> Term {
    match value {
        Some(Value::Text(text)) if text.len() > MAX_READING_BYTES => {
            Term::text(&format!("{}…", &text[..text.floor_char_boundary(MAX_READING_BYTES)]))
        }
        _ => Value::to_attribute(value),
    }
}
