//! Evaluates expressions in three-valued (Kleene) logic, where `None` means unknown.

use std::borrow::Cow;

use super::{Expr, Value};
use crate::condition::Comparison;
use crate::term::Number;

/// Gives the leaves of an expression their values.
pub trait Inputs<'a, L>: Copy {
    /// Whether true and false count as 1 and 0 in arithmetic.
    const BOOLEANS_ARE_NUMBERS: bool;

    /// Returns the value of a leaf, or `None` if it is unknown.
    fn read(self, leaf: &'a L) -> Option<Cow<'a, Value<'a>>>;
}

/// The inputs of an expression that has no leaves.
#[derive(Clone, Copy)]
struct NoInputs;

impl<'a, L> Inputs<'a, L> for NoInputs {
    const BOOLEANS_ARE_NUMBERS: bool = false;

    fn read(self, _: &'a L) -> Option<Cow<'a, Value<'a>>> {
        None
    }
}

impl<L> Expr<L> {
    /// The value, if there are no leaves and it is known.
    pub fn constant(&self) -> Option<Cow<'_, Value<'_>>> {
        if self.is_constant() { self.value(NoInputs) } else { None }
    }

    /// Evaluates to a truth value. Comparing a leaf with a constant, the usual case, is inlined.
    #[inline(always)]
    pub fn truth<'a, I: Inputs<'a, L>>(&'a self, inputs: I) -> Option<bool> {
        if let Expr::Compare(comparison, pair) = self
            && let [Expr::Leaf(leaf), Expr::Constant(constant)] = &**pair
        {
            return compare::<L, I>(&*inputs.read(leaf)?, *comparison, constant);
        }
        self.value(inputs)?.as_bool()
    }

    /// Evaluates to a value.
    pub fn value<'a, I: Inputs<'a, L>>(&'a self, inputs: I) -> Option<Cow<'a, Value<'a>>> {
        let value = match self {
            Expr::Constant(value) => return Some(Cow::Borrowed(value)),
            Expr::Leaf(leaf) => return inputs.read(leaf),
            Expr::Arithmetic(operator, pair) => {
                let [left, right] = &**pair;
                Value::Number(left.number(inputs)?.apply(*operator, right.number(inputs)?)?)
            }
            Expr::Compare(comparison, pair) => {
                let [left, right] = &**pair;
                let left = left.value(inputs)?;
                Value::Bool(compare::<L, I>(&left, *comparison, &*right.value(inputs)?)?)
            }
            Expr::Not(operand) => Value::Bool(!operand.truth(inputs)?),
            Expr::And(all) => Value::Bool(junction(false, all, inputs)?),
            Expr::Or(any) => Value::Bool(junction(true, any, inputs)?),
            Expr::Call(function, args) => function.apply(args, inputs)?,
            Expr::Matches(text, pattern) => {
                Value::Bool(pattern.is_match(&super::text::of(text.value(inputs)?)))
            }
        };
        Some(Cow::Owned(value))
    }

    pub(super) fn number<'a, I: Inputs<'a, L>>(&'a self, inputs: I) -> Option<Number> {
        match &*self.value(inputs)? {
            Value::Bool(truth) if I::BOOLEANS_ARE_NUMBERS => Some(Number::Int((*truth).into())),
            value => value.as_number(),
        }
    }
}

/// Compares two values. Where booleans are numbers, one can be compared with any number.
#[inline(always)]
pub(super) fn compare<'a, L, I: Inputs<'a, L>>(
    left: &Value<'_>,
    comparison: Comparison,
    right: &Value<'_>,
) -> Option<bool> {
    if I::BOOLEANS_ARE_NUMBERS {
        let ordering = match (left, right) {
            (Value::Bool(truth), other) if let Some(number) = other.as_number() => {
                Number::Int((*truth).into()).compare(number)
            }
            (other, Value::Bool(truth)) if let Some(number) = other.as_number() => {
                number.compare(Number::Int((*truth).into()))
            }
            _ => return left.compare(comparison, right),
        };
        return Some(comparison.accepts(ordering));
    }
    left.compare(comparison, right)
}

/// Evaluates an `or` or an `and`. The first operand with the deciding value ends the evaluation:
/// that is true for `or`, and false for `and`.
fn junction<'a, L>(
    deciding: bool,
    operands: &'a [Expr<L>],
    inputs: impl Inputs<'a, L>,
) -> Option<bool> {
    let mut outcome = Some(!deciding);
    for operand in operands {
        match operand.truth(inputs) {
            Some(truth) if truth == deciding => return Some(truth),
            Some(_) => {}
            None => outcome = None,
        }
    }
    outcome
}
