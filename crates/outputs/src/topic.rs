//! The MQTT topic of an alert.

use knomes_engine::Alert;
use percent_encoding::percent_encode_byte;

const MAX_LEVEL_CHARS: usize = 128;
/// The level for an alert that has no unit or no key.
const ABSENT: &str = "-";

/// Returns `UNIT/KEY/NAME`, which is the part of the topic that follows the configured prefix.
pub(crate) fn topic_suffix(alert: &Alert) -> String {
    let unit = escape(alert.unit.as_deref().unwrap_or(ABSENT));
    let key = escape(alert.key.as_deref().unwrap_or(ABSENT));
    let name = escape(&alert.name);
    [unit, key, name].join("/")
}

/// Keys come from devices, so every character that a broker might refuse is percent-encoded.
fn escape(level: &str) -> String {
    let mut escaped = String::new();
    for c in level.chars().take(MAX_LEVEL_CHARS) {
        if c.is_alphanumeric() || "-_.:".contains(c) {
            escaped.push(c);
        } else {
            escaped.extend(c.encode_utf8(&mut [0; 4]).bytes().map(percent_encode_byte));
        }
    }
    escaped
}
