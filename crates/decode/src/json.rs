//! A one-pass JSON scanner with projection: it reads the wanted fields, and builds nothing for the
//! others.
//!
//! It is lenient, because firmware often is not exact. An invalid value such as `nan` or `inf`
//! makes only its own field unknown, and a trailing comma is accepted.

use std::borrow::Cow;
use std::ops::{ControlFlow, Range};

use knomes_engine::Semantics;
use knomes_rules::{Number, Selector, Value};

use crate::byte_search::quote_or_backslash;
use crate::fields::{FieldTree, FieldValues};
use crate::padding;
use crate::selection::ScanContext;

/// A payload that is nested more deeply is not read as JSON.
const MAX_NESTING: usize = 128;

/// The ways that C libraries print "not a number", in any case.
const NAN_SPELLINGS: [&[u8]; 3] = [b"nan", b"-nan", b"-nan(ind)"];

/// Tells for each byte whether it can be part of an unquoted word. The brackets and `#` are there
/// because Windows prints `-nan(ind)` and `1.#INF`.
static IS_IN_WORD: [bool; 256] = {
    let mut table = [false; 256];
    let mut byte = 0u8;
    while byte.is_ascii() {
        table[byte as usize] =
            byte.is_ascii_alphanumeric() || matches!(byte, b'+' | b'-' | b'.' | b'#' | b'(' | b')');
        byte += 1;
    }
    table
};

/// A recursive-descent scanner. Its methods return `None` where the text is not JSON.
pub(crate) struct JsonScanner<'a, 'v> {
    bytes: &'a [u8],
    at: usize,
    values: &'v mut FieldValues<'a>,
    context: &'v ScanContext<'v>,
}

impl<'a, 'v> JsonScanner<'a, 'v> {
    /// Returns a scanner that appends the wanted fields to `values`.
    #[inline]
    pub(crate) fn new(
        bytes: &'a [u8],
        values: &'v mut FieldValues<'a>,
        context: &'v ScanContext<'v>,
    ) -> Self {
        JsonScanner { bytes, at: 0, values, context }
    }

    #[inline]
    pub(crate) fn is_at_end(&self) -> bool {
        self.at == self.bytes.len()
    }

    /// Skips white space, and returns the next byte without consuming it.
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

    /// Consumes this byte if it is next, and returns whether it was.
    #[inline]
    fn eat(&mut self, byte: u8) -> bool {
        let is_next = self.peek() == Some(byte);
        self.at += usize::from(is_next);
        is_next
    }

    /// Consumes this byte, which must be next.
    #[inline]
    fn require(&mut self, byte: u8) -> Option<()> {
        if self.eat(byte) { Some(()) } else { None }
    }

    /// Scans any value, and collects the fields of `wanted`. `nesting` is the number of objects and
    /// arrays around the value.
    #[inline(always)]
    pub(crate) fn value(&mut self, wanted: Option<&FieldTree>, nesting: usize) -> Option<()> {
        match wanted {
            Some(wanted) => self.wanted_value(wanted, nesting),
            None => self.unwanted_value(nesting),
        }
    }

    /// Most values of a payload are not wanted, so this makes no value of them.
    #[inline(always)]
    fn unwanted_value(&mut self, nesting: usize) -> Option<()> {
        match self.peek()? {
            b'{' | b'[' if nesting >= MAX_NESTING => None,
            b'{' => self.object(None, nesting + 1),
            b'[' => self.array(None, nesting + 1),
            b'"' => self.string().map(drop),
            _ => {
                let is_wanted = false;
                self.word(is_wanted, nesting).map(drop)
            }
        }
    }

    #[inline(always)]
    fn wanted_value(&mut self, wanted: &FieldTree, nesting: usize) -> Option<()> {
        let first = self.peek()?;
        let start = self.at;
        match first {
            b'{' | b'[' if nesting >= MAX_NESTING => return None,
            b'{' => {
                self.object(Some(wanted), nesting + 1)?;
                self.collect(wanted, || None);
            }
            b'[' => {
                self.array(Some(wanted), nesting + 1)?;
                self.collect(wanted, || None);
            }
            b'"' => {
                let string = self.string()?;
                if wanted.has_children() {
                    self.embedded(string, wanted, nesting);
                }
                self.collect(wanted, || string.text().map(Value::Text));
            }
            _ => {
                let value = self.word(wanted.slot.is_some(), nesting)?;
                self.collect(wanted, || value);
            }
        }
        if !wanted.selections.is_empty() {
            self.select(wanted, start, nesting);
        }
        Some(())
    }

    /// Adds the value of a field whose path ends here. It is made in place, which saves a copy.
    #[inline(always)]
    fn collect(&mut self, wanted: &FieldTree, value: impl FnOnce() -> Option<Value<'a>>) {
        if let Some(slot) = wanted.slot {
            self.values.extend(std::iter::once_with(|| (slot, value())));
        }
    }

    #[inline(never)]
    fn object(&mut self, wanted: Option<&FieldTree>, nesting: usize) -> Option<()> {
        self.elements(b'}', |scanner| {
            let name = scanner.string()?;
            let member = wanted.and_then(|wanted| {
                if name.has_escapes {
                    wanted.member(name.text()?.as_bytes())
                } else {
                    wanted.member(name.without_quotes())
                }
            });
            scanner.require(b':')?;
            scanner.value(member, nesting)
        })
    }

    #[inline(never)]
    fn array(&mut self, wanted: Option<&FieldTree>, nesting: usize) -> Option<()> {
        let mut index = 0;
        self.elements(b']', |scanner| {
            let item = wanted.and_then(|wanted| wanted.item(index));
            index += 1;
            scanner.value(item, nesting)
        })
    }

    /// Computes the selections of a value that has just been scanned from `start`.
    #[inline(never)]
    fn select(&mut self, wanted: &FieldTree, start: usize, nesting: usize) {
        for selection in &wanted.selections {
            let value = selection.evaluate(&self.bytes[start..self.at], nesting, self.context);
            self.values.push((selection.slot, value));
        }
    }

    /// Collects the fields below `wanted` from a string, if it holds an object or an array.
    #[inline(never)]
    pub(crate) fn embedded(&mut self, string: RawString<'_>, wanted: &FieldTree, nesting: usize) {
        match self.context.semantics {
            Semantics::Format1 => return,
            Semantics::Current => {}
        }
        let Some(text) = string.text() else { return };
        let json = padding::trim(text.as_bytes());
        let mut values = Vec::new();
        let mut inner = JsonScanner::new(json, &mut values, self.context);
        let scanned = match json.first() {
            _ if nesting >= MAX_NESTING => None,
            Some(b'{') => inner.object(Some(wanted), nesting + 1),
            Some(b'[') => inner.array(Some(wanted), nesting + 1),
            _ => None,
        };
        if scanned.is_some() && inner.is_at_end() {
            for (slot, value) in values {
                self.values.push((slot, value.map(Value::into_static)));
            }
        }
    }

    /// Skips a value inside an object or an array, and returns its place.
    fn skip(&mut self) -> Option<Range<usize>> {
        self.peek()?;
        let start = self.at;
        self.value(None, 1)?;
        Some(start..self.at)
    }

    /// Scans an array, and calls `visit` with the place of each item. Returns `None` if that breaks.
    pub(crate) fn visit_items(
        &mut self,
        visit: &mut dyn FnMut(Range<usize>) -> ControlFlow<()>,
    ) -> Option<()> {
        self.elements(b']', |scanner| visit(scanner.skip()?).continue_value())
    }

    /// Scans an object, and calls `visit` with the name and the place of each member.
    pub(crate) fn visit_members(
        &mut self,
        visit: &mut dyn FnMut(RawString<'a>, Range<usize>),
    ) -> Option<()> {
        self.elements(b'}', |scanner| {
            let name = scanner.string()?;
            scanner.require(b':')?;
            visit(name, scanner.skip()?);
            Some(())
        })
    }

    /// Scans a number, a text or a boolean inside an object or an array.
    pub(crate) fn scalar(&mut self) -> Option<Value<'a>> {
        if self.peek()? == b'"' {
            return self.string()?.text().map(Value::Text);
        }
        let is_wanted = true;
        self.word(is_wanted, 1)?
    }

    /// Scans an object, and calls `visit` for each field that is not inside an array. This does not
    /// limit its recursion, so [`value`](Self::value) must have accepted the object before.
    pub(crate) fn walk_object(
        &mut self,
        path: &mut Vec<Selector>,
        visit: &mut dyn FnMut(&[Selector], Value<'_>),
    ) -> Option<()> {
        self.elements(b'}', |scanner| {
            let name = scanner.string()?.text()?;
            path.push(Selector::Member(name.into()));
            scanner.eat(b':');
            match scanner.peek()? {
                b'{' => scanner.walk_object(path, visit)?,
                b'[' => scanner.array(None, 1)?,
                b'"' => visit(path, Value::Text(scanner.string()?.text()?)),
                _ => {
                    let is_wanted = true;
                    if let Some(value) = scanner.word(is_wanted, 1)? {
                        visit(path, value);
                    }
                }
            }
            path.pop();
            Some(())
        })
    }

    /// Consumes an opening bracket, elements that are separated by commas, and the `close` bracket.
    #[inline]
    fn elements(
        &mut self,
        close: u8,
        mut scan_element: impl FnMut(&mut Self) -> Option<()>,
    ) -> Option<()> {
        self.at += 1;
        // This accepts a trailing comma, which a `printf` in a loop leaves.
        while !self.eat(close) {
            scan_element(self)?;
            if !self.eat(b',') {
                return self.require(close);
            }
        }
        Some(())
    }

    #[inline(always)]
    pub(crate) fn string(&mut self) -> Option<RawString<'a>> {
        self.require(b'"')?;
        let start = self.at - 1;
        let mut has_escapes = false;
        loop {
            let rest = self.bytes.get(self.at..)?;
            self.at += quote_or_backslash(rest)? + 1;
            if self.bytes[self.at - 1] == b'"' {
                return Some(RawString { with_quotes: &self.bytes[start..self.at], has_escapes });
            }
            // Skip the byte after the backslash, which may be a quote.
            has_escapes = true;
            self.at += 1;
        }
    }

    /// Scans an unquoted word, such as a number, `true`, `false` or `null`. Returns `Some(None)` if
    /// the word is accepted, but its value is unknown or not wanted.
    #[inline]
    fn word(&mut self, is_wanted: bool, nesting: usize) -> Option<Option<Value<'a>>> {
        let rest = &self.bytes[self.at..];
        let length = rest.iter().position(|byte| !IS_IN_WORD[usize::from(*byte)]);
        let word = &rest[..length.unwrap_or(rest.len())];
        self.at += word.len();
        let is_nested = nesting > 0;
        let number = || Number::parse(std::str::from_utf8(word).ok()?).map(Value::Number);
        match word {
            b"" => None,
            _ if !is_wanted && is_nested => Some(None),
            b"true" | b"false" => Some(Some(Value::Bool(word == b"true"))),
            b"null" => Some(None),
            b"True" | b"False" if is_nested => Some(Some(Value::Bool(word == b"True"))),
            _ if is_nested => Some(number()),
            // From here on, the word is the whole payload. If it is rejected, it is read as text.
            _ if NAN_SPELLINGS.iter().any(|nan| word.eq_ignore_ascii_case(nan)) => Some(None),
            // JSON has no `007` or `+7`. As text, they can still be compared with numbers.
            [b'0', b'0'..=b'9', ..] | [b'+', ..] => None,
            _ => number().map(Some),
        }
    }
}

/// A JSON string as it stands in the payload. It is unescaped only if it is needed.
#[derive(Clone, Copy)]
pub(crate) struct RawString<'a> {
    pub with_quotes: &'a [u8],
    has_escapes: bool,
}

impl<'a> RawString<'a> {
    fn without_quotes(self) -> &'a [u8] {
        &self.with_quotes[1..self.with_quotes.len() - 1]
    }

    /// Returns the unescaped text, or `None` if it has escapes and is not a valid JSON string.
    pub(crate) fn text(self) -> Option<Cow<'a, str>> {
        if self.has_escapes {
            return serde_json::from_slice(self.with_quotes).ok().map(Cow::Owned);
        }
        // The strict check is faster than the lossy conversion, so it comes first.
        match std::str::from_utf8(self.without_quotes()) {
            Ok(text) => Some(Cow::Borrowed(text)),
            Err(_) => Some(String::from_utf8_lossy(self.without_quotes())),
        }
    }
}
