//! Extracts fields from a payload that is JSON or plain text.
//!
//! A payload that is not a JSON object is treated as one field, which is named `value`.

use knomes_rules::{Field, Selector, Value};

use crate::fields::{FieldTree, FieldValues};
use crate::json::JsonScanner;
use crate::padding;

/// The name of the field that has the whole payload, when that is not an object.
const WHOLE_PAYLOAD_FIELD: &str = "value";

/// Appends the values of the wanted fields to `values`. A payload that is not JSON is read as text.
///
/// Returns false if the payload starts like a JSON object or array, but is not valid.
pub(crate) fn read_fields<'a>(
    payload: &'a [u8],
    fields: &FieldTree,
    values: &mut FieldValues<'a>,
) -> bool {
    let payload = padding::trim(payload);
    let whole = fields.member(WHOLE_PAYLOAD_FIELD.as_bytes());
    let root = if payload.starts_with(b"{") { Some(fields) } else { whole };
    let length_before = values.len();
    let mut scanner = JsonScanner::new(payload, values);
    if scanner.value(root, 0).is_some() && scanner.is_at_end() {
        return true;
    }
    values.truncate(length_before);
    if let Some(slot) = whole.and_then(|whole| whole.slot) {
        values.push((slot, Some(Value::Text(String::from_utf8_lossy(payload)))));
    }
    !matches!(payload.first(), Some(b'{' | b'['))
}

/// Returns the items of a JSON array, or `None` if the payload is anything else.
pub(crate) fn array_items(payload: &[u8]) -> Option<Vec<&[u8]>> {
    let payload = padding::trim(payload);
    if !payload.starts_with(b"[") {
        return None;
    }
    let mut no_values = Vec::new();
    let mut scanner = JsonScanner::new(payload, &mut no_values);
    let items = scanner.split_array()?;
    if scanner.is_at_end() { Some(items) } else { None }
}

/// Calls `visit` with the path and the value of each field that is not inside an array. A malformed
/// payload has no fields.
pub(crate) fn walk_fields(payload: &[u8], visit: &mut dyn FnMut(&[Selector], Value<'_>)) {
    let payload = padding::trim(payload);
    let whole = Field(vec![Selector::Member(WHOLE_PAYLOAD_FIELD.into())]);
    let mut values = Vec::new();
    if !read_fields(payload, &FieldTree::single(&whole), &mut values) {
        return;
    }
    if payload.starts_with(b"{") {
        JsonScanner::new(payload, &mut values).walk_object(&mut Vec::new(), visit);
    } else if let Some((_, Some(value))) = values.pop() {
        visit(&whole.0, value);
    }
}
