//! The values in conditions, with their type coercions and comparisons. `None` means unknown.

use std::borrow::Cow;
use std::cmp::Ordering;
use std::fmt::Write;

use crate::condition::Comparison;
use crate::term::{Number, Term, same_bytes};

/// A constant, a field's value or a computed value. Text is borrowed from the payload if possible.
#[derive(Debug, Clone, PartialEq)]
pub enum Value<'a> {
    /// True or false.
    Bool(bool),
    /// A number.
    Number(Number),
    /// A text.
    Text(Cow<'a, str>),
}

impl Value<'_> {
    /// Returns the value with its own copy of a text.
    pub fn into_static(self) -> Value<'static> {
        match self {
            Value::Bool(truth) => Value::Bool(truth),
            Value::Number(number) => Value::Number(number),
            Value::Text(text) => Value::Text(Cow::Owned(text.into_owned())),
        }
    }

    /// Returns a number, or the number that a text spells.
    #[inline]
    pub fn as_number(&self) -> Option<Number> {
        match self {
            Value::Number(number) => Some(*number),
            Value::Text(text) => Number::parse(text),
            Value::Bool(_) => None,
        }
    }

    /// Returns a boolean. The texts `true` and `false` in any case count too, and so do 0 and 1.
    #[inline]
    pub fn as_bool(&self) -> Option<bool> {
        match self {
            Value::Bool(truth) => Some(*truth),
            Value::Text(text) if text.trim().eq_ignore_ascii_case("true") => Some(true),
            Value::Text(text) if text.trim().eq_ignore_ascii_case("false") => Some(false),
            Value::Text(_) | Value::Number(_) => match self.as_number()?.as_f64() {
                0.0 => Some(false),
                1.0 => Some(true),
                _ => None,
            },
        }
    }

    /// Compares two values. Two texts are equal only if their bytes are, so `"7"` is not `"7.0"`.
    #[inline(always)]
    pub fn compare(&self, comparison: Comparison, other: &Value<'_>) -> Option<bool> {
        match (self, other) {
            (Value::Text(a), Value::Text(b)) if comparison.is_equality() => {
                Some(same_bytes(a.as_bytes(), b.as_bytes()) == (comparison == Comparison::Equal))
            }
            _ => self.order(other).map(|ordering| comparison.accepts(ordering)),
        }
    }

    fn order(&self, other: &Value<'_>) -> Option<Ordering> {
        let by_number = || Some(self.as_number()?.compare(other.as_number()?));
        Some(match (self, other) {
            (Value::Text(a), Value::Text(b)) => by_number().unwrap_or_else(|| a.cmp(b)),
            (Value::Bool(_), _) | (_, Value::Bool(_)) => self.as_bool()?.cmp(&other.as_bool()?),
            (Value::Number(_), _) | (_, Value::Number(_)) => by_number()?,
        })
    }

    /// Appends the value as the key of an instance. `7`, `7.0` and `"7"` are the same key.
    pub fn write_key(&self, key: &mut String) {
        // Writing to a string cannot fail.
        let _ = match self {
            Value::Text(text) => key.write_str(text),
            Value::Bool(truth) => write!(key, "{truth}"),
            Value::Number(Number::Int(int)) => write!(key, "{int}"),
            Value::Number(Number::Float(float)) => write!(key, "{float}"),
        };
    }

    /// Returns the value as a goal's argument. An integer that is too large for a term becomes
    /// text, so that it stays exact.
    pub fn to_term(&self) -> Term {
        match self {
            Value::Text(text) => Term::text(text),
            Value::Number(number) if let Some(term) = number.to_term() => term,
            Value::Number(_) | Value::Bool(_) => {
                let mut text = String::new();
                self.write_key(&mut text);
                Term::text(&text)
            }
        }
    }
}
