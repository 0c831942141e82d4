//! The arithmetic of the numeric functions. Integers stay exact, and `None` means unknown.

use std::cmp::Ordering;

use crate::term::Number;

/// Above this size, a float no longer has all the bits of the integer that it stood for.
const MAX_EXACT_FLOAT: f64 = (1u64 << f64::MANTISSA_DIGITS) as f64;

pub(super) fn order(a: &Number, b: &Number) -> Ordering {
    a.compare(*b)
}

pub(super) fn abs(number: Number) -> Option<Number> {
    match number {
        Number::Int(int) => int.checked_abs().map(Number::Int),
        Number::Float(float) => Some(Number::Float(float.abs())),
    }
}

/// Rounds a number. A float that is too large to have a fraction stays a float.
pub(super) fn to_integer(number: Number, round: fn(f64) -> f64) -> Number {
    match number {
        Number::Int(_) => number,
        Number::Float(float) => whole(Number::Float(round(float))).map_or(number, Number::Int),
    }
}

/// The integer that a number equals exactly, as `5.0` does.
pub(super) fn whole(number: Number) -> Option<i128> {
    match number {
        Number::Int(int) => Some(int),
        Number::Float(float) if float.fract() == 0.0 && float.abs() <= MAX_EXACT_FLOAT => {
            Some(float as i128)
        }
        Number::Float(_) => None,
    }
}

pub(super) fn pow(base: Number, exponent: Number) -> Option<Number> {
    match (base, exponent) {
        (Number::Int(-1), Number::Int(exponent)) => Some(Number::Int(1 - 2 * (exponent & 1))),
        (Number::Int(0 | 1), Number::Int(1..)) => Some(base),
        (Number::Int(base), Number::Int(exponent @ 0..)) => {
            base.checked_pow(exponent.try_into().ok()?).map(Number::Int)
        }
        _ => Number::finite(base.as_f64().powf(exponent.as_f64())),
    }
}
