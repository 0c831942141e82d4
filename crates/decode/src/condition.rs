//! Evaluates conditions in three-valued (Kleene) logic, where `None` means unknown.

use std::borrow::Cow;

use knomes_rules::{Arithmetic, Comparison, Condition, Field, Number, Value, level_as_integer};

use crate::Message;
use crate::fields::{FieldSlot, FieldValues};
use crate::topics::level;

/// A [`Condition`] whose fields have been resolved to slots.
pub(crate) enum CompiledCondition {
    Constant(Value<'static>),
    Field(FieldSlot),
    Level(usize),
    Now,
    Retained,
    Arithmetic(Arithmetic, Box<[CompiledCondition; 2]>),
    Compare(Comparison, Box<[CompiledCondition; 2]>),
    Not(Box<CompiledCondition>),
    /// An `or` or an `and`. The first operand with the deciding value ends the evaluation: that is
    /// true for `or`, and false for `and`.
    Junction {
        deciding: bool,
        operands: Vec<CompiledCondition>,
    },
}

/// A message with the fields that were read from its payload. Conditions are evaluated on this.
#[derive(Clone, Copy)]
pub(crate) struct MessageView<'a> {
    pub message: &'a Message<'a>,
    pub values: &'a FieldValues<'a>,
}

impl<'a> MessageView<'a> {
    /// Returns a field's value, or `None` if it is unknown.
    #[inline]
    pub(crate) fn field(self, slot: FieldSlot) -> Option<&'a Value<'a>> {
        let (_, value) = self.values.iter().rfind(|(found, _)| *found == slot)?;
        value.as_ref()
    }
}

impl CompiledCondition {
    pub(crate) fn new(
        condition: &Condition,
        slot_of: &mut impl FnMut(&Field) -> FieldSlot,
    ) -> CompiledCondition {
        let mut compile = |operand: &Condition| Self::new(operand, slot_of);
        match condition {
            Condition::Number(number) => Self::Constant(Value::Number(*number)),
            Condition::Bool(truth) => Self::Constant(Value::Bool(*truth)),
            Condition::Text(text) => Self::Constant(Value::Text(text.clone().into())),
            Condition::Field(field) => Self::Field(slot_of(field)),
            Condition::Level(position) => Self::Level(*position),
            Condition::Now => Self::Now,
            Condition::Retained => Self::Retained,
            Condition::Arithmetic(operator, pair) => {
                Self::Arithmetic(*operator, Box::new(pair.each_ref().map(compile)))
            }
            Condition::Compare(comparison, pair) => {
                Self::Compare(*comparison, Box::new(pair.each_ref().map(compile)))
            }
            Condition::Not(operand) => Self::Not(Box::new(compile(operand))),
            Condition::And(all) => {
                Self::Junction { deciding: false, operands: all.iter().map(compile).collect() }
            }
            Condition::Or(any) => {
                Self::Junction { deciding: true, operands: any.iter().map(compile).collect() }
            }
        }
    }

    /// Evaluates to a truth value. Comparing a field with a constant, the usual case, is inlined.
    #[inline(always)]
    pub(crate) fn truth(&self, view: MessageView<'_>) -> Option<bool> {
        if let Self::Compare(comparison, pair) = self
            && let [Self::Field(slot), Self::Constant(constant)] = &**pair
        {
            return view.field(*slot)?.compare(*comparison, constant);
        }
        self.general_truth(view)
    }

    fn general_truth(&self, view: MessageView<'_>) -> Option<bool> {
        match self {
            Self::Compare(comparison, pair) => {
                let [left, right] = &**pair;
                left.value(view)?.compare(*comparison, &*right.value(view)?)
            }
            Self::Not(operand) => operand.truth(view).map(|truth| !truth),
            Self::Junction { deciding, operands } => {
                let mut outcome = Some(!deciding);
                for operand in operands {
                    match operand.truth(view) {
                        Some(truth) if truth == *deciding => return Some(truth),
                        Some(_) => {}
                        None => outcome = None,
                    }
                }
                outcome
            }
            Self::Constant(_)
            | Self::Field(_)
            | Self::Level(_)
            | Self::Now
            | Self::Retained
            | Self::Arithmetic(..) => self.value(view)?.as_bool(),
        }
    }

    /// Evaluates to a value. Constants and fields, the usual cases, are inlined and not copied.
    #[inline]
    pub(crate) fn value<'a>(&'a self, view: MessageView<'a>) -> Option<Cow<'a, Value<'a>>> {
        match self {
            Self::Constant(value) => Some(Cow::Borrowed(value)),
            Self::Field(slot) => view.field(*slot).map(Cow::Borrowed),
            Self::Level(_)
            | Self::Now
            | Self::Retained
            | Self::Arithmetic(..)
            | Self::Compare(..)
            | Self::Not(_)
            | Self::Junction { .. } => self.computed_value(view).map(Cow::Owned),
        }
    }

    fn computed_value<'a>(&self, view: MessageView<'a>) -> Option<Value<'a>> {
        Some(match self {
            Self::Constant(value) => value.clone(),
            Self::Field(slot) => view.field(*slot)?.clone(),
            Self::Level(position) => level_value(level(view.message.topic, *position)?),
            Self::Retained => Value::Bool(view.message.origin.is_retained()),
            Self::Now => Value::Number(Number::Float(view.message.time.as_seconds())),
            Self::Arithmetic(operator, pair) => {
                let [left, right] = &**pair;
                let left = left.value(view)?.as_number()?;
                let right = right.value(view)?.as_number()?;
                Value::Number(left.apply(*operator, right)?)
            }
            Self::Compare(..) | Self::Not(_) | Self::Junction { .. } => {
                Value::Bool(self.truth(view)?)
            }
        })
    }
}

/// Returns a topic level as a value. A level such as `7` is that number.
fn level_value(level: &str) -> Value<'_> {
    match level_as_integer(level) {
        Some(int) => Value::Number(Number::Int(int.into())),
        None => Value::Text(level.into()),
    }
}
