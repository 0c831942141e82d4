//! Parses timestamps in recordings and payloads: Unix time in any unit, ISO 8601, and a few other
//! unambiguous forms.

use std::ops::Range;

use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::TimeZone;
use knomes_engine::Time;

/// The years 0000 to 9999.
const RANGE_MICROS: Range<i128> = -62_167_219_200_000_000..253_402_207_200_000_000;

const MICROS_PER_SECOND: i64 = 1_000_000;
const NANOS_PER_MICRO: i128 = 1_000;
const BILLION: i128 = 1_000_000_000;

/// A Unix time from this number on is in milliseconds. As seconds, it would be the year 5138.
const MIN_MILLIS: i128 = 100_000_000_000;
/// A Unix time from this number on is in microseconds.
const MIN_MICROS: i128 = 1_000 * MIN_MILLIS;
/// A Unix time from this number on is in nanoseconds.
const MIN_NANOS: i128 = 1_000 * MIN_MICROS;
/// Every number with at most this many digits is below [`MIN_MILLIS`].
const MAX_SECONDS_DIGITS: usize = 11;
/// A float is clamped to this, which is out of range in any unit but cannot overflow.
const MAX_FLOAT: f64 = 1e25;

/// The formats other than ISO 8601 in which the day cannot be confused with the month.
const OTHER_FORMATS: [&str; 4] =
    ["%Y/%m/%d %H:%M:%S%.f", "%Y/%m/%d %H:%M", "%d.%m.%Y %H:%M:%S%.f", "%d.%m.%Y %H:%M"];
/// In those formats, the year must have four digits.
const MIN_OTHER_FORMAT_YEAR: i16 = 1000;

/// Parses a Unix time, or a date and time. The error is a sentence for the user.
///
/// A number is taken as seconds since 1970. If it is too large for that, it is taken as
/// milliseconds, microseconds or nanoseconds. A date and time without a zone is taken as UTC.
pub fn parse_time(text: &str) -> Result<Time, String> {
    let bytes = text.as_bytes();
    if let Some(micros) = fast_seconds(bytes).or_else(|| fast_date_time(bytes)) {
        return Ok(Time(micros));
    }
    let text = text.trim();
    match unix_micros(text).or_else(|| date_time_micros(text)) {
        Some(micros) if RANGE_MICROS.contains(&micros) => Ok(Time(micros as i64)),
        Some(_) => Err(format!("the time {text:.40} is out of range")),
        None if text.split('/').count() == 3 => Err(format!(
            "the date in {text:.40} could have the day or the month first; write it as 2024-01-31"
        )),
        None => Err(format!(
            "`{}` is not a time; write seconds since 1970, or ISO 8601",
            format!("{text:.40}").escape_debug()
        )),
    }
}

/// Parses decimal digits. The caller limits their number, so this cannot overflow.
#[inline]
fn parse_digits(digits: &[u8]) -> Option<i64> {
    let mut number = 0;
    for digit in digits {
        if !digit.is_ascii_digit() {
            return None;
        }
        number = number * 10 + i64::from(digit - b'0');
    }
    Some(number)
}

/// The fast path for seconds with up to six decimals. It returns microseconds.
#[inline]
fn fast_seconds(text: &[u8]) -> Option<i64> {
    /// The microseconds in one unit of the last decimal, by the number of decimals.
    const SCALES: [i64; 7] = [1_000_000, 100_000, 10_000, 1_000, 100, 10, 1];
    let point = text.iter().position(|byte| *byte == b'.').unwrap_or(text.len());
    let whole = &text[..point];
    let fraction = text.get(point + 1..).unwrap_or_default();
    let scale = SCALES.get(fraction.len())?;
    if !(1..=MAX_SECONDS_DIGITS).contains(&whole.len()) {
        return None;
    }
    Some(parse_digits(whole)? * MICROS_PER_SECOND + parse_digits(fraction)? * scale)
}

/// The fast path for `2024-01-31T12:00:00.25` in UTC. It returns microseconds since 1970.
fn fast_date_time(text: &[u8]) -> Option<i64> {
    const PREFIX_BYTES: usize = "2024-01-31T12:00:".len();
    let text = text.strip_suffix(b"Z").unwrap_or(text);
    let (prefix, seconds) = text.split_first_chunk::<PREFIX_BYTES>()?;
    let [_, _, _, _, b'-', _, _, b'-', _, _, b'T' | b' ', _, _, b':', _, _, b':'] = prefix else {
        return None;
    };
    let year = parse_digits(&prefix[..4])? as i16;
    let month = parse_digits(&prefix[5..7])? as i8;
    let day = parse_digits(&prefix[8..10])? as i8;
    let hour = parse_digits(&prefix[11..13])? as i8;
    let minute = parse_digits(&prefix[14..16])? as i8;
    let start_of_minute = DateTime::new(year, month, day, hour, minute, 0, 0).ok()?;
    let has_two_digits =
        matches!(seconds, [b'0'..=b'5', b'0'..=b'9'] | [b'0'..=b'5', _, b'.', _, ..]);
    if !has_two_digits {
        return None;
    }
    let start_micros = TimeZone::UTC.to_timestamp(start_of_minute).ok()?.as_microsecond();
    let micros = start_micros + fast_seconds(seconds)?;
    if RANGE_MICROS.contains(&i128::from(micros)) { Some(micros) } else { None }
}

/// Parses a Unix time, infers its unit from its size, and rounds it to microseconds.
fn unix_micros(text: &str) -> Option<i128> {
    let billionths = parse_billionths(text)?;
    let billionths_per_micro = match billionths.abs() / BILLION {
        ..MIN_MILLIS => 1_000,
        MIN_MILLIS..MIN_MICROS => 1_000_000,
        MIN_MICROS..MIN_NANOS => BILLION,
        MIN_NANOS.. => 1_000 * BILLION,
    };
    Some((billionths + billionths_per_micro / 2).div_euclid(billionths_per_micro))
}

/// Parses a number to fixed point with nine decimals. Plain digits are not parsed as a float,
/// because a float cannot represent the microseconds of a current time exactly.
fn parse_billionths(text: &str) -> Option<i128> {
    const DECIMALS: usize = 9;
    let (whole, fraction) = text.split_once(['.', ',']).unwrap_or((text, ""));
    if let Ok(whole) = whole.parse::<u64>()
        && fraction.bytes().all(|byte| byte.is_ascii_digit())
    {
        let mut number = i128::from(whole);
        for digit in fraction.bytes().chain(std::iter::repeat(b'0')).take(DECIMALS) {
            number = number * 10 + i128::from(digit - b'0');
        }
        return Some(number);
    }
    let float: f64 = text.parse().ok()?;
    if !float.is_finite() {
        return None;
    }
    Some((float.clamp(-MAX_FLOAT, MAX_FLOAT) * BILLION as f64) as i128)
}

/// Parses a date and time, and rounds it to microseconds since 1970.
fn date_time_micros(text: &str) -> Option<i128> {
    // `mosquitto_sub` 2.0 writes the local time, then a wrong `Z`, and then the true offset.
    let text = text
        .replace("Z+", "+")
        .replace("Z-", "-")
        .replace(" UTC", "Z")
        .replace(" +", "+")
        .replace(" -", "-");
    let timestamp = match text.parse::<Timestamp>() {
        Ok(timestamp) => timestamp,
        Err(_) => TimeZone::UTC.to_timestamp(date_time_without_zone(&text)?).ok()?,
    };
    Some((timestamp.as_nanosecond() + NANOS_PER_MICRO / 2).div_euclid(NANOS_PER_MICRO))
}

fn date_time_without_zone(text: &str) -> Option<DateTime> {
    if let Ok(iso) = text.parse() {
        return Some(iso);
    }
    let other = OTHER_FORMATS.iter().find_map(|format| DateTime::strptime(format, text).ok())?;
    if other.year() >= MIN_OTHER_FORMAT_YEAR { Some(other) } else { None }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_gives_the_same_instant() {
        let spellings = [
            "1700000000.25",
            "1700000000,25",
            "1700000000.2500002",
            "1.70000000025e9",
            "1700000000250",
            "1700000000250000",
            "1700000000250000000",
            "2023-11-14T22:13:20.250Z",
            "2023-11-14 22:13:20.25",
            "2023-11-14 22:13:20.25 UTC",
            "2023-11-14T23:13:20.25+01:00",
            "2023-11-14T23:13:20.250000Z+0100",
            "2023/11/14 22:13:20.25",
            "14.11.2023 22:13:20.25",
        ];
        for spelling in spellings {
            assert_eq!(parse_time(spelling), Ok(Time(1_700_000_000_250_000)), "{spelling}");
        }
    }

    #[test]
    fn what_is_no_time_says_why() {
        assert!(parse_time("01/02/2024 10:00:00").unwrap_err().contains("day or the month"));
        assert!(parse_time("1e300").unwrap_err().contains("out of range"));
        assert!(parse_time("nan").unwrap_err().contains("not a time"));
    }
}
