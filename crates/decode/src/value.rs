//! The values in conditions, and how they compare. `None` is unknown throughout.

use std::borrow::Cow;
use std::cmp::Ordering;

use knomes_rules::{Comparison, Number, Term, same_bytes};

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Value<'a> {
    Bool(bool),
    Number(Number),
    Text(Cow<'a, str>),
}

impl Value<'_> {
    #[inline]
    pub(crate) fn as_number(&self) -> Option<Number> {
        match self {
            Value::Number(number) => Some(*number),
            Value::Text(text) => Number::parse(text),
            Value::Bool(_) => None,
        }
    }

    #[inline]
    pub(crate) fn as_bool(&self) -> Option<bool> {
        match self {
            Value::Bool(truth) => Some(*truth),
            Value::Text(text) if text.trim().eq_ignore_ascii_case("true") => Some(true),
            Value::Text(text) if text.trim().eq_ignore_ascii_case("false") => Some(false),
            _ => self
                .as_number()
                .map(Number::as_f64)
                .filter(|n| *n == 0.0 || *n == 1.0)
                .map(|n| n == 1.0),
        }
    }

    #[inline(always)]
    pub(crate) fn compare(&self, comparison: Comparison, other: &Value<'_>) -> Option<bool> {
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
            _ => by_number()?,
        })
    }

    /// As the key of an instance. `7`, `7.0` and `"7"` are the same key.
    pub(crate) fn write_key(&self, key: &mut String) {
        use std::fmt::Write;
        // Writing to a string cannot fail.
        let _ = match self {
            Value::Text(text) => key.write_str(text),
            Value::Bool(truth) => write!(key, "{truth}"),
            Value::Number(Number::Int(int)) => write!(key, "{int}"),
            Value::Number(Number::Float(float)) => write!(key, "{float}"),
        };
    }

    /// As an argument of a goal. An integer too large for a term stays exact as text.
    pub(crate) fn to_term(&self) -> Term {
        match self {
            Value::Text(text) => Term::text(text),
            Value::Number(number) if let Some(term) = number.to_term() => term,
            _ => {
                let mut text = String::new();
                self.write_key(&mut text);
                Term::text(&text)
            }
        }
    }
}
