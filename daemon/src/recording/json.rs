//! One line of a JSON Lines recording.

use std::borrow::Cow;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use knomes_decode::{Message, Origin, parse_time};
use serde::Deserialize;
use serde_json::value::RawValue;

use super::{Entry, Receiver};

#[derive(Deserialize)]
#[serde(expecting = "an object with a time, a topic and a payload")]
struct Line<'a> {
    #[serde(borrow)]
    time: Option<&'a RawValue>,
    #[serde(borrow)]
    timestamp: Option<&'a RawValue>,
    #[serde(borrow)]
    tst: Option<&'a RawValue>,
    #[serde(borrow)]
    topic: Option<&'a RawValue>,
    #[serde(borrow)]
    payload: Option<&'a RawValue>,
    #[serde(borrow)]
    payload_base64: Option<&'a RawValue>,
    #[serde(borrow)]
    retain: Option<&'a RawValue>,
}

pub(super) fn read(line: &[u8], number: u64, receive: Receiver<'_>) {
    if let Err(why) = parse(line, &mut |entry| receive(number, Ok(entry))) {
        receive(number, Err(why));
    }
}

fn parse(line: &[u8], receive: &mut dyn FnMut(Entry<'_>)) -> Result<(), String> {
    let line = std::str::from_utf8(line).map_err(|_| "the line is not UTF-8")?;
    if !line.trim_start().starts_with('{') {
        return Err(
            "the line is not a JSON object; a recording has one whole object on each line".into()
        );
    }
    let line: Line<'_> = serde_json::from_str(line).map_err(|error| {
        format!(
            "the line is not valid JSON: {}",
            error.to_string().replace(" at line 1 column", " at column")
        )
    })?;
    let time = line.time.or(line.timestamp).or(line.tst).ok_or("the line has no `time`")?;
    let time = parse_time(&unquoted(time)?)?;
    let Some(topic) = line.topic else {
        if line.payload.or(line.payload_base64).is_some() {
            return Err("the line has a `payload` and no `topic`".into());
        }
        receive(Entry::Tick(time));
        return Ok(());
    };
    if !topic.get().starts_with('"') {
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
fn unquoted(value: &RawValue) -> Result<Cow<'_, str>, String> {
    let raw = value.get();
    match raw.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')) {
        None => Ok(raw.into()),
        Some(inside) if !inside.contains('\\') => Ok(inside.into()),
        Some(_) => serde_json::from_str(raw)
            .map(Cow::Owned)
            .map_err(|error| format!("a string is not valid: {error}")),
    }
}
