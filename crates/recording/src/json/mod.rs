//! One line of a JSON Lines recording.

use std::borrow::Cow;
use std::collections::BTreeMap;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use knomes_decode::{Message, Origin, parse_time};
use serde_json::value::RawValue;

use super::{Entry, Receiver};

/// The JSON text of each field.
#[derive(Default)]
struct Line<'a> {
    time: Option<&'a str>,
    timestamp: Option<&'a str>,
    tst: Option<&'a str>,
    topic: Option<&'a str>,
    payload: Option<&'a str>,
    payload_base64: Option<&'a str>,
    retain: Option<&'a str>,
}

impl<'a> Line<'a> {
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
        *field = Some(value).filter(|value| *value != "null");
    }

    /// Only finds where each value ends: a payload is checked when it is decoded.
    #[inline]
    fn skim(text: &'a str) -> Option<Line<'a>> {
        let (mut line, mut rest) = (Line::default(), text.strip_prefix('{')?);
        loop {
            rest = rest.trim_ascii_start().strip_prefix('"')?;
            let (name, after) =
                rest.split_at(rest.bytes().position(|byte| matches!(byte, b'"' | b'\\'))?);
            rest = after.strip_prefix("\":")?;
            let (value, after) =
                rest.split_at(flat_object_length(rest).or_else(|| value_length(rest.as_bytes()))?);
            let is_whole =
                |value: &&str| !value.is_empty() && value.starts_with('"') == value.ends_with('"');
            line.set(name, Some(value.trim_ascii()).filter(is_whole)?);
            let Some(more) = after.strip_prefix(',') else { return (after == "}").then_some(line) };
            rest = more;
        }
    }

    /// For a line that is unusual or wrong, and then it says why.
    fn parse(text: &'a str) -> Result<Line<'a>, String> {
        if !text.trim_start().starts_with('{') {
            return Err(
                "the line is not a JSON object; a recording has one whole object on each line"
                    .into(),
            );
        }
        let fields: BTreeMap<String, &RawValue> = serde_json::from_str(text).map_err(|error| {
            format!(
                "the line is not valid JSON: {}",
                error.to_string().replace(" at line 1 column", " at column")
            )
        })?;
        let mut line = Line::default();
        fields.into_iter().for_each(|(name, value)| line.set(&name, value.get()));
        Ok(line)
    }
}

/// An object must end at the only closing brace that comes before the line's own.
#[inline]
fn flat_object_length(rest: &str) -> Option<usize> {
    let inside = rest.as_bytes().strip_suffix(b"}").filter(|inside| inside.starts_with(b"{"))?;
    let end = memchr::memchr(b'}', inside)? + 1;
    (!inside[end..].contains(&b'}')).then_some(end)
}

/// Up to the comma or the bracket that follows it, or `None` if a string comes first.
#[inline]
fn value_length(bytes: &[u8]) -> Option<usize> {
    let (mut at, mut depth) = (0, 0);
    loop {
        match *bytes.get(at)? {
            b'"' if depth == 0 && !bytes[..at].trim_ascii().is_empty() => return None,
            b'"' => loop {
                at += 1 + bytes
                    .get(at + 1..)?
                    .iter()
                    .position(|byte| matches!(byte, b'"' | b'\\'))?;
                if bytes[at] == b'"' {
                    break;
                }
                at += 1;
            },
            b',' | b'}' | b']' if depth == 0 => return Some(at),
            b'{' | b'[' => depth += 1,
            b'}' | b']' => depth -= 1,
            _ => {}
        }
        at += 1;
    }
}

pub(super) fn read(line: &[u8], number: u64, receive: Receiver<'_>) {
    if let Err(why) = parse(line, &mut |entry| receive(number, Ok(entry))) {
        receive(number, Err(why));
    }
}

fn parse(line: &[u8], receive: &mut dyn FnMut(Entry<'_>)) -> Result<(), String> {
    let line = std::str::from_utf8(line).map_err(|_| "the line is not UTF-8")?;
    let line = Line::skim(line).map_or_else(|| Line::parse(line), Ok)?;
    let time = line.time.or(line.timestamp).or(line.tst).ok_or("the line has no `time`")?;
    let time = parse_time(&unquoted(time)?)?;
    let Some(topic) = line.topic else {
        if line.payload.or(line.payload_base64).is_some() {
            return Err("the line has a `payload` and no `topic`".into());
        }
        receive(Entry::Tick(time));
        return Ok(());
    };
    if !topic.starts_with('"') {
        return Err("the `topic` is not text".into());
    }
    let retained =
        line.retain.map_or(Ok(false), |retain| super::parse_retain(&unquoted(retain)?))?;
    // `mosquitto_sub` writes an empty payload as null.
    let payload = line.payload.map(unquoted).transpose()?.unwrap_or_default();
    let decoded = |text| {
        STANDARD
            .decode(unquoted(text)?.as_bytes())
            .map_err(|_| "`payload_base64` is not Base64".to_owned())
    };
    let binary = line.payload_base64.map(decoded).transpose()?;
    receive(Entry::Message(Message {
        time,
        topic: &unquoted(topic)?,
        payload: binary.as_deref().unwrap_or(payload.as_bytes()),
        origin: Origin::new(retained),
    }));
    Ok(())
}

/// The text of a string. Any other value stands for itself.
#[inline]
fn unquoted(raw: &str) -> Result<Cow<'_, str>, String> {
    match raw.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')) {
        None => Ok(raw.into()),
        Some(inside) if !inside.bytes().any(|byte| byte == b'\\') => Ok(inside.into()),
        Some(_) => serde_json::from_str(raw)
            .map(Cow::Owned)
            .map_err(|error| format!("a string is not valid: {error}")),
    }
}

fn line_start(micros: i64) -> String {
    format!("{{\"time\":{}.{:06}", micros / 1_000_000, micros % 1_000_000)
}

/// A line that only gives the time.
pub fn tick_line(micros: i64) -> String {
    line_start(micros) + "}\n"
}

/// A line that reads back as this topic, payload and retain flag.
pub fn message_line(micros: i64, topic: &str, payload: &[u8], retained: bool) -> String {
    let time = line_start(micros);
    let quoted = |text: &str| serde_json::Value::from(text).to_string();
    let stands_for_itself = |text: &str| {
        let is_whole = serde_json::from_str(text).is_ok_and(|json: &RawValue| json.get() == text);
        is_whole && text != "null" && !text.starts_with('"') && !text.contains(['\n', '\r'])
    };
    let payload = match str::from_utf8(payload) {
        Ok(text) if stands_for_itself(text) => format!("\"payload\":{text}"),
        Ok(text) => format!("\"payload\":{}", quoted(text)),
        Err(_) => format!("\"payload_base64\":\"{}\"", STANDARD.encode(payload)),
    };
    let retain = if retained { ",\"retain\":true" } else { "" };
    format!("{time},\"topic\":{},{payload}{retain}}}\n", quoted(topic))
}
