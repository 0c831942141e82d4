//! Finds the fields of one line, with a fast scanner that falls back to a full JSON parser.

use std::collections::BTreeMap;

use knomes_decode::quote_or_backslash;
use serde_json::value::RawValue;

/// The JSON text of each field that we know. A field that is `null` counts as absent.
#[derive(Default)]
pub(super) struct RawFields<'a> {
    pub time: Option<&'a str>,
    pub timestamp: Option<&'a str>,
    pub tst: Option<&'a str>,
    pub topic: Option<&'a str>,
    pub payload: Option<&'a str>,
    pub payload_base64: Option<&'a str>,
    pub retain: Option<&'a str>,
}

impl<'a> RawFields<'a> {
    #[inline]
    pub(super) fn of(line: &'a str) -> Result<RawFields<'a>, String> {
        match RawFields::scan(line) {
            Some(fields) => Ok(fields),
            None => RawFields::parse(line),
        }
    }

    /// The fast path. It only finds where each value ends, since a payload is checked when it is
    /// decoded. It returns `None` for a line that is unusual or wrong.
    #[inline]
    fn scan(line: &'a str) -> Option<RawFields<'a>> {
        let mut fields = RawFields::default();
        let mut rest = line.strip_prefix('{')?;
        loop {
            rest = rest.trim_ascii_start().strip_prefix('"')?;
            let (name, after_name) = rest.split_at(quote_or_backslash(rest.as_bytes())?);
            rest = after_name.strip_prefix("\":")?;
            let length = flat_object_length(rest).or_else(|| value_length(rest.as_bytes()))?;
            let (value, after_value) = rest.split_at(length);
            let value = value.trim_ascii();
            if value.is_empty() || value.starts_with('"') != value.ends_with('"') {
                return None;
            }
            fields.set(name, value);
            match after_value.strip_prefix(',') {
                Some(more) => rest = more,
                None if after_value == "}" => return Some(fields),
                None => return None,
            }
        }
    }

    /// The slow path, which also explains what is wrong with a line.
    fn parse(line: &'a str) -> Result<RawFields<'a>, String> {
        if !line.trim_start().starts_with('{') {
            return Err(
                "the line is not a JSON object; a recording has one whole object on each line"
                    .into(),
            );
        }
        let members: BTreeMap<String, &RawValue> = serde_json::from_str(line).map_err(|error| {
            let reason = error.to_string().replace(" at line 1 column", " at column");
            format!("the line is not valid JSON: {reason}")
        })?;
        let mut fields = RawFields::default();
        for (name, value) in members {
            fields.set(&name, value.get());
        }
        Ok(fields)
    }

    #[inline]
    fn set(&mut self, name: &str, value: &'a str) {
        let field = match name {
            "time" => &mut self.time,
            "topic" => &mut self.topic,
            "payload" => &mut self.payload,
            "timestamp" => &mut self.timestamp,
            "tst" => &mut self.tst,
            "payload_base64" => &mut self.payload_base64,
            "retain" => &mut self.retain,
            _ => return,
        };
        *field = if value == "null" { None } else { Some(value) };
    }
}

/// A shortcut for the usual payload. If `rest` begins with an object and has only one closing brace
/// before the line's own, the object must end there.
#[inline]
fn flat_object_length(rest: &str) -> Option<usize> {
    let inside = rest.as_bytes().strip_suffix(b"}").filter(|inside| inside.starts_with(b"{"))?;
    let end = memchr::memchr(b'}', inside)? + 1;
    if inside[end..].contains(&b'}') { None } else { Some(end) }
}

/// The length of a value, up to the comma or the bracket that follows it. Returns `None` if the
/// bytes end first, or if a string follows the value with no comma between them.
#[inline]
fn value_length(bytes: &[u8]) -> Option<usize> {
    let mut position = 0;
    let mut depth = 0;
    loop {
        match *bytes.get(position)? {
            b'"' if depth == 0 && !bytes[..position].trim_ascii().is_empty() => return None,
            b'"' => position = closing_quote(bytes, position)?,
            b',' | b'}' | b']' if depth == 0 => return Some(position),
            b'{' | b'[' => depth += 1,
            b'}' | b']' => depth -= 1,
            _ => {}
        }
        position += 1;
    }
}

/// Finds the end of the string whose opening quote is at `position`.
#[inline]
fn closing_quote(bytes: &[u8], mut position: usize) -> Option<usize> {
    loop {
        position += 1 + quote_or_backslash(bytes.get(position + 1..)?)?;
        if bytes[position] == b'"' {
            return Some(position);
        }
        // Skip the character that the backslash escapes.
        position += 1;
    }
}
