//! Turns one line of JSON into an entry.

use std::borrow::Cow;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use knomes_decode::{Message, Origin, parse_time};

use super::fields::RawFields;
use crate::entry::{EntryFn, RecordingEntry, parse_retain};

/// Calls `on_entry` once, with the line's entry or the reason that it has none.
pub(crate) fn read_line(line: &[u8], number: u64, on_entry: EntryFn<'_>) {
    if let Err(reason) = parse(line, &mut |entry| on_entry(number, Ok(entry))) {
        on_entry(number, Err(reason));
    }
}

/// The entry cannot be returned, because it may borrow text that was unescaped here.
fn parse(line: &[u8], on_entry: &mut dyn FnMut(RecordingEntry<'_>)) -> Result<(), String> {
    let line = std::str::from_utf8(line).map_err(|_| "the line is not UTF-8")?;
    let fields = RawFields::of(line)?;
    let time = fields.time.or(fields.timestamp).or(fields.tst).ok_or("the line has no `time`")?;
    let time = parse_time(&unquote(time)?)?;
    let Some(topic) = fields.topic else {
        if fields.payload.is_some() || fields.payload_base64.is_some() {
            return Err("the line has a `payload` and no `topic`".into());
        }
        on_entry(RecordingEntry::Tick(time));
        return Ok(());
    };
    if !topic.starts_with('"') {
        return Err("the `topic` is not text".into());
    }
    let retained = match fields.retain {
        Some(retain) => parse_retain(&unquote(retain)?)?,
        None => false,
    };
    // `mosquitto_sub` writes an empty payload as null.
    let text_payload = fields.payload.map(unquote).transpose()?.unwrap_or_default();
    let binary_payload = fields.payload_base64.map(decode_base64).transpose()?;
    on_entry(RecordingEntry::Message(Message {
        time,
        topic: &unquote(topic)?,
        payload: binary_payload.as_deref().unwrap_or(text_payload.as_bytes()),
        origin: Origin::new(retained),
    }));
    Ok(())
}

fn decode_base64(json: &str) -> Result<Vec<u8>, String> {
    STANDARD.decode(unquote(json)?.as_bytes()).map_err(|_| "`payload_base64` is not Base64".into())
}

/// Returns the text of a JSON string. Any other value is returned as it is written.
#[inline]
fn unquote(json: &str) -> Result<Cow<'_, str>, String> {
    match json.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')) {
        None => Ok(json.into()),
        Some(inside) if !inside.bytes().any(|byte| byte == b'\\') => Ok(inside.into()),
        Some(_) => serde_json::from_str(json)
            .map(Cow::Owned)
            .map_err(|error| format!("a string is not valid: {error}")),
    }
}
