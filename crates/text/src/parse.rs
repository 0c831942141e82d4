//! Parses the durations, sizes and numbers that people type in flags and settings.

use std::ops::RangeInclusive;

/// A duration as rules write it, or in microseconds, or a bare number of seconds.
pub fn parse_seconds(text: &str) -> Result<f64, String> {
    Some(parse_seconds_or_zero(text)?)
        .filter(|seconds| *seconds > 0.0)
        .ok_or("it must be longer than 0".into())
}

/// The same, where it may be zero.
pub fn parse_seconds_or_zero(text: &str) -> Result<f64, String> {
    let number = text.trim().trim_end_matches(char::is_alphabetic);
    let units = [
        ("us", 1e-6),
        ("µs", 1e-6),
        ("ms", 1e-3),
        ("", 1.0),
        ("s", 1.0),
        ("m", 60.0),
        ("h", 3600.0),
        ("d", 86_400.0),
    ];
    let unit = units.iter().find(|(name, _)| *name == &text.trim()[number.len()..]);
    let seconds =
        number.trim().parse().ok().zip(unit).map(|(number, (_, unit)): (f64, _)| number * unit);
    seconds
        .filter(|seconds| (0.0..1e10).contains(seconds))
        .ok_or_else(|| format!("`{text}` is not a duration, such as 500ms, 1.5s or 10m"))
}

/// Such as `4096`, `500MB` or `2GiB`.
pub fn parse_bytes(text: &str) -> Result<u64, String> {
    let lower = text.trim().to_lowercase();
    let number = lower.trim_end_matches(char::is_alphabetic);
    let unit = lower[number.len()..].trim_end_matches('b');
    let (prefix, base) = unit.strip_suffix('i').map_or((unit, 1000f64), |prefix| (prefix, 1024.0));
    let power = ["", "k", "m", "g", "t"].iter().position(|known| *known == prefix);
    let bytes = number
        .trim()
        .parse()
        .ok()
        .zip(power)
        .map(|(number, power): (f64, _)| number * base.powi(power as i32));
    let bytes = bytes.filter(|bytes| (100.0..1e18).contains(bytes));
    bytes
        .map(|bytes| bytes as u64)
        .ok_or_else(|| format!("`{text}` is not a size of 100 bytes or more, such as 500MB"))
}

pub fn parse_integer(text: &str, range: RangeInclusive<usize>) -> Result<usize, String> {
    let number = text.trim().parse().ok().filter(|number| range.contains(number));
    number.ok_or_else(|| {
        format!("`{text}` is not a whole number from {} to {}", range.start(), range.end())
    })
}
