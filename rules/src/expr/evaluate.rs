//! Evaluates expressions in three-valued (Kleene) logic, where `None` means unknown.

use std::borrow::Cow;

use super::{Expr, Value};
use crate::term::Number;

/// Gives the leaves of an expression their values.
pub trait Inputs<'a, L>: Copy {
    /// Whether true and false count as 1 and 0 in arithmetic.
    const BOOLEANS_ARE_NUMBERS: bool;

    /// Returns the value of a leaf, or `None` if it is unknown.
    fn read(self, leaf: &'a L) -> Option<Cow<'a, Value<'a>>>;
}

impl<L> Expr<L> {
    /// Evaluates to a truth value. Comparing a leaf with a constant, the usual case, is inlined.
    #[inline(always)]
    pub fn truth<'a>(&'a self, inputs: impl Inputs<'a, L>) -> Option<bool> {
        if let Expr::Compare(comparison, pair) = self
            && let [Expr::Leaf(leaf), Expr::Constant(constant)] = &**pair
        {
            return inputs.read(leaf)?.compare(*comparison, constant);
        }
        self.value(inputs)?.as_bool()
    }

    /// Evaluates to a value.
    pub fn value<'a>(&'a self, inputs: impl Inputs<'a, L>) -> Option<Cow<'a, Value<'a>>> {
        let value = match self {
            Expr::Constant(value) => return Some(Cow::Borrowed(value)),
            Expr::Leaf(leaf) => return inputs.read(leaf),
            Expr::Arithmetic(operator, pair) => {
                let [left, right] = &**pair;
                Value::Number(left.number(inputs)?.apply(*operator, right.number(inputs)?)?)
            }
            Expr::Compare(comparison, pair) => {
                let [left, right] = &**pair;
                Value::Bool(left.value(inputs)?.compare(*comparison, &*right.value(inputs)?)?)
            }
            Expr::Not(operand) => Value::Bool(!operand.truth(inputs)?),
            Expr::And(all) => Value::Bool(junction(false, all, inputs)?),
            Expr::Or(any) => Value::Bool(junction(true, any, inputs)?),
        };
        Some(Cow::Owned(value))
    }

    fn number<'a, I: Inputs<'a, L>>(&'a self, inputs: I) -> Option<Number> {
        match &*self.value(inputs)? {
            Value::Bool(truth) if I::BOOLEANS_ARE_NUMBERS => Some(Number::Int((*truth).into())),
            value => value.as_number(),
        }
    }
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
