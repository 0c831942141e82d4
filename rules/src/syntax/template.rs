//! Parses the template after `say`: text with placeholders in braces.

use super::ast::{Name, Placeholder, TemplatePiece};
use super::cursor::{Cursor, ParseResult, fail};
use crate::diagnostic::Diagnostic;

const MAX_DECIMALS: usize = 17;
const MAX_PLACEHOLDERS: usize = 100;

const USAGE: &str = "write `{key}`, `{unit}`, `{VALUE}`, `{VALUE:.1}` or `{SIGNAL.FIELD}`, \
    and `{{` for a brace";

impl Cursor<'_> {
    pub(super) fn template(&mut self) -> ParseResult<Vec<TemplatePiece>> {
        if !self.is_quoted(0) {
            return self.expected("the summary's text", "the text after `say` goes in quotes");
        }
        let written = self.peek(0);
        let template = self.take_name();
        let mut pieces = Vec::new();
        let mut placeholders = 0;
        let mut text = String::new();
        let mut rest = template.text.as_str();
        while let Some(first) = rest.chars().next() {
            if let Some(after) = rest.strip_prefix("{{").or_else(|| rest.strip_prefix("}}")) {
                text.push(first);
                rest = after;
            } else if first == '{' {
                let start = template.text.len() - rest.len();
                let Some(end) = rest.find('}') else {
                    let span = template.span_of(written, start..start + 1);
                    return fail(Diagnostic::error(span, "this `{` is never closed").hint(USAGE));
                };
                let span = template.span_of(written, start..start + end + 1);
                placeholders += 1;
                if placeholders > MAX_PLACEHOLDERS {
                    let error = Diagnostic::error(span, "this summary has too many placeholders");
                    return fail(error.hint(format!("the most is {MAX_PLACEHOLDERS}")));
                }
                pieces.push(TemplatePiece::Text(std::mem::take(&mut text)));
                pieces.push(placeholder(Name { text: rest[1..end].into(), span })?);
                rest = &rest[end + 1..];
            } else {
                text.push(first);
                rest = &rest[first.len_utf8()..];
            }
        }
        pieces.push(TemplatePiece::Text(text));
        Ok(pieces)
    }
}

/// Parses what stands between a pair of braces.
fn placeholder(inside: Name) -> ParseResult<TemplatePiece> {
    let span = inside.span;
    let mut name = inside.text.trim();
    let mut decimals = None;
    // A field in backticks or quotes may have a colon in it.
    if let Some((before, format)) = name.rsplit_once(':')
        && !format.contains(['`', '"', '\'', ']'])
    {
        let digits = format.strip_prefix('.').map(|digits| digits.trim_end_matches('f'));
        decimals = digits.and_then(|digits| digits.parse().ok());
        if decimals.is_none_or(|decimals| decimals > MAX_DECIMALS) {
            let hint = format!("write `{{{before}:.1}}` for one decimal, up to {MAX_DECIMALS}");
            return fail(Diagnostic::error(span, format!("`{format}` is no format")).hint(hint));
        }
        name = before.trim_end();
    }
    if name.is_empty() {
        return fail(Diagnostic::error(span, "this placeholder has no name").hint(USAGE));
    }
    Ok(TemplatePiece::Placeholder(Placeholder { name: Name { text: name.into(), span }, decimals }))
}
