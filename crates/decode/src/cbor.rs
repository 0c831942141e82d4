//! Converts CBOR payloads (RFC 8949) to JSON, which is what the matcher scans.

use std::borrow::Cow;

use ciborium::Value;
use serde_json::Value as Json;

const MAX_NESTING: usize = 128;

/// Returns true if the payload starts like a CBOR map, or with the tag for self-described CBOR.
/// Text in valid UTF-8 never starts in either way.
pub(crate) fn is_likely(payload: &[u8]) -> bool {
    matches!(payload, [0xa1..=0xbb | 0xbf, ..] | [0xd9, 0xd9, 0xf7, ..])
}

/// Converts a payload that looks like CBOR and is valid. Any other payload is returned unchanged.
pub(crate) fn to_json_if_detected(payload: &[u8]) -> Cow<'_, [u8]> {
    if is_likely(payload)
        && let Some(json) = to_json(payload)
    {
        return Cow::Owned(json);
    }
    Cow::Borrowed(payload)
}

/// Returns the payload as JSON text, or `None` unless it is exactly one CBOR item.
pub(crate) fn to_json(mut payload: &[u8]) -> Option<Vec<u8>> {
    let value: Value =
        ciborium::de::from_reader_with_recursion_limit(&mut payload, MAX_NESTING).ok()?;
    if !payload.is_empty() {
        return None;
    }
    Some(json_value(value).to_string().into_bytes())
}

fn json_value(value: Value) -> Json {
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
        Value::Tag(_, inner) => json_value(*inner),
        Value::Array(items) => items.into_iter().map(json_value).collect(),
        Value::Map(entries) => entries
            .into_iter()
            .filter_map(|(key, value)| Some((member_name(key)?, json_value(value))))
            .collect(),
        _ => Json::Null,
    }
}

/// Returns a map's key as text. A key that is an array or a map is dropped: no rule could name it,
/// and escaping would double its length at each level of nesting.
fn member_name(key: Value) -> Option<String> {
    match json_value(key) {
        Json::String(text) => Some(text),
        Json::Array(_) | Json::Object(_) => None,
        other => Some(other.to_string()),
    }
}
