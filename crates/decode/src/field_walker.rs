//! Every field of a message, for when there are no rules yet to say which are wanted.

use knomes_rules::{Level, Selector};

use crate::sparkplug::{self, Births};
use crate::value::Value;
use crate::{cbor, payload};

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Scalar<'a> {
    Truth(bool),
    Number(f64),
    Text(&'a str),
}

/// Reads payloads as the decoder does when no `payload` declaration says otherwise.
#[derive(Default)]
pub struct FieldWalker {
    births: Births,
}

impl FieldWalker {
    /// Gives each field outside arrays. Text that spells a number or a truth value comes as that.
    pub fn fields(&mut self, topic: &str, bytes: &[u8], give: &mut dyn FnMut(&[Selector], Scalar)) {
        let mut give = |path: &[Selector], value: Value<'_>| {
            let scalar = match (value.as_number(), value.as_bool(), &value) {
                (Some(number), ..) => Scalar::Number(number.as_f64()),
                (_, Some(truth), _) => Scalar::Truth(truth),
                (.., Value::Text(text)) => Scalar::Text(text),
                _ => return,
            };
            give(path, scalar)
        };
        if sparkplug::is_sparkplug(topic) {
            let mut own = |of: &str, json: &[u8]| {
                if of == topic {
                    payload::leaves(json, &mut give)
                }
            };
            self.births.read(topic, bytes, &mut own);
            return;
        }
        let json = cbor::is_likely(bytes).then(|| cbor::to_json(bytes)).flatten();
        payload::leaves(json.as_deref().unwrap_or(bytes), &mut give)
    }

    /// The levels of a topic, with `+` where Sparkplug's births, data and deaths differ.
    pub fn levels(topic: &str) -> Vec<Level> {
        let level = |(position, text): (usize, &str)| match position {
            2 if sparkplug::is_sparkplug(topic) && !text.ends_with("CMD") => Level::Any,
            _ => Level::Exact(text.into()),
        };
        topic.split('/').enumerate().map(level).collect()
    }
}
