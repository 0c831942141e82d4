//! Finds the likely reason why an expression is unknown for a message, and words it for a warning.

use std::cell::OnceCell;

use knomes_rules::{
    Expr, Field, MessageExpr, MessageOperand, Reduction, Selection, Selector, Value, closest,
};

use crate::condition::{CompiledCondition, MessageView};
use crate::payload::WHOLE_PAYLOAD_FIELD;
use crate::{padding, raw_json};

/// The fields that are compared with a missing one: at most this many, and at most this deep.
const MAX_CANDIDATES: usize = 200;
const MAX_CANDIDATE_DEPTH: usize = 4;
const MAX_QUOTED_CHARS: usize = 60;

/// A payload or an item of a list, with the fields that were read from it.
pub(crate) struct Subject<'a> {
    /// What a sentence calls it.
    noun: &'static str,
    json: &'a [u8],
    view: MessageView<'a>,
    candidates: OnceCell<Vec<Field>>,
}

impl<'a> Subject<'a> {
    pub(crate) fn new(noun: &'static str, json: &'a [u8], view: MessageView<'a>) -> Subject<'a> {
        Subject { noun, json: padding::trim(json), view, candidates: OnceCell::new() }
    }

    /// Explains why an expression has no value, or why its value is neither true nor false.
    pub(crate) fn why_unknown(
        &self,
        written: &MessageExpr,
        compiled: &CompiledCondition,
    ) -> String {
        if let Some(value) = compiled.value(self.view) {
            return format!("`{written}` is {}, which is neither true nor false", describe(&value));
        }
        let is_logical = matches!(written, Expr::Not(_) | Expr::And(_) | Expr::Or(_));
        let mut values = Vec::new();
        for (operand, compiled) in written.operands().iter().zip(compiled.operands()) {
            match compiled.value(self.view) {
                Some(value) if !is_logical || value.as_bool().is_some() => {
                    values.push(describe(&value));
                }
                Some(_) | None => return self.why_unknown(operand, compiled),
            }
        }
        match written {
            Expr::Leaf(MessageOperand::Field(field)) => self.why_no_value(field),
            Expr::Leaf(MessageOperand::Selection(selection)) => self.why_no_result(selection),
            Expr::Compare(..) => format!("`{written}` compares {}", values.join(" with ")),
            _ => format!("`{written}` has no result for {}", values.join(" and ")),
        }
    }

    fn why_no_value(&self, field: &Field) -> String {
        match self.first_byte_of(field) {
            None => self.why_missing(field),
            Some(b'{') => format!("`{field}` is an object; name one of its fields"),
            Some(b'[') => format!("`{field}` is a list; write `{field}[0]` or `{field}[*]`"),
            Some(_) => format!("`{field}` is not a valid number, text or boolean"),
        }
    }

    fn why_no_result(&self, selection: &Selection) -> String {
        let path = Selection { reduction: Reduction::First, ..selection.clone() };
        match selection.reduction {
            _ if self.first_byte_of(&selection.field).is_none() => {
                self.why_missing(&selection.field)
            }
            Reduction::First => format!("`{path}` matches no number, text or boolean"),
            Reduction::Has | Reduction::Count => format!("`{path}` has too many items"),
            Reduction::Sum | Reduction::Min | Reduction::Max | Reduction::Average => {
                format!("`{path}` matches nothing, or something that is not a number")
            }
        }
    }

    fn is_object(&self) -> bool {
        self.json.starts_with(b"{")
    }

    /// The first byte of the field's JSON text, which tells its type.
    fn first_byte_of(&self, field: &Field) -> Option<u8> {
        let path = match &field.0[..] {
            path if self.is_object() => path,
            [Selector::Member(name), rest @ ..] if name == WHOLE_PAYLOAD_FIELD => rest,
            _ => return None,
        };
        raw_json::follow(self.json, path)?.first().copied()
    }

    fn why_missing(&self, field: &Field) -> String {
        let noun = self.noun;
        let is_broken =
            matches!(self.json, [b'{' | b'[', ..]) && !raw_json::is_container(self.json);
        if is_broken {
            return format!("{noun} is not valid JSON");
        }
        if !self.is_object()
            && field.0.first() != Some(&Selector::Member(WHOLE_PAYLOAD_FIELD.into()))
        {
            return format!(
                "{noun} is not a JSON object, so its only field is `{WHOLE_PAYLOAD_FIELD}`"
            );
        }
        let candidates = self.candidates.get_or_init(|| {
            let mut candidates = Vec::new();
            list_fields(self.json, &mut Vec::new(), &mut candidates);
            candidates
        });
        if candidates.contains(field) {
            return format!("`{field}` is null");
        }
        match closest_field(field, candidates) {
            Some(Field(path)) => {
                // A backtick inside backticks would be hard to read.
                let closest = Field(path.clone()).to_string();
                let quote = if closest.contains('`') { "" } else { "`" };
                let closest = shorten(&closest);
                format!("{noun} has no field `{field}`; did you mean {quote}{closest}{quote}?")
            }
            None => format!("{noun} has no field `{field}`"),
        }
    }
}

/// Lists the members of an object, and then those of the objects in it.
fn list_fields(json: &[u8], path: &mut Vec<Selector>, fields: &mut Vec<Field>) {
    let json = raw_json::unwrap_string(json);
    let mut listed = Vec::new();
    raw_json::members(&json, &mut |name, value| {
        if fields.len() < MAX_CANDIDATES
            && let Some(name) = name.text()
            && name.len() <= MAX_QUOTED_CHARS
        {
            let selector = Selector::Member(name.into());
            fields.push(Field([&path[..], std::slice::from_ref(&selector)].concat()));
            listed.push((selector, value));
        }
    });
    if path.len() + 1 < MAX_CANDIDATE_DEPTH {
        for (selector, value) in listed {
            path.push(selector);
            list_fields(&json[value], path, fields);
            path.pop();
        }
    }
}

/// A field with a similar path, or with the same name elsewhere, or with a longer name.
fn closest_field<'a>(wanted: &Field, candidates: &'a [Field]) -> Option<&'a Field> {
    let written = wanted.unquoted();
    let paths: Vec<String> = candidates.iter().map(Field::unquoted).collect();
    let similar = closest(&written, paths.iter().map(String::as_str));
    let last_name = |field: &Field| Field(field.0.last().cloned().into_iter().collect()).unquoted();
    let name = last_name(wanted);
    let position = paths
        .iter()
        .position(|path| *path == written)
        .or_else(|| paths.iter().position(|path| Some(path.as_str()) == similar))
        .or_else(|| {
            candidates.iter().position(|field| last_name(field).eq_ignore_ascii_case(&name))
        })
        .or_else(|| paths.iter().position(|path| path.starts_with(&written)));
    candidates.get(position?)
}

fn describe(value: &Value<'_>) -> String {
    match value {
        Value::Bool(truth) => format!("the boolean {truth}"),
        Value::Number(_) => format!("the number {}", shorten(&value.to_string())),
        Value::Text(text) => format!("the text \"{}\"", shorten(text)),
    }
}

fn shorten(text: &str) -> String {
    excerpt(text, MAX_QUOTED_CHARS)
}

/// The start of a text, with its control characters escaped so that it is safe in a log.
pub(crate) fn excerpt(text: &str, max_chars: usize) -> String {
    let mut chars = text.chars();
    let mut excerpt = String::new();
    for c in chars.by_ref().take(max_chars) {
        if c.is_control() {
            excerpt.extend(c.escape_default());
        } else {
            excerpt.push(c);
        }
    }
    if chars.next().is_some() {
        excerpt.push('…');
    }
    excerpt
}
