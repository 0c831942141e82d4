//! Reads the wanted fields of a payload in one pass, and builds nothing for the rest.
//!
//! It takes JSON as firmware sends it: `nan` or `inf` in place of a number costs that field alone.

use std::borrow::Cow;

use knomes_rules::{Number, Selector};

use crate::fields::{FieldSlot, FieldTree};
use crate::value::Value;

/// A payload that nests deeper is not read as JSON.
const MAX_NESTING: usize = 128;

/// Windows prints `-nan(ind)` and `1.#INF`.
static IS_IN_WORD: [bool; 256] = {
    let (mut table, mut byte) = ([false; 256], 0u8);
    while byte.is_ascii() {
        table[byte as usize] =
            byte.is_ascii_alphanumeric() || matches!(byte, b'+' | b'-' | b'.' | b'#' | b'(' | b')');
        byte += 1;
    }
    table
};

/// The values that were found. A field that occurs twice has its last value.
pub(crate) type Found<'a> = Vec<(FieldSlot, Option<Value<'a>>)>;

/// Returns false if the payload begins like a JSON object or array, and is none.
pub(crate) fn read<'a>(payload: &'a [u8], fields: &FieldTree, found: &mut Found<'a>) -> bool {
    let payload = trimmed(payload);
    let whole = fields.member(b"value");
    let root = if payload.starts_with(b"{") { Some(fields) } else { whole };
    let found_before = found.len();
    let mut scanner = Scanner { bytes: payload, at: 0, found };
    if scanner.value(root, 0).is_some() && scanner.at == payload.len() {
        return true;
    }
    found.truncate(found_before);
    found.extend(
        whole
            .and_then(|whole| whole.slot)
            .map(|slot| (slot, Some(Value::Text(String::from_utf8_lossy(payload))))),
    );
    !matches!(payload.first(), Some(b'{' | b'['))
}

/// The items of an array, or `None` if the payload is something else.
pub(crate) fn items(payload: &[u8]) -> Option<Vec<&[u8]>> {
    let (bytes, mut items) =
        (Some(trimmed(payload)).filter(|bytes| bytes.starts_with(b"["))?, Vec::new());
    let mut scanner = Scanner { bytes, at: 0, found: &mut Vec::new() };
    scanner.each_until(b']', |scanner| {
        let start = scanner.at;
        scanner.value(None, 1).map(|()| items.push(&bytes[start..scanner.at]))
    })?;
    (scanner.at == bytes.len()).then_some(items)
}

/// Gives each value that is in no array, with the way to it.
pub(crate) fn leaves(payload: &[u8], give: &mut dyn FnMut(&[Selector], Value<'_>)) {
    let (bytes, mut path) = (trimmed(payload), Vec::new());
    let mut whole = FieldTree::default();
    whole.add(&knomes_rules::Field(vec![Selector::Member("value".into())]), &mut 0);
    let mut found = Vec::new();
    match read(bytes, &whole, &mut found) {
        true if bytes.starts_with(b"{") => {
            Scanner { bytes, at: 0, found: &mut found }.leaves(&mut path, give);
        }
        true if let Some((_, Some(value))) = found.pop() => {
            give(&[Selector::Member("value".into())], value)
        }
        _ => {}
    }
}

/// Without what firmware leaves around its text: white space, control characters, invisible marks,
/// erased flash, and whatever a buffer holds after the end of a C string.
#[inline]
pub(crate) fn trimmed(payload: &[u8]) -> &[u8] {
    if let [b'{', .., b'}'] = payload
        && !payload.contains(&0)
    {
        return payload;
    }
    const MARKS: [&str; 5] = ["\u{feff}", "\u{200b}", "\u{200e}", "\u{2060}", "\u{a0}"];
    let is_padding = |byte: &u8| matches!(byte, 0..=b' ' | 0x7f | 0xff);
    let mut text = payload;
    while let Some(rest) = text
        .split_first()
        .filter(|(first, _)| is_padding(first))
        .map(|(_, rest)| rest)
        .or_else(|| MARKS.iter().find_map(|mark| text.strip_prefix(mark.as_bytes())))
    {
        text = rest;
    }
    text = text.split(|byte| *byte == 0).next().unwrap_or_default();
    while let Some(rest) = text
        .split_last()
        .filter(|(last, _)| is_padding(last))
        .map(|(_, rest)| rest)
        .or_else(|| MARKS.iter().find_map(|mark| text.strip_suffix(mark.as_bytes())))
    {
        text = rest;
    }
    text
}

/// Each method returns `None` where the text is not JSON.
struct Scanner<'a, 'f> {
    bytes: &'a [u8],
    at: usize,
    found: &'f mut Found<'a>,
}

impl<'a> Scanner<'a, '_> {
    #[inline]
    fn peek(&mut self) -> Option<u8> {
        loop {
            let byte = *self.bytes.get(self.at)?;
            if byte > b' ' || !byte.is_ascii_whitespace() {
                return Some(byte);
            }
            self.at += 1;
        }
    }

    #[inline]
    fn eat(&mut self, byte: u8) -> bool {
        let is_next = self.peek() == Some(byte);
        self.at += usize::from(is_next);
        is_next
    }

    #[inline(always)]
    fn value(&mut self, wanted: Option<&FieldTree>, nesting: usize) -> Option<()> {
        let slot = wanted.and_then(|wanted| wanted.slot);
        let value = match self.peek()? {
            b'{' | b'[' if nesting >= MAX_NESTING => return None,
            b'{' => self.object(wanted, nesting + 1).map(|()| None)?,
            b'[' => self.array(wanted, nesting + 1).map(|()| None)?,
            b'"' => {
                self.string().map(|quoted| slot.and_then(|_| quoted.text()).map(Value::Text))?
            }
            _ => self.word(slot.is_some(), nesting)?,
        };
        if let Some(slot) = slot {
            self.found.push((slot, value));
        }
        Some(())
    }

    #[inline(never)]
    fn object(&mut self, wanted: Option<&FieldTree>, nesting: usize) -> Option<()> {
        self.each_until(b'}', |scanner| {
            let name = scanner.string()?;
            let member = wanted.and_then(|wanted| match name.has_escapes {
                false => wanted.member(name.inside()),
                true => wanted.member(name.text()?.as_bytes()),
            });
            scanner.eat(b':').then(|| scanner.value(member, nesting))?
        })
    }

    /// Of an object that is known to be well formed, and so not to nest too deep.
    fn leaves(
        &mut self,
        path: &mut Vec<Selector>,
        give: &mut dyn FnMut(&[Selector], Value<'_>),
    ) -> Option<()> {
        self.each_until(b'}', |scanner| {
            path.push(Selector::Member(scanner.string()?.text()?.into()));
            scanner.eat(b':');
            match scanner.peek()? {
                b'{' => scanner.leaves(path, give)?,
                b'[' => scanner.array(None, 1)?,
                b'"' => give(path, Value::Text(scanner.string()?.text()?)),
                _ => scanner.word(true, 1)?.into_iter().for_each(|value| give(path, value)),
            }
            path.pop().map(drop)
        })
    }

    #[inline(never)]
    fn array(&mut self, wanted: Option<&FieldTree>, nesting: usize) -> Option<()> {
        let mut indices = 0..;
        self.each_until(b']', |scanner| {
            scanner.value(
                wanted.zip(indices.next()).and_then(|(tree, index)| tree.item(index)),
                nesting,
            )
        })
    }

    #[inline]
    fn each_until(
        &mut self,
        close: u8,
        mut element: impl FnMut(&mut Self) -> Option<()>,
    ) -> Option<()> {
        self.at += 1;
        // A comma after the last element is what a `printf` in a loop leaves.
        while !self.eat(close) {
            element(self)?;
            if !self.eat(b',') {
                return self.eat(close).then_some(());
            }
        }
        Some(())
    }

    #[inline(always)]
    fn string(&mut self) -> Option<Quoted<'a>> {
        self.eat(b'"').then_some(())?;
        let (start, mut has_escapes) = (self.at - 1, false);
        loop {
            self.at +=
                self.bytes.get(self.at..)?.iter().position(|byte| matches!(byte, b'"' | b'\\'))?
                    + 1;
            if self.bytes[self.at - 1] == b'"' {
                return Some(Quoted { with_quotes: &self.bytes[start..self.at], has_escapes });
            }
            has_escapes = true;
            self.at += 1;
        }
    }

    /// A number, `true`, `false` or `null`.
    #[inline]
    fn word(&mut self, is_wanted: bool, nesting: usize) -> Option<Option<Value<'a>>> {
        let rest = &self.bytes[self.at..];

        let word = &rest
            [..rest.iter().position(|byte| !IS_IN_WORD[usize::from(*byte)]).unwrap_or(rest.len())];
        self.at += word.len();
        let number = || Number::parse(std::str::from_utf8(word).ok()?).map(Value::Number);
        match word {
            b"" => None,
            _ if !is_wanted && nesting > 0 => Some(None),
            b"true" | b"false" => Some(Some(Value::Bool(word == b"true"))),
            b"null" => Some(None),
            b"True" | b"False" if nesting > 0 => Some(Some(Value::Bool(word == b"True"))),
            _ if nesting > 0 => Some(number()),
            // By itself, a word that is no number is text, unless it stands for a missing one.
            _ if [&b"nan"[..], b"-nan", b"-nan(ind)"]
                .iter()
                .any(|nan| word.eq_ignore_ascii_case(nan)) =>
            {
                Some(None)
            }
            // JSON has no `007` or `+7`. As text they still compare with numbers.
            [b'0', b'0'..=b'9', ..] | [b'+', ..] => None,
            _ => number().map(Some),
        }
    }
}

#[derive(Clone, Copy)]
struct Quoted<'a> {
    with_quotes: &'a [u8],
    has_escapes: bool,
}

impl<'a> Quoted<'a> {
    fn inside(self) -> &'a [u8] {
        &self.with_quotes[1..self.with_quotes.len() - 1]
    }

    fn text(self) -> Option<Cow<'a, str>> {
        if self.has_escapes {
            serde_json::from_slice(self.with_quotes).ok().map(Cow::Owned)
        } else {
            Some(
                std::str::from_utf8(self.inside())
                    .map_or_else(|_| String::from_utf8_lossy(self.inside()), Cow::Borrowed),
            )
        }
    }
}
