//! An alert's readings as a JSON object, and as a line of text.

use knomes_engine::{AlertValue, Name};
use knomes_rules::{Number, Term, Value};
use serde::{Serialize, Serializer};

/// Serialises as the `values` of an alert.
pub struct ValuesJson<'a>(pub &'a [(Name, AlertValue)]);

impl Serialize for ValuesJson<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.0.iter().map(|(name, value)| (name, ReadingJson(value))))
    }
}

struct ReadingJson<'a>(&'a AlertValue);

impl Serialize for ReadingJson<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self.0 {
            AlertValue::Value(term) => ScalarJson(term).serialize(serializer),
            AlertValue::Fields(fields) => {
                serializer.collect_map(fields.iter().map(|(path, term)| (path, ScalarJson(term))))
            }
        }
    }
}

struct ScalarJson<'a>(&'a Term);

impl Serialize for ScalarJson<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match Value::from_attribute(self.0) {
            None => serializer.serialize_none(),
            Some(Value::Bool(truth)) => serializer.serialize_bool(truth),
            Some(Value::Text(text)) => serializer.serialize_str(&text),
            Some(Value::Number(Number::Float(float))) => serializer.serialize_f64(float),
            // A JSON document in memory cannot hold an integer of more than 64 bits.
            Some(Value::Number(Number::Int(int))) => match (int.try_into(), int.try_into()) {
                (Ok(signed), _) => serializer.serialize_i64(signed),
                (_, Ok(unsigned)) => serializer.serialize_u64(unsigned),
                (Err(_), Err(_)) => serializer.serialize_f64(int as f64),
            },
        }
    }
}

/// Lists the readings in the JSON of `values`. A signal's field is named `SIGNAL.FIELD`.
pub fn flatten(values: &serde_json::Value) -> Vec<(String, &serde_json::Value)> {
    let mut readings = Vec::new();
    for (name, value) in values.as_object().into_iter().flatten() {
        if value.is_object() {
            for (path, field) in flatten(value) {
                readings.push((format!("{name}.{path}"), field));
            }
        } else {
            readings.push((name.clone(), value));
        }
    }
    readings
}

/// Writes each reading in the JSON of `values` for people, as in `open.position = 94`.
pub fn describe(values: &serde_json::Value) -> Vec<String> {
    let describe_one = |(name, value): (String, &serde_json::Value)| {
        if value.is_null() { format!("{name} = unknown") } else { format!("{name} = {value}") }
    };
    flatten(values).into_iter().map(describe_one).collect()
}
