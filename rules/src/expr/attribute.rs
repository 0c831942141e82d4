//! Converts values to the terms that attributes hold, and back. These terms are a stored format.
//!
//! Booleans and unknown are the atoms `true`, `false` and `unknown`, as they are for a state. So a
//! text that spells one of these words is wrapped as `text(Word)`.

use super::Value;
use crate::term::{Atom, Number, Term};

/// The atoms of three-valued logic, interned once so that using one takes no lock.
struct TruthAtoms {
    yes: Atom,
    no: Atom,
    unknown: Atom,
}

static TRUTH: std::sync::LazyLock<TruthAtoms> = std::sync::LazyLock::new(|| TruthAtoms {
    yes: Atom::new("true"),
    no: Atom::new("false"),
    unknown: Atom::new("unknown"),
});

const TEXT: &str = "text";
/// Wraps the digits of an integer that does not fit in 64 bits.
const INTEGER: &str = "integer";

impl<'a> Value<'a> {
    /// The term that an attribute holds for this value. `None` is unknown.
    #[inline]
    pub fn to_attribute(value: Option<&Value<'_>>) -> Term {
        match value {
            None => Term::Atom(TRUTH.unknown),
            Some(Value::Bool(truth)) => Term::Atom(if *truth { TRUTH.yes } else { TRUTH.no }),
            Some(Value::Number(Number::Float(float))) => Term::Float(*float),
            Some(Value::Number(Number::Int(int))) => match i64::try_from(*int) {
                Ok(int) => Term::Int(int),
                Err(_) => Term::named(INTEGER, [Term::text(&int.to_string())]),
            },
            Some(Value::Text(text)) if matches!(&**text, "true" | "false" | "unknown") => {
                Term::named(TEXT, [Term::text(text)])
            }
            Some(Value::Text(text)) => Term::text(text),
        }
    }

    /// The value that an attribute holds, or `None` if it is unknown.
    #[inline]
    pub fn from_attribute(term: &'a Term) -> Option<Value<'a>> {
        match term {
            Term::Int(_) | Term::Float(_) => term.as_number().map(Value::Number),
            Term::Atom(_) | Term::Text(_) => match term.as_str()? {
                "true" => Some(Value::Bool(true)),
                "false" => Some(Value::Bool(false)),
                "unknown" => None,
                text => Some(Value::Text(text.into())),
            },
            Term::Compound(_) | Term::Var(_) => match term.as_goal()? {
                (TEXT, [word]) => Some(Value::Text(word.as_str()?.into())),
                (INTEGER, [digits]) => Number::parse(digits.as_str()?).map(Value::Number),
                _ => None,
            },
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_value_comes_back_as_it_was() {
        let values = [
            None,
            Some(Value::Bool(true)),
            Some(Value::Bool(false)),
            Some(Value::Text("true".into())),
            Some(Value::Text("unknown".into())),
            Some(Value::Text("".into())),
            Some(Value::Text("7".into())),
            Some(Value::Number(Number::Int(7))),
            Some(Value::Number(Number::Int(u64::MAX.into()))),
            Some(Value::Number(Number::Float(-0.5))),
        ];
        for value in values {
            assert_eq!(Value::from_attribute(&Value::to_attribute(value.as_ref())), value);
        }
    }
}
