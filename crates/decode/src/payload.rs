//! Extracts fields from a payload that is JSON or plain text.
//!
//! A payload that is not a JSON object is treated as one field, which is named `value`.

use knomes_rules::{Field, Selector, Value};

use crate::fields::{FieldTree, FieldValues};
use crate::json::JsonScanner;
use crate::padding;
use crate::selection::ScanContext;

/// The name of the field that has the whole payload, when that is not an object.
pub(crate) const WHOLE_PAYLOAD_FIELD: &str = "value";

/// Appends the values of the wanted fields to `values`. A payload that is not JSON is read as text.
///
/// Returns false if the payload starts like a JSON object or array, but is not valid.
pub(crate) fn read_fields<'a>(
    payload: &'a [u8],
    fields: &FieldTree,
    values: &mut FieldValues<'a>,
    context: &ScanContext<'_>,
) -> bool {
    let payload = padding::trim(payload);
    let whole = fields.member(WHOLE_PAYLOAD_FIELD.as_bytes());
    let root = if payload.starts_with(b"{") { Some(fields) } else { whole };
    let length_before = values.len();
    let mut scanner = JsonScanner::new(payload, values, context);
    if scanner.value(root, 0).is_some() && scanner.is_at_end() {
        return true;
    }
    values.truncate(length_before);
    let is_well_formed = !matches!(payload.first(), Some(b'{' | b'['));
    let Some(whole) = whole else { return is_well_formed };
    let text = String::from_utf8_lossy(payload);
    // Plain text is a list of one, but a broken list is not.
    for selection in &whole.selections {
        if is_well_formed || selection.source.steps.is_empty() {
            let json = serde_json::Value::from(&*text).to_string();
            values.push((selection.slot, selection.evaluate(json.as_bytes(), 0, context)));
        }
    }
    if let Some(slot) = whole.slot {
        values.push((slot, Some(Value::Text(text))));
    }
    is_well_formed
}

/// Appends the values of the wanted fields of a list's item, which is read as a payload is.
/// `nesting` is the depth of the list.
pub(crate) fn read_item<'a>(
    item: &'a [u8],
    nesting: usize,
    fields: &FieldTree,
    values: &mut FieldValues<'a>,
    context: &ScanContext<'_>,
) {
    let whole = fields.member(WHOLE_PAYLOAD_FIELD.as_bytes());
    let root = if item.starts_with(b"{") { Some(fields) } else { whole };
    // At depth 0, words would be read by the stricter rules for a whole payload.
    let nesting = nesting.max(1);
    JsonScanner::new(item, values, context).value(root, nesting);
    let mut scanner = JsonScanner::new(item, values, context);
    if let Some(string) = scanner.string() {
        scanner.embedded(string, fields, nesting);
    }
}

/// Returns the number, the text or the boolean that a JSON value is.
pub(crate) fn scalar(json: &[u8]) -> Option<Value<'_>> {
    JsonScanner::new(json, &mut Vec::new(), &ScanContext::default()).scalar()
}

/// Empties the list and changes its lifetime, so that it can borrow from another text. The standard
/// library collects in place here, so the allocation is kept.
#[inline]
pub(crate) fn recycle<'a>(mut values: FieldValues<'_>) -> FieldValues<'a> {
    values.clear();
    values.into_iter().map(|(slot, _)| (slot, None)).collect()
}

/// Calls `visit` with the path and the value of each field that is not inside an array. A malformed
/// payload has no fields.
pub(crate) fn walk_fields(payload: &[u8], visit: &mut dyn FnMut(&[Selector], Value<'_>)) {
    let payload = padding::trim(payload);
    let whole = Field(vec![Selector::Member(WHOLE_PAYLOAD_FIELD.into())]);
    let mut values = Vec::new();
    let context = ScanContext::default();
    if !read_fields(payload, &FieldTree::single(&whole), &mut values, &context) {
        return;
    }
    if payload.starts_with(b"{") {
        JsonScanner::new(payload, &mut values, &context).walk_object(&mut Vec::new(), visit);
    } else if let Some((_, Some(value))) = values.pop() {
        visit(&whole.0, value);
    }
}
