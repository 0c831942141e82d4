//! Comparison and arithmetic in clauses.

use knomes_rules::{Arithmetic, Comparison, Expression, Function, Number, Term};

use super::Bindings;
use crate::types::{EvalError, EvalErrorKind};

/// Devices often send numbers as text, so text that spells one counts as one.
#[inline]
fn as_number(term: &Term) -> Option<Number> {
    term.as_number().or_else(|| Number::parse(term.as_str()?))
}

pub(crate) fn number(term: &Term) -> Result<Number, EvalError> {
    as_number(term).ok_or_else(|| EvalErrorKind::NotANumber(term.clone()).into())
}

/// A delay in seconds, as microseconds. A negative one is no delay.
pub(crate) fn delay_micros(seconds: &Term) -> Result<i64, EvalError> {
    Ok((number(seconds)?.as_f64() * 1e6).round().max(0.0) as i64)
}

/// Numbers compare by value and atoms by their text. Other terms are only equal or not.
#[inline]
pub(crate) fn compare(comparison: Comparison, left: &Term, right: &Term) -> bool {
    let texts = left.as_str().zip(right.as_str());
    if (texts.is_none() || !comparison.is_equality())
        && let Some((left, right)) = as_number(left).zip(as_number(right))
    {
        return comparison.accepts(left.compare(right));
    }
    (texts.is_some() || comparison.is_equality()) && comparison.accepts(left.cmp(right))
}

pub(crate) fn evaluate(expression: &Expression, bindings: &Bindings) -> Result<Term, EvalError> {
    match expression {
        Expression::Term(term) => bindings.ground(term),
        Expression::Apply(function, operands) => {
            let first = evaluate(&operands[0], bindings)?;
            let second = operands.get(1).map(|operand| evaluate(operand, bindings)).transpose()?;
            apply(*function, &first, second.as_ref().unwrap_or(&first))
        }
    }
}

/// A function of one operand ignores `second`.
pub(crate) fn apply(function: Function, first: &Term, second: &Term) -> Result<Term, EvalError> {
    let (a, b) = (number(first)?, number(second)?);
    let negated = || Number::Int(0).apply(Arithmetic::Subtract, a);
    let whole = |float: f64| float.is_finite().then_some(Number::Int(float as i128));
    let result = match (function, a, b) {
        (Function::Arithmetic(operator), ..) => a.apply(operator, b),
        (Function::Quotient, Number::Int(a), Number::Int(b)) => a.checked_div(b).map(Number::Int),
        (Function::Quotient, ..) => whole(a.as_f64() / b.as_f64()),
        (Function::Modulo, Number::Int(a), Number::Int(b)) => a.checked_rem(b).map(|rest| {
            Number::Int(if rest != 0 && (rest < 0) != (b < 0) { rest + b } else { rest })
        }),
        (Function::Modulo, ..) => {
            Number::finite(a.as_f64() - b.as_f64() * (a.as_f64() / b.as_f64()).floor())
        }
        (Function::Negate, ..) => negated(),
        (Function::Abs, ..) if a.as_f64() < 0.0 => negated(),
        (Function::Round, Number::Float(float), _) => whole(float.round()),
        (Function::Min, ..) if b.compare(a).is_lt() => Some(b),
        (Function::Max, ..) if b.compare(a).is_gt() => Some(b),
        (Function::Abs | Function::Round | Function::Min | Function::Max, ..) => Some(a),
    };
    result.and_then(Number::to_term).ok_or_else(|| EvalErrorKind::NoResult.into())
}
