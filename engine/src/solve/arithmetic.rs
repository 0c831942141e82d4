//! Comparison and arithmetic in clauses. All three evaluators use these functions.

use knomes_rules::{Arithmetic, Comparison, Expression, Function, Number, Term};

use super::Bindings;
use crate::types::{EvalError, EvalErrorKind, MICROS_PER_SECOND};

/// Devices often send numbers as text, so text that spells a number counts as that number.
#[inline]
fn as_number(term: &Term) -> Option<Number> {
    term.as_number().or_else(|| Number::parse(term.as_str()?))
}

/// The number that a term is or spells. Any other term is an error.
pub(crate) fn number(term: &Term) -> Result<Number, EvalError> {
    as_number(term).ok_or_else(|| EvalErrorKind::NotANumber(term.clone()).into())
}

/// Converts a delay from seconds to microseconds. A negative delay becomes zero.
pub(crate) fn delay_micros(seconds: &Term) -> Result<i64, EvalError> {
    Ok((number(seconds)?.as_f64() * MICROS_PER_SECOND).round().max(0.0) as i64)
}

/// Numbers compare by value, and texts alphabetically. Other terms are only equal or not equal.
///
/// Text that spells a number compares as that number, except in a test of two texts for equality.
#[inline]
pub(crate) fn compare(comparison: Comparison, left: &Term, right: &Term) -> bool {
    let are_texts = left.as_str().is_some() && right.as_str().is_some();
    if (!are_texts || !comparison.is_equality())
        && let Some(left) = as_number(left)
        && let Some(right) = as_number(right)
    {
        return comparison.accepts(left.compare(right));
    }
    (are_texts || comparison.is_equality()) && comparison.accepts(left.cmp(right))
}

/// The value of an expression, all of whose variables must be bound.
pub(crate) fn evaluate(expression: &Expression, bindings: &Bindings) -> Result<Term, EvalError> {
    match expression {
        Expression::Term(term) => bindings.ground(term),
        Expression::Apply(function, operands) => {
            let first = evaluate(&operands[0], bindings)?;
            match operands.get(1) {
                Some(second) => apply(*function, &first, &evaluate(second, bindings)?),
                None => apply(*function, &first, &first),
            }
        }
    }
}

/// Applies a function. For a function of one operand, pass that operand twice.
pub(crate) fn apply(function: Function, first: &Term, second: &Term) -> Result<Term, EvalError> {
    let a = number(first)?;
    let b = number(second)?;
    let result = match function {
        Function::Arithmetic(operator) => a.apply(operator, b),
        Function::Quotient => quotient(a, b),
        Function::Modulo => a.clause_modulo(b),
        Function::Negate => negate(a),
        Function::Abs if a.as_f64() < 0.0 => negate(a),
        Function::Abs => Some(a),
        Function::Round => match a {
            Number::Int(_) => Some(a),
            Number::Float(float) => truncate(float.round()),
        },
        Function::Min => Some(if b.compare(a).is_lt() { b } else { a }),
        Function::Max => Some(if b.compare(a).is_gt() { b } else { a }),
    };
    result.and_then(Number::to_term).ok_or_else(|| EvalErrorKind::NoResult.into())
}

fn negate(number: Number) -> Option<Number> {
    Number::Int(0).apply(Arithmetic::Subtract, number)
}

fn truncate(float: f64) -> Option<Number> {
    if float.is_finite() { Some(Number::Int(float as i128)) } else { None }
}

/// Division that rounds towards zero.
fn quotient(dividend: Number, divisor: Number) -> Option<Number> {
    if let (Number::Int(dividend), Number::Int(divisor)) = (dividend, divisor) {
        return dividend.checked_div(divisor).map(Number::Int);
    }
    truncate(dividend.as_f64() / divisor.as_f64())
}
