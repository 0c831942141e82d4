//! Parsers for the value of one setting or flag. Each error says what is wrong with the text.

use std::net::{SocketAddr, ToSocketAddrs};
use std::num::NonZeroUsize;
use std::ops::RangeInclusive;
use std::time::Duration;

use knomes_text::parse_integer;
use tracing::level_filters::LevelFilter;

/// The largest number of processing elements that can be simulated.
pub(crate) const MAX_PES: usize = 4096;
/// The longest duration that a setting may have: one day.
pub(super) const MAX_SECONDS: usize = 86_400;
const MAX_SHARDS: usize = 256;
const MAX_LIMIT: usize = 1_000_000_000;
const MAX_MQTT_TEXT_BYTES: usize = 1024;

/// A number of shards.
pub(crate) fn parse_shards(text: &str) -> Result<NonZeroUsize, String> {
    positive(text, MAX_SHARDS)
}

/// A number of processing elements.
pub(crate) fn parse_pes(text: &str) -> Result<NonZeroUsize, String> {
    positive(text, MAX_PES)
}

fn positive(text: &str, max: usize) -> Result<NonZeroUsize, String> {
    let number = parse_integer(text, 1..=max)?;
    Ok(NonZeroUsize::new(number).unwrap_or(NonZeroUsize::MIN))
}

/// A limit on a number of things, such as instances.
pub(super) fn limit(text: &str) -> Result<usize, String> {
    parse_integer(text, 1..=MAX_LIMIT)
}

/// A whole number of seconds in this range.
pub(super) fn seconds(text: &str, range: RangeInclusive<usize>) -> Result<Duration, String> {
    Ok(Duration::from_secs(parse_integer(text, range)? as u64))
}

/// A whole number of seconds, from one second to one day.
pub(super) fn positive_seconds(text: &str) -> Result<Duration, String> {
    seconds(text, 1..=MAX_SECONDS)
}

/// Any text, as it is.
pub(super) fn any_text(text: &str) -> Result<String, String> {
    Ok(text.to_owned())
}

/// A host and a port. If the host has several addresses, IPv4 is preferred.
pub(super) fn socket_address(text: &str) -> Result<SocketAddr, String> {
    let addresses = text.trim().to_socket_addrs().ok();
    let address = addresses.and_then(|addresses| addresses.min_by_key(SocketAddr::is_ipv6));
    address.ok_or_else(|| format!("`{text}` is not an address and port, such as 127.0.0.1:9857"))
}

pub(super) fn log_level(text: &str) -> Result<LevelFilter, String> {
    match text.parse() {
        // `tracing` also accepts numbers and the empty string.
        Ok(level) if text.starts_with(char::is_alphabetic) => Ok(level),
        _ => Err(format!("`{text}` is none of off, error, warn, info, debug and trace")),
    }
}

/// Text that can be sent in an MQTT packet, such as a client id.
pub(super) fn mqtt_text(text: &str) -> Result<String, String> {
    if text.is_empty() || text.len() > MAX_MQTT_TEXT_BYTES || text.contains(char::is_control) {
        return Err(format!(
            "it must have 1 to {MAX_MQTT_TEXT_BYTES} bytes, and no control character"
        ));
    }
    Ok(text.into())
}

/// A topic that can be published to. A slash at its end is dropped.
pub(super) fn alert_topic(text: &str) -> Result<String, String> {
    if text.contains(['+', '#']) || text.starts_with('$') {
        return Err(format!(
            "`{text}` cannot be published to: it has a wildcard, or begins with `$`"
        ));
    }
    mqtt_text(text.trim_end_matches('/'))
}
