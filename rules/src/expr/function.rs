//! The scalar functions of expressions, and the operators that are evaluated like them.

use std::borrow::Cow;

use super::evaluate::compare;
use super::{Expr, Inputs, Value, numeric, text};
use crate::condition::Comparison;
use crate::term::Number;

/// A function of single values. The parser has checked the number of its arguments.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ScalarFunction {
    /// `abs(X)`
    Abs,
    /// `round(X)`, with a half rounded away from zero.
    Round,
    /// `floor(X)`
    Floor,
    /// `ceil(X)`
    Ceil,
    /// `sqrt(X)`
    Sqrt,
    /// `pow(X, Y)`
    Pow,
    /// `min(A, B)`
    Min,
    /// `max(A, B)`
    Max,
    /// `A mod B`
    Modulo,
    /// `bit(X, N)`
    Bit,
    /// `A & B`
    BitAnd,
    /// `X in A..B`
    InRange,
    /// `X in [A, B, …]`
    InSet,
    /// `contains(T, PART)`
    Contains,
    /// `starts_with(T, PART)`
    StartsWith,
    /// `ends_with(T, PART)`
    EndsWith,
    /// `lower(T)`
    Lower,
    /// `number(T)`
    Number,
    /// `split(T, SEPARATOR)[N]`
    Split,
    /// `has(X)`, for an X that is not a path in a payload.
    Has,
}

impl ScalarFunction {
    /// Whether the result is true or false.
    pub(super) fn gives_truth(self) -> bool {
        use ScalarFunction as F;
        match self {
            F::Bit | F::InRange | F::InSet | F::Contains | F::StartsWith | F::EndsWith | F::Has => {
                true
            }
            F::Abs | F::Round | F::Floor | F::Ceil | F::Sqrt | F::Pow | F::Min | F::Max => false,
            F::Modulo | F::BitAnd | F::Lower | F::Number | F::Split => false,
        }
    }

    /// Evaluates the arguments, and applies the function to them.
    pub(super) fn apply<'a, L, I: Inputs<'a, L>>(
        self,
        args: &'a [Expr<L>],
        inputs: I,
    ) -> Option<Value<'a>> {
        let value = |index: usize| args.get(index)?.value(inputs);
        let number = |index: usize| args.get(index)?.number(inputs);
        let whole = |index: usize| numeric::whole(number(index)?);
        let text = |index: usize| value(index).map(text::of);
        Some(match self {
            Self::Abs => Value::Number(numeric::abs(number(0)?)?),
            Self::Round => Value::Number(numeric::to_integer(number(0)?, f64::round)),
            Self::Floor => Value::Number(numeric::to_integer(number(0)?, f64::floor)),
            Self::Ceil => Value::Number(numeric::to_integer(number(0)?, f64::ceil)),
            Self::Sqrt => Value::Number(Number::finite(number(0)?.as_f64().sqrt())?),
            Self::Pow => Value::Number(numeric::pow(number(0)?, number(1)?)?),
            Self::Min => Value::Number(std::cmp::min_by(number(0)?, number(1)?, numeric::order)),
            Self::Max => Value::Number(std::cmp::max_by(number(0)?, number(1)?, numeric::order)),
            Self::Modulo => Value::Number(number(0)?.modulo(number(1)?)?),
            Self::Bit => Value::Bool(whole(0)?.checked_shr(whole(1)?.try_into().ok()?)? & 1 == 1),
            Self::BitAnd => Value::Number(Number::Int(whole(0)? & whole(1)?)),
            Self::InRange => {
                let tested = value(0)?;
                let holds = |comparison, end| compare::<L, I>(&tested, comparison, &*value(end)?);
                match (holds(Comparison::AtLeast, 1), holds(Comparison::AtMost, 2)) {
                    (Some(false), _) | (_, Some(false)) => Value::Bool(false),
                    (above, below) => Value::Bool(above? && below?),
                }
            }
            Self::InSet => Value::Bool(is_in_set(&*value(0)?, args.get(1..)?, inputs)?),
            Self::Contains => Value::Bool(text(0)?.contains(&*text(1)?)),
            Self::StartsWith => Value::Bool(text(0)?.starts_with(&*text(1)?)),
            Self::EndsWith => Value::Bool(text(0)?.ends_with(&*text(1)?)),
            Self::Lower => Value::Text(text::lower(text(0)?)),
            Self::Number => Value::Number(match &*value(0)? {
                Value::Text(text) => text::first_number(text)?,
                Value::Number(number) => *number,
                Value::Bool(truth) if I::BOOLEANS_ARE_NUMBERS => Number::Int((*truth).into()),
                Value::Bool(_) => return None,
            }),
            Self::Split => {
                Value::Text(text::piece(text(0)?, &text(1)?, whole(2)?.try_into().ok()?)?)
            }
            Self::Has => Value::Bool(value(0).is_some()),
        })
    }
}

/// Evaluates `tested == A or tested == B or …`.
fn is_in_set<'a, L, I: Inputs<'a, L>>(
    tested: &Value<'_>,
    members: &'a [Expr<L>],
    inputs: I,
) -> Option<bool> {
    let equals = |member: Cow<'a, Value<'a>>| compare::<L, I>(tested, Comparison::Equal, &member);
    let mut outcome = Some(false);
    for member in members {
        match member.value(inputs).and_then(equals) {
            Some(true) => return Some(true),
            Some(false) => {}
            None => outcome = None,
        }
    }
    outcome
}
