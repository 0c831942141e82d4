//! Shows an instance's readings in an alert: as its `values`, and in the template of `say`.

use std::fmt::Write;

use knomes_rules::{Number, Value};

use super::alert_builder::InstanceName;
use super::attachments::Row;
use crate::compile::{Piece, ReadingSource};
use crate::types::{AlertValue, Name};

/// What a template prints for whatever is unknown.
const UNKNOWN: &str = "?";

/// A float has about 16 digits, and arithmetic leaves noise in the last of them.
const SIGNIFICANT_DIGITS: usize = 12;

/// Copies the readings. A signal that has read no field yet is left out.
pub(super) fn collect(sources: &[(Name, ReadingSource)], row: Row<'_>) -> Vec<(Name, AlertValue)> {
    let mut values = Vec::with_capacity(sources.len());
    for (name, source) in sources {
        match source {
            ReadingSource::Value(slot) => {
                values.push((name.clone(), AlertValue::Value(row.get(*slot).clone())));
            }
            ReadingSource::Fields(fields) => {
                let mut known = Vec::new();
                for (field, slot) in fields {
                    let term = row.get(*slot);
                    if Value::from_attribute(term).is_some() {
                        known.push((field.clone(), term.clone()));
                    }
                }
                if !known.is_empty() {
                    values.push((name.clone(), AlertValue::Fields(known)));
                }
            }
        }
    }
    values
}

/// Fills in a template. `instance` is `None` for the global one.
pub(super) fn render(
    pieces: &[Piece],
    row: Row<'_>,
    instance: Option<&InstanceName<'_>>,
) -> String {
    let mut line = String::new();
    for piece in pieces {
        match piece {
            Piece::Text(text) => line.push_str(text),
            Piece::Key => push_text(&mut line, instance.map_or(UNKNOWN, |instance| instance.key)),
            Piece::Unit => line.push_str(instance.map_or(UNKNOWN, |instance| &instance.unit)),
            Piece::Value(slot, decimals) => match Value::from_attribute(row.get(*slot)) {
                Some(value) => push_value(&mut line, &value, *decimals),
                None => line.push_str(UNKNOWN),
            },
        }
    }
    line
}

/// Appends a device's text. A summary is one line, so control characters become spaces.
fn push_text(line: &mut String, text: &str) {
    line.extend(text.chars().map(|c| if c.is_control() { ' ' } else { c }));
}

fn push_value(line: &mut String, value: &Value<'_>, decimals: Option<usize>) {
    if let Some(decimals) = decimals
        && let Some(number) = value.as_number()
    {
        line.push_str(&with_decimals(number, decimals));
        return;
    }
    match value {
        Value::Text(text) => push_text(line, text),
        Value::Number(Number::Float(float)) => {
            // Writing to a string cannot fail.
            let _ = write!(line, "{}", without_noise(*float));
        }
        Value::Number(Number::Int(_)) | Value::Bool(_) => value.write_key(line),
    }
}

fn with_decimals(number: Number, decimals: usize) -> String {
    let text = match number {
        Number::Int(int) if decimals == 0 => int.to_string(),
        Number::Int(int) => format!("{int}.{}", "0".repeat(decimals)),
        Number::Float(float) => format!("{float:.decimals$}"),
    };
    match text.strip_prefix('-') {
        Some(digits) if digits.chars().all(|c| matches!(c, '0' | '.')) => digits.to_owned(),
        _ => text,
    }
}

/// Rounds away the noise of binary arithmetic, so that 70.1 - 45.3 prints as 24.8.
fn without_noise(float: f64) -> f64 {
    if float.abs() >= 10_f64.powi(SIGNIFICANT_DIGITS as i32 - 3) {
        return float;
    }
    let rounded = format!("{float:.*e}", SIGNIFICANT_DIGITS - 1).parse().unwrap_or(float);
    // Adding zero turns a negative zero into a plain one.
    rounded + 0.0
}

#[cfg(test)]
mod tests {
    use super::*;

    fn printed(value: Value<'_>, decimals: Option<usize>) -> String {
        let mut line = String::new();
        push_value(&mut line, &value, decimals);
        line
    }

    #[test]
    fn numbers_print_as_people_write_them() {
        let float = |float| Value::Number(Number::Float(float));
        assert_eq!(printed(float(70.1 - 45.3), None), "24.8");
        assert_eq!(printed(float(20.0), None), "20");
        assert_eq!(printed(float(-0.0), None), "0");
        assert_eq!(printed(float(1_700_000_000.123), None), "1700000000.123");
        assert_eq!(printed(float(-12.34), Some(1)), "-12.3");
        assert_eq!(printed(float(-0.04), Some(1)), "0.0");
        assert_eq!(
            printed(Value::Number(Number::Int(u64::MAX.into())), Some(1)),
            "18446744073709551615.0"
        );
        assert_eq!(printed(Value::Text("21.56".into()), Some(1)), "21.6");
    }

    #[test]
    fn a_text_stays_on_one_line() {
        assert_eq!(printed(Value::Text("a\nb".into()), Some(2)), "a b");
    }
}
