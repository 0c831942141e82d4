//! Numbers as payloads and clauses both see them: integers stay exact.

use std::cmp::Ordering;

use super::Term;
use crate::condition::Arithmetic;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Number {
    /// Wide enough for signed and unsigned 64-bit values alike.
    Int(i128),
    /// Always finite.
    Float(f64),
}

impl Number {
    /// The number that `text` spells, if any. `nan` and `inf` spell none.
    pub fn parse(text: &str) -> Option<Number> {
        let text = text.trim();
        text.parse().ok().map(Number::Int).or_else(|| Number::finite(text.parse().ok()?))
    }

    pub fn finite(float: f64) -> Option<Number> {
        float.is_finite().then_some(Number::Float(float))
    }

    pub fn as_f64(self) -> f64 {
        match self {
            Number::Int(int) => int as f64,
            Number::Float(float) => float,
        }
    }

    /// `None` for an integer that does not fit in 64 bits.
    pub fn to_term(self) -> Option<Term> {
        match self {
            Number::Int(int) => int.try_into().ok().map(Term::Int),
            Number::Float(float) => Some(Term::Float(float)),
        }
    }

    #[inline]
    pub fn compare(self, other: Number) -> Ordering {
        let rounded = || self.as_f64().partial_cmp(&other.as_f64()).unwrap_or(Ordering::Equal);
        match (self, other) {
            (Number::Int(a), Number::Int(b)) => a.cmp(&b),
            (Number::Float(_), Number::Float(_)) => rounded(),
            // Rounding can make an integer meet a float, but never pass it.
            (Number::Int(a), Number::Float(b)) => rounded().then_with(|| a.cmp(&(b as i128))),
            (Number::Float(_), Number::Int(_)) => other.compare(self).reverse(),
        }
    }

    /// `None` on overflow or division by zero. A quotient is an integer only if it is exact.
    pub fn apply(self, operator: Arithmetic, other: Number) -> Option<Number> {
        if let (Number::Int(a), Number::Int(b)) = (self, other) {
            match operator {
                Arithmetic::Add => return a.checked_add(b).map(Number::Int),
                Arithmetic::Subtract => return a.checked_sub(b).map(Number::Int),
                Arithmetic::Multiply => return a.checked_mul(b).map(Number::Int),
                Arithmetic::Divide if a.checked_rem(b)? == 0 => return Some(Number::Int(a / b)),
                Arithmetic::Divide => {}
            }
        }
        let (a, b) = (self.as_f64(), other.as_f64());
        Number::finite(match operator {
            Arithmetic::Add => a + b,
            Arithmetic::Subtract => a - b,
            Arithmetic::Multiply => a * b,
            Arithmetic::Divide => a / b,
        })
    }
}
