//! CBOR payloads, as the JSON that conditions read.

use ciborium::Value;
use serde_json::Value as Json;

const MAX_NESTING: usize = 128;

/// No UTF-8 text begins like a CBOR map, or like CBOR's own signature.
pub(crate) fn is_likely(payload: &[u8]) -> bool {
    matches!(payload, [0xa1..=0xbb | 0xbf, ..] | [0xd9, 0xd9, 0xf7, ..])
}

/// `None` unless the whole payload is one CBOR item.
pub(crate) fn to_json(mut payload: &[u8]) -> Option<Vec<u8>> {
    let value: Value =
        ciborium::de::from_reader_with_recursion_limit(&mut payload, MAX_NESTING).ok()?;
    payload.is_empty().then(|| json(value).to_string().into_bytes())
}

fn json(value: Value) -> Json {
    match value {
        Value::Integer(int) => i64::try_from(int)
            .map(Json::from)
            .or_else(|_| u64::try_from(int).map(Json::from))
            .unwrap_or_default(),
        Value::Float(float) => float.into(),
        Value::Text(text) => text.into(),
        Value::Bool(truth) => truth.into(),
        Value::Bytes(bytes) => {
            bytes.iter().map(|byte| format!("{byte:02x}")).collect::<String>().into()
        }
        Value::Tag(_, inner) => json(*inner),
        Value::Array(items) => items.into_iter().map(json).collect(),
        Value::Map(entries) => {
            // A key that is itself a map has no use, and its text would double at each level.
            let name = |key| match json(key) {
                Json::String(text) => Some(text),
                Json::Array(_) | Json::Object(_) => None,
                other => Some(other.to_string()),
            };
            entries.into_iter().filter_map(|(key, value)| Some((name(key)?, json(value)))).collect()
        }
        _ => Json::Null,
    }
}
