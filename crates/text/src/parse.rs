//! Parses the durations, sizes and numbers that people type in flags and settings.

use std::ops::{Range, RangeInclusive};

const VALID_SECONDS: Range<f64> = 0.0..1e10;
const VALID_BYTES: Range<f64> = 100.0..1e18;

/// Parses a duration that is longer than zero, such as `500ms` or `1.5h`, and returns seconds.
/// A bare number is a number of seconds.
pub fn parse_seconds(text: &str) -> Result<f64, String> {
    let seconds = parse_seconds_or_zero(text)?;
    if seconds > 0.0 { Ok(seconds) } else { Err("it must be longer than 0".into()) }
}

/// Like [`parse_seconds`], but it also accepts zero.
pub fn parse_seconds_or_zero(text: &str) -> Result<f64, String> {
    seconds_in(text)
        .filter(|seconds| VALID_SECONDS.contains(seconds))
        .ok_or_else(|| format!("`{text}` is not a duration, such as 500ms, 1.5s or 10m"))
}

/// Parses a size, such as `4096`, `500MB` or `2GiB`.
pub fn parse_bytes(text: &str) -> Result<u64, String> {
    match bytes_in(&text.to_lowercase()) {
        Some(bytes) if VALID_BYTES.contains(&bytes) => Ok(bytes as u64),
        _ => Err(format!("`{text}` is not a size of 100 bytes or more, such as 500MB")),
    }
}

/// Parses a whole number that must lie in `range`.
pub fn parse_integer(text: &str, range: RangeInclusive<usize>) -> Result<usize, String> {
    match text.trim().parse() {
        Ok(number) if range.contains(&number) => Ok(number),
        _ => {
            Err(format!("`{text}` is not a whole number from {} to {}", range.start(), range.end()))
        }
    }
}

/// Splits a text into its number and the letters after it.
fn number_and_unit(text: &str) -> Option<(f64, &str)> {
    let text = text.trim();
    let number = text.trim_end_matches(char::is_alphabetic);
    Some((number.trim().parse().ok()?, &text[number.len()..]))
}

fn seconds_in(text: &str) -> Option<f64> {
    let (number, unit) = number_and_unit(text)?;
    let unit_seconds = match unit {
        "us" | "µs" => 1e-6,
        "ms" => 1e-3,
        "" | "s" => 1.0,
        "m" => 60.0,
        "h" => 3600.0,
        "d" => 86_400.0,
        _ => return None,
    };
    Some(number * unit_seconds)
}

fn bytes_in(lowercase: &str) -> Option<f64> {
    let (number, unit) = number_and_unit(lowercase)?;
    let unit = unit.trim_end_matches('b');
    let (prefix, base) = match unit.strip_suffix('i') {
        Some(prefix) => (prefix, 1024f64),
        None => (unit, 1000f64),
    };
    let power = ["", "k", "m", "g", "t"].iter().position(|known| *known == prefix)?;
    Some(number * base.powi(power as i32))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn durations() {
        for (text, seconds) in [("500ms", 0.5), (" 1.5 h ", 5400.0), ("7", 7.0), ("1µs", 1e-6)] {
            assert_eq!(parse_seconds(text), Ok(seconds));
        }
        for text in ["", "s", "-1s", "nan", "inf", "3 weeks", "1e10", "0"] {
            assert!(parse_seconds(text).is_err(), "{text}");
        }
        assert_eq!(parse_seconds_or_zero("0s"), Ok(0.0));
    }

    #[test]
    fn sizes() {
        for (text, bytes) in [("4096", 4096), ("500MB", 500_000_000), ("2 GiB", 2 << 30)] {
            assert_eq!(parse_bytes(text), Ok(bytes));
        }
        for text in ["99", "1PB", "MB", "-1k"] {
            assert!(parse_bytes(text).is_err(), "{text}");
        }
    }

    #[test]
    fn integers() {
        assert_eq!(parse_integer(" 5 ", 1..=5), Ok(5));
        assert_eq!(parse_integer("6", 1..=5).unwrap_err(), "`6` is not a whole number from 1 to 5");
    }
}
