//! Splits a payload into several messages: the items of a batch, or the lines of line protocol.

use std::borrow::Cow;

use knomes_rules::{Field, Selector};

use crate::fields::FieldTree;
use crate::payload::WHOLE_PAYLOAD_FIELD;
use crate::selection::MAX_LIST_ITEMS;
use crate::{influx, padding, raw_json};

/// The limit on what the messages of one payload repeat together: its topic, and the fields around
/// its list. Without it, the work would be the product of two sizes that the sender chooses.
const MAX_REPEATED_MIB: usize = 64;
/// A larger outer object is cut down to the fields that the rules read.
const MAX_WHOLE_OUTER_BYTES: usize = 1024;

/// The payloads of the messages that one payload stands for.
#[derive(Default)]
pub(crate) struct Split<'a> {
    pub items: Vec<Cow<'a, [u8]>>,
    /// Why some or all of the payload was skipped.
    pub problem: Option<String>,
}

impl<'a> Split<'a> {
    /// One message, which has the whole payload.
    pub(crate) fn whole(json: &'a [u8]) -> Split<'a> {
        Split { items: vec![json.into()], problem: None }
    }

    /// The items of a payload that is an array. Any other payload is one message.
    pub(crate) fn array(json: &'a [u8]) -> Split<'a> {
        match raw_json::array_items(padding::trim(json)) {
            Some(items) => {
                Split { items: items.into_iter().map(Cow::Borrowed).collect(), problem: None }
            }
            None => Split::whole(json),
        }
    }

    /// The items of the list in a field, each with the fields around the list. A payload without
    /// that field is one message. `wanted` has the fields that the rules read on this topic.
    pub(crate) fn field(
        json: &'a [u8],
        topic: &str,
        field: &Field,
        wanted: &[&FieldTree],
    ) -> Split<'a> {
        let trimmed = padding::trim(json);
        let is_object = trimmed.starts_with(b"{");
        let path = match &field.0[..] {
            [Selector::Member(name), rest @ ..] if !is_object && name == WHOLE_PAYLOAD_FIELD => {
                rest
            }
            path => path,
        };
        let is_json = raw_json::is_container(trimmed);
        let Some(list) = (if is_json { raw_json::follow(trimmed, path) } else { None }) else {
            return Split::whole(json);
        };
        let mut outer = if is_object { with_null_at(trimmed, path) } else { b"{}".to_vec() };
        if outer.len() > MAX_WHOLE_OUTER_BYTES {
            outer = project(&outer, wanted);
        }
        let mut inherited = Vec::new();
        push_members(&mut inherited, &outer);

        let list = raw_json::unwrap_string(&list);
        let items = raw_json::array_items(&list).unwrap_or_else(|| vec![&list]);
        if let Some(problem) = check_limits(items.len(), topic.len() + inherited.len()) {
            return Split { items: Vec::new(), problem: Some(problem) };
        }
        let items = items.into_iter().map(|item| with_inherited(item, &inherited).into());
        Split { items: items.collect(), problem: None }
    }

    /// The good lines of line protocol.
    pub(crate) fn lines(payload: &[u8], topic: &str) -> Split<'a> {
        let text = String::from_utf8_lossy(padding::trim(payload));
        if let Some(problem) = check_limits(influx::lines(&text).count(), topic.len()) {
            return Split { items: Vec::new(), problem: Some(problem) };
        }
        let mut split = Split::default();
        for (number, line) in influx::lines(&text) {
            match influx::to_json(line) {
                Ok(json) => split.items.push(json.into()),
                Err(why) if split.problem.is_none() => {
                    split.problem = Some(format!("line {number} was skipped, because {why}"));
                }
                Err(_) => {}
            }
        }
        split
    }
}

/// Returns the problem, if the messages would be too many or too large.
fn check_limits(items: usize, repeated_bytes: usize) -> Option<String> {
    if items > MAX_LIST_ITEMS {
        return Some(format!("a payload was skipped, because it has over {MAX_LIST_ITEMS} items"));
    }
    if items.saturating_mul(repeated_bytes) > MAX_REPEATED_MIB << 20 {
        return Some(format!(
            "a payload was skipped, because its {items} items would repeat over \
            {MAX_REPEATED_MIB} MiB of its topic and its outer fields"
        ));
    }
    None
}

/// Joins the outer members and an item into one object. The item comes last, so its fields count.
fn with_inherited(item: &[u8], inherited: &[u8]) -> Vec<u8> {
    let mut json = [b"{", inherited].concat();
    let inside = raw_json::unwrap_string(item);
    if inside.starts_with(b"{") {
        push_members(&mut json, &inside);
    } else {
        push_member(&mut json, format!("\"{WHOLE_PAYLOAD_FIELD}\"").as_bytes(), item);
    }
    close_object(json)
}

fn push_members(out: &mut Vec<u8>, object: &[u8]) {
    raw_json::members(object, &mut |name, value| {
        push_member(out, name.with_quotes, &object[value])
    });
}

fn push_member(out: &mut Vec<u8>, quoted_name: &[u8], value: &[u8]) {
    for part in [quoted_name, b":", value, b","] {
        out.extend_from_slice(part);
    }
}

fn close_object(mut json: Vec<u8>) -> Vec<u8> {
    json.pop_if(|last| *last == b',');
    json.push(b'}');
    json
}

/// Copies a value, with null in place of what is at the end of the path.
fn with_null_at(json: &[u8], path: &[Selector]) -> Vec<u8> {
    let Some((selector, rest)) = path.split_first() else { return b"null".to_vec() };
    let json = raw_json::unwrap_string(json);
    let Some(range) = raw_json::child(&json, selector) else { return json.into_owned() };
    [&json[..range.start], &with_null_at(&json[range.clone()], rest), &json[range.end..]].concat()
}

/// Copies a value, without the members that no tree wants.
fn project(json: &[u8], wanted: &[&FieldTree]) -> Vec<u8> {
    if !json.starts_with(b"{") || wanted.iter().any(|tree| !tree.selections.is_empty()) {
        return json.to_vec();
    }
    let mut out = b"{".to_vec();
    raw_json::members(json, &mut |name, value| {
        let Some(text) = name.text() else { return };
        let inner: Vec<_> = wanted.iter().filter_map(|tree| tree.member(text.as_bytes())).collect();
        if !inner.is_empty() {
            push_member(&mut out, name.with_quotes, &project(&json[value], &inner));
        }
    });
    close_object(out)
}
