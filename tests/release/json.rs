//! Compares JSON with what the release gave, and allows for fields that have been added since.

use serde_json::Value;

/// Whether `actual` has every released field with its released value, at any depth.
/// An object may have more fields. A list must have the same items in the same order.
pub(crate) fn extends(actual: &Value, released: &Value) -> bool {
    match (actual, released) {
        (Value::Object(actual), Value::Object(released)) => released
            .iter()
            .all(|(name, value)| actual.get(name).is_some_and(|field| extends(field, value))),
        (Value::Array(actual), Value::Array(released)) => {
            actual.len() == released.len()
                && actual.iter().zip(released).all(|(item, value)| extends(item, value))
        }
        _ => actual == released,
    }
}

#[test]
fn only_an_added_field_is_tolerated() {
    use serde_json::json;

    let released = json!({"note": null, "steps": [{"n": 1}, {"n": 2}]});
    let added = json!({"note": null, "steps": [{"n": 1, "new": 0}, {"n": 2}], "new": 0});
    assert!(extends(&added, &released));
    for changed in [
        json!({"steps": [{"n": 1}, {"n": 2}]}),
        json!({"note": "", "steps": [{"n": 1}, {"n": 2}]}),
        json!({"note": null, "steps": [{"n": 2}, {"n": 1}]}),
        json!({"note": null, "steps": [{"n": 1}]}),
        json!({"note": null, "steps": [{"n": 1}, {"n": 2}, {"n": 3}]}),
    ] {
        assert!(!extends(&changed, &released), "{changed}");
    }
}
