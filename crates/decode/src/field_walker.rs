//! Walks every field of a payload, for schema inference when there are no rules yet.

use knomes_rules::{Level, Selector, Value};

use crate::sparkplug::{self, BirthCache};
use crate::{cbor, payload};

/// The value of a field that is not an object or an array.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Scalar<'a> {
    /// A boolean, or text that spells one.
    Truth(bool),
    /// A number, or text that spells one.
    Number(f64),
    /// Any other text.
    Text(&'a str),
}

impl<'a> Scalar<'a> {
    fn from_value(value: &'a Value<'_>) -> Scalar<'a> {
        match value {
            Value::Bool(truth) => Scalar::Truth(*truth),
            Value::Number(number) => Scalar::Number(number.as_f64()),
            Value::Text(_) if let Some(number) = value.as_number() => {
                Scalar::Number(number.as_f64())
            }
            Value::Text(_) if let Some(truth) = value.as_bool() => Scalar::Truth(truth),
            Value::Text(text) => Scalar::Text(text),
        }
    }
}

/// Lists the fields of payloads. It detects their format as the [`Decoder`](crate::Decoder) does
/// when no `payload` declaration applies, and it remembers Sparkplug births.
#[derive(Default)]
pub struct FieldWalker {
    births: BirthCache,
}

impl FieldWalker {
    /// Calls `visit` with the path and the value of each field that is not inside an array.
    pub fn fields(
        &mut self,
        topic: &str,
        bytes: &[u8],
        visit: &mut dyn FnMut(&[Selector], Scalar),
    ) {
        let mut visit_value =
            |path: &[Selector], value: Value<'_>| visit(path, Scalar::from_value(&value));
        if sparkplug::is_sparkplug(topic) {
            self.births.convert(topic, bytes, &mut |converted_topic, json| {
                // A node's death also gives its devices' deaths, which have other topics.
                if converted_topic == topic {
                    payload::walk_fields(json, &mut visit_value);
                }
            });
        } else {
            payload::walk_fields(&cbor::to_json_if_detected(bytes), &mut visit_value);
        }
    }

    /// Returns the levels of a topic. In a Sparkplug topic that is not a command, the message type
    /// becomes `+`, so that births, data and deaths share one filter.
    pub fn levels(topic: &str) -> Vec<Level> {
        let is_sparkplug = sparkplug::is_sparkplug(topic);
        let mut levels = Vec::new();
        for (position, text) in topic.split('/').enumerate() {
            let is_message_type = is_sparkplug && position == sparkplug::MESSAGE_TYPE_LEVEL;
            if is_message_type && !sparkplug::is_command(text) {
                levels.push(Level::Any);
            } else {
                levels.push(Level::Exact(text.into()));
            }
        }
        levels
    }
}
