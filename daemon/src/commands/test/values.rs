//! The `values` that a rule test expects: checks them, and compares them with an alert's.

use knomes_outputs::values_json::flatten;
use serde_json::Value;

/// TOML has no null, so this text stands for a reading that is unknown.
pub(super) const UNKNOWN: &str = "?";
/// Numbers that differ by less than this share are equal, because arithmetic on fractions rounds.
const RELATIVE_TOLERANCE: f64 = 1e-9;

/// Refuses values that every alert has, or that none can have.
pub(super) fn check(expected: &Value) -> Result<(), String> {
    let readings = flatten(expected);
    if readings.is_empty() {
        return Err("`values` is a table of readings, as in { actual = 262.5 }".into());
    }
    for (name, value) in readings {
        if value.is_array() || value.is_null() {
            return Err(format!(
                "the reading `{name}` is a number, a text, true, false, or \"{UNKNOWN}\" for unknown"
            ));
        }
    }
    Ok(())
}

/// Describes each expected reading that the alert does not have. It may have others too.
pub(super) fn differences(expected: &Value, actual: &Value) -> Vec<String> {
    let actual = flatten(actual);
    let mut differences = Vec::new();
    for (name, expected) in flatten(expected) {
        match actual.iter().find(|(other, _)| *other == name) {
            Some((_, actual)) if is_same(expected, actual) => {}
            Some((_, Value::Null)) => {
                differences.push(format!("`{name}` is unknown, not {expected}"));
            }
            Some((_, actual)) => differences.push(format!("`{name}` is {actual}, not {expected}")),
            None => differences.push(format!("there is no reading `{name}`")),
        }
    }
    differences
}

fn is_same(expected: &Value, actual: &Value) -> bool {
    if actual.is_null() {
        return expected == UNKNOWN;
    }
    match (expected.as_f64(), actual.as_f64()) {
        (Some(a), Some(b)) if expected.is_f64() || actual.is_f64() => {
            (a - b).abs() <= RELATIVE_TOLERANCE * a.abs().max(b.abs())
        }
        _ => expected == actual,
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_subset_matches_and_numbers_are_compared_by_value() {
        let actual = json!({
            "sum": 0.1 + 0.2, "limit": 250.0, "gone": null,
            "open": {"a.b": 94, "id": 9_007_199_254_740_993_u64, "text": "7"},
        });
        let same = json!({"sum": 0.3, "limit": 250, "gone": "?", "open": {"a": {"b": 94.0}}});
        assert_eq!(differences(&same, &actual), [""; 0]);
        let other = json!({
            "gone": 0, "limit": 250.001, "lost": "?",
            "open": {"id": 9_007_199_254_740_992_u64, "text": 7},
        });
        let expected = [
            "`gone` is unknown, not 0",
            "`limit` is 250.0, not 250.001",
            "there is no reading `lost`",
            "`open.id` is 9007199254740993, not 9007199254740992",
            r#"`open.text` is "7", not 7"#,
        ];
        assert_eq!(differences(&other, &actual), expected);
    }
}
