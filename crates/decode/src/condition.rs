//! Evaluates conditions in three-valued logic.

use std::borrow::Cow;

use knomes_rules::{Arithmetic, Comparison, Condition, Field, Number};

use crate::fields::FieldSlot;
use crate::matcher::Message;
use crate::payload::Found;
use crate::topics::level;
use crate::value::Value;

/// A [`Condition`] whose fields have their slots.
pub(crate) enum Expression {
    Constant(Value<'static>),
    Field(FieldSlot),
    Level(usize),
    Now,
    Retained,
    Arithmetic(Arithmetic, Box<[Expression; 2]>),
    Compare(Comparison, Box<[Expression; 2]>),
    Not(Box<Expression>),
    /// `or` if the deciding value is true, and `and` if it is false.
    Junction {
        deciding: bool,
        operands: Vec<Expression>,
    },
}

/// A message whose payload has been read.
#[derive(Clone, Copy)]
pub(crate) struct Facts<'a> {
    pub message: &'a Message<'a>,
    pub found: &'a Found<'a>,
}

impl<'a> Facts<'a> {
    #[inline]
    fn field(self, slot: FieldSlot) -> Option<&'a Value<'a>> {
        self.found.iter().rfind(|(found, _)| *found == slot)?.1.as_ref()
    }
}

impl Expression {
    pub(crate) fn new(
        condition: &Condition,
        slot_of: &mut impl FnMut(&Field) -> FieldSlot,
    ) -> Expression {
        let mut inner = |operand: &Condition| Expression::new(operand, slot_of);
        match condition {
            Condition::Number(number) => Expression::Constant(Value::Number(*number)),
            Condition::Bool(truth) => Expression::Constant(Value::Bool(*truth)),
            Condition::Text(text) => Expression::Constant(Value::Text(text.clone().into())),
            Condition::Field(field) => Expression::Field(slot_of(field)),
            Condition::Level(position) => Expression::Level(*position),
            Condition::Now => Expression::Now,
            Condition::Retained => Expression::Retained,
            Condition::Arithmetic(operator, pair) => {
                Expression::Arithmetic(*operator, Box::new(pair.each_ref().map(inner)))
            }
            Condition::Compare(comparison, pair) => {
                Expression::Compare(*comparison, Box::new(pair.each_ref().map(inner)))
            }
            Condition::Not(operand) => Expression::Not(Box::new(inner(operand))),
            Condition::And(all) => {
                Expression::Junction { deciding: false, operands: all.iter().map(inner).collect() }
            }
            Condition::Or(any) => {
                Expression::Junction { deciding: true, operands: any.iter().map(inner).collect() }
            }
        }
    }

    #[inline(always)]
    pub(crate) fn truth(&self, facts: Facts<'_>) -> Option<bool> {
        match self {
            Expression::Compare(comparison, pair)
                if let [Expression::Field(slot), Expression::Constant(constant)] = &**pair =>
            {
                facts.field(*slot)?.compare(*comparison, constant)
            }
            _ => self.general_truth(facts),
        }
    }

    fn general_truth(&self, facts: Facts<'_>) -> Option<bool> {
        match self {
            Expression::Compare(comparison, pair) => {
                pair[0].value(facts)?.compare(*comparison, &*pair[1].value(facts)?)
            }
            Expression::Not(operand) => operand.truth(facts).map(|truth| !truth),
            Expression::Junction { deciding, operands } => {
                let mut outcome = Some(!deciding);
                for operand in operands {
                    match operand.truth(facts) {
                        Some(truth) if truth == *deciding => return Some(truth),
                        Some(_) => {}
                        None => outcome = None,
                    }
                }
                outcome
            }
            _ => self.value(facts)?.as_bool(),
        }
    }

    #[inline]
    pub(crate) fn value<'a>(&'a self, facts: Facts<'a>) -> Option<Cow<'a, Value<'a>>> {
        match self {
            Expression::Constant(value) => Some(Cow::Borrowed(value)),
            Expression::Field(slot) => facts.field(*slot).map(Cow::Borrowed),
            _ => self.computed(facts).map(Cow::Owned),
        }
    }

    fn computed<'a>(&self, facts: Facts<'a>) -> Option<Value<'a>> {
        Some(match self {
            Expression::Level(position) => level_value(level(facts.message.topic, *position)?),
            Expression::Retained => Value::Bool(facts.message.origin.is_retained()),
            Expression::Now => Value::Number(Number::Float(facts.message.time.as_seconds())),
            Expression::Arithmetic(operator, pair) => {
                let [left, right] =
                    pair.each_ref().map(|operand| operand.value(facts)?.as_number());
                Value::Number(left?.apply(*operator, right?)?)
            }
            _ => Value::Bool(self.truth(facts)?),
        })
    }
}

/// A level that is an integer as it is usually written is that number, so `plant/7` meets `pump(7)`.
fn level_value(level: &str) -> Value<'_> {
    match level.parse::<i64>() {
        Ok(int) if int.to_string() == level => Value::Number(Number::Int(int.into())),
        _ => Value::Text(level.into()),
    }
}
