//! Formats the lines of a new recording.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde_json::value::RawValue;

const MICROS_PER_SECOND: i64 = 1_000_000;

/// Returns a line that only gives the time, which is in microseconds since 1970.
pub fn tick_line(micros: i64) -> String {
    format!("{{\"time\":{}}}\n", seconds(micros))
}

/// Returns a line that reads back as exactly this time, topic, payload and retain flag.
pub fn message_line(micros: i64, topic: &str, payload: &[u8], retained: bool) -> String {
    let payload = match str::from_utf8(payload) {
        Ok(text) if can_be_embedded(text) => format!("\"payload\":{text}"),
        Ok(text) => format!("\"payload\":{}", quote(text)),
        Err(_) => format!("\"payload_base64\":\"{}\"", STANDARD.encode(payload)),
    };
    let retain = if retained { ",\"retain\":true" } else { "" };
    format!("{{\"time\":{},\"topic\":{},{payload}{retain}}}\n", seconds(micros), quote(topic))
}

fn seconds(micros: i64) -> String {
    format!("{}.{:06}", micros / MICROS_PER_SECOND, micros % MICROS_PER_SECOND)
}

fn quote(text: &str) -> String {
    serde_json::Value::from(text).to_string()
}

/// Whether a payload is JSON that reads back unchanged if it is written without quotes.
fn can_be_embedded(text: &str) -> bool {
    let is_json = serde_json::from_str(text).is_ok_and(|json: &RawValue| json.get() == text);
    is_json && text != "null" && !text.starts_with('"') && !text.contains(['\n', '\r'])
}
