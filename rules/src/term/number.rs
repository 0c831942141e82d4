//! Numbers and their arithmetic, for payloads and clauses alike. Integers stay exact.

use std::cmp::Ordering;

use super::Term;

/// A binary arithmetic operator.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Arithmetic {
    /// `+`
    Add,
    /// `-`
    Subtract,
    /// `*`
    Multiply,
    /// `/`
    Divide,
}

/// Above this quotient, rounding errors would be a visible part of a remainder.
const MAX_ROUNDED_QUOTIENT: f64 = 1e12;

/// An integer or a floating-point number.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Number {
    /// An integer. The type has room for both signed and unsigned 64-bit values.
    Int(i128),
    /// A floating-point number, which is always finite.
    Float(f64),
}

impl Number {
    /// Parses a number. `nan` and `inf` are not accepted.
    pub fn parse(text: &str) -> Option<Number> {
        let text = text.trim();
        match text.parse() {
            Ok(int) => Some(Number::Int(int)),
            Err(_) => Number::finite(text.parse().ok()?),
        }
    }

    /// Parses `0x` and hexadecimal digits.
    pub(crate) fn parse_hexadecimal(text: &str) -> Option<Number> {
        let digits = text.strip_prefix("0x").or_else(|| text.strip_prefix("0X"))?;
        i128::from_str_radix(digits, 16).ok().map(Number::Int)
    }

    /// The remainder of a division that rounds down. It has the sign of the divisor, and is nearer
    /// to zero than the divisor is.
    #[doc(hidden)]
    pub fn modulo(self, divisor: Number) -> Option<Number> {
        if let (Number::Int(dividend), Number::Int(divisor)) = (self, divisor) {
            let remainder = dividend.checked_rem(divisor)?;
            let has_wrong_sign = remainder != 0 && (remainder < 0) != (divisor < 0);
            return Some(Number::Int(if has_wrong_sign { remainder + divisor } else { remainder }));
        }
        let dividend = self.as_f64();
        let divisor = divisor.as_f64();
        let remainder = if (dividend / divisor).abs() <= MAX_ROUNDED_QUOTIENT {
            rounded_remainder(dividend, divisor)
        } else {
            (dividend * divisor.signum()).rem_euclid(divisor.abs()) * divisor.signum()
        };
        // Rounding leaves the range only next to a multiple of the divisor, as in `1.7 mod 0.1`.
        let is_out_of_range =
            remainder.abs() >= divisor.abs() || have_opposite_signs(remainder, divisor);
        Number::finite(if is_out_of_range && remainder.is_finite() { 0.0 } else { remainder })
    }

    /// [`Self::modulo`] for clauses, which keep their rounding unless it gives the wrong sign.
    #[doc(hidden)]
    pub fn clause_modulo(self, divisor: Number) -> Option<Number> {
        if let (Number::Int(_), Number::Int(_)) = (self, divisor) {
            return self.modulo(divisor);
        }
        let remainder = Number::finite(rounded_remainder(self.as_f64(), divisor.as_f64()))?;
        if have_opposite_signs(remainder.as_f64(), divisor.as_f64()) {
            return self.modulo(divisor);
        }
        Some(remainder)
    }

    /// Wraps a float, unless it is infinite or NaN.
    pub fn finite(float: f64) -> Option<Number> {
        if float.is_finite() { Some(Number::Float(float)) } else { None }
    }

    /// The nearest `f64`.
    pub fn as_f64(self) -> f64 {
        match self {
            Number::Int(int) => int as f64,
            Number::Float(float) => float,
        }
    }

    /// The number as a term, or `None` for an integer that does not fit in `i64`.
    pub fn to_term(self) -> Option<Term> {
        match self {
            Number::Int(int) => int.try_into().ok().map(Term::Int),
            Number::Float(float) => Some(Term::Float(float)),
        }
    }

    /// Compares by exact value, also between an integer and a float.
    #[inline]
    pub fn compare(self, other: Number) -> Ordering {
        let rounded = || self.as_f64().partial_cmp(&other.as_f64()).unwrap_or(Ordering::Equal);
        match (self, other) {
            (Number::Int(a), Number::Int(b)) => a.cmp(&b),
            (Number::Float(_), Number::Float(_)) => rounded(),
            // Rounding can make an integer equal to a float, but cannot reverse their order.
            (Number::Int(a), Number::Float(b)) => rounded().then_with(|| a.cmp(&(b as i128))),
            (Number::Float(_), Number::Int(_)) => other.compare(self).reverse(),
        }
    }

    /// Computes `self operator other`. A quotient is an integer only if the division is exact.
    ///
    /// Returns `None` on overflow or division by zero.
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
        let a = self.as_f64();
        let b = other.as_f64();
        Number::finite(match operator {
            Arithmetic::Add => a + b,
            Arithmetic::Subtract => a - b,
            Arithmetic::Multiply => a * b,
            Arithmetic::Divide => a / b,
        })
    }
}

/// Unlike the exact remainder, this is 0 for `1 mod 0.1`.
fn rounded_remainder(dividend: f64, divisor: f64) -> f64 {
    dividend - divisor * (dividend / divisor).floor()
}

fn have_opposite_signs(a: f64, b: f64) -> bool {
    (a < 0.0 && b > 0.0) || (a > 0.0 && b < 0.0)
}

#[cfg(test)]
mod tests {
    use super::Number::Float;

    #[test]
    fn a_remainder_is_between_zero_and_the_divisor() {
        for tenths in -500..500 {
            for divisor in [0.1, -0.1, 0.3, -0.7, 360.0] {
                let dividend = f64::from(tenths) / 10.0;
                let share = Float(dividend).modulo(Float(divisor)).unwrap().as_f64() / divisor;
                assert!((0.0..1.0).contains(&share), "{dividend} mod {divisor}");
            }
        }
        let cases = [(1.7, 0.1, 0.0), (-1e-20, 360.0, 0.0), (1e17, 3.0, 1.0), (1e17, -3.0, -2.0)];
        for (dividend, divisor, remainder) in cases {
            assert_eq!(Float(dividend).modulo(Float(divisor)), Some(Float(remainder)));
        }
        assert_eq!(Float(1.5).modulo(Float(0.0)), None);
    }

    #[test]
    fn a_clause_keeps_its_rounding_but_not_a_wrong_sign() {
        for (dividend, divisor, remainder) in [(1.7, 0.1, 0.0), (-1e-20, 360.0, 360.0)] {
            assert_eq!(Float(dividend).clause_modulo(Float(divisor)), Some(Float(remainder)));
        }
    }
}
