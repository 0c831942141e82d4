//! The text functions. Each takes time in proportion to its text, and borrows where it can.

use std::borrow::Cow;

use regex::{Regex, RegexBuilder};

use super::Value;
use crate::term::Number;

/// The limit on a compiled pattern. At worst, the work for each byte is in proportion to it.
const MAX_PATTERN_BYTES: usize = 4 << 20;

/// A compiled regular expression, which matches in linear time.
#[derive(Debug, Clone)]
pub struct Pattern(Regex);

impl Pattern {
    pub(crate) fn new(source: &str) -> Result<Pattern, regex::Error> {
        RegexBuilder::new(source).size_limit(MAX_PATTERN_BYTES).build().map(Pattern)
    }

    pub(super) fn as_str(&self) -> &str {
        self.0.as_str()
    }

    pub(super) fn is_match(&self, text: &str) -> bool {
        self.0.is_match(text)
    }
}

impl PartialEq for Pattern {
    fn eq(&self, other: &Pattern) -> bool {
        self.as_str() == other.as_str()
    }
}

/// A value as text. A number or a boolean is written as it is in a key.
pub(super) fn of<'a>(value: Cow<'a, Value<'a>>) -> Cow<'a, str> {
    match value {
        Cow::Borrowed(Value::Text(text)) => Cow::Borrowed(text),
        Cow::Owned(Value::Text(text)) => text,
        other => {
            let mut text = String::new();
            other.write_key(&mut text);
            Cow::Owned(text)
        }
    }
}

pub(super) fn lower(text: Cow<'_, str>) -> Cow<'_, str> {
    let is_lower = text.bytes().all(|byte| byte.is_ascii() && !byte.is_ascii_uppercase());
    if is_lower { text } else { Cow::Owned(text.to_lowercase()) }
}

/// The piece at this index, when the text is cut at each separator.
pub(super) fn piece<'a>(text: Cow<'a, str>, separator: &str, index: usize) -> Option<Cow<'a, str>> {
    if separator.is_empty() {
        return None;
    }
    Some(match text {
        Cow::Borrowed(text) => Cow::Borrowed(text.split(separator).nth(index)?),
        Cow::Owned(text) => Cow::Owned(text.split(separator).nth(index)?.to_owned()),
    })
}

/// The first number in a text. A minus or a point directly after a letter is punctuation, so
/// `E-104` and `No.5` have the numbers 104 and 5.
pub(super) fn first_number(text: &str) -> Option<Number> {
    let mut start = text.find(|c: char| c.is_ascii_digit())?;
    let ends_with_mark = |before: &str, marks: &[char]| {
        let rest = before.strip_suffix(marks);
        rest.is_some_and(|rest| !rest.ends_with(|c: char| c.is_alphabetic() || c == '.'))
    };
    if ends_with_mark(&text[..start], &['.']) {
        start -= 1;
    }
    let magnitude = leading_number(&text[start..])?;
    Some(match magnitude {
        _ if !ends_with_mark(&text[..start], &['-', '−']) => magnitude,
        Number::Int(int) => Number::Int(-int),
        Number::Float(float) => Number::Float(-float),
    })
}

/// The number, without a sign, that a text starts with.
fn leading_number(text: &str) -> Option<Number> {
    let bytes = text.as_bytes();
    let end_of = |start: usize, is_digit: fn(&u8) -> bool| {
        start + bytes.iter().skip(start).take_while(|byte| is_digit(byte)).count()
    };
    if let [b'0', b'x' | b'X', digit, ..] = bytes
        && digit.is_ascii_hexdigit()
    {
        return Number::parse_hexadecimal(&text[..end_of("0x".len(), u8::is_ascii_hexdigit)]);
    }
    let mut end = end_of(0, u8::is_ascii_digit);
    if let [b'.', b'0'..=b'9', ..] = bytes[end..] {
        end = end_of(end + 1, u8::is_ascii_digit);
    }
    if let [b'e' | b'E', b'0'..=b'9', ..] | [b'e' | b'E', b'+' | b'-', b'0'..=b'9', ..] =
        bytes[end..]
    {
        // The byte after the `e` is a sign or a digit.
        end = end_of(end + 2, u8::is_ascii_digit);
    }
    Number::parse(&text[..end])
}
