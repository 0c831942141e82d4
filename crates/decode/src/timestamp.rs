//! The ways that recordings and payloads write a time.

use jiff::civil::DateTime;
use jiff::tz::TimeZone;
use knomes_engine::Time;

/// The years 0000 to 9999.
const RANGE_MICROS: std::ops::Range<i128> = -62_167_219_200_000_000..253_402_207_200_000_000;

/// Seconds since 1970, or a smaller unit if the number is too large for that, or a date and time.
pub fn parse_time(text: &str) -> Result<Time, String> {
    if let Some(micros) =
        plain_seconds(text.as_bytes()).or_else(|| plain_date_and_time(text.as_bytes()))
    {
        return Ok(Time(micros));
    }
    let text = text.trim();
    match since_1970(text).or_else(|| date_and_time(text)) {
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

/// The usual form, quickly: up to eleven digits, and up to six more after a point.
#[inline]
fn plain_seconds(text: &[u8]) -> Option<i64> {
    let point = text.iter().position(|byte| *byte == b'.').unwrap_or(text.len());
    let (whole, fraction) = (&text[..point], text.get(point + 1..).unwrap_or_default());
    let number = |digits: &[u8]| {
        digits.iter().try_fold(0, |number, digit| {
            digit.is_ascii_digit().then(|| number * 10 + i64::from(digit - b'0'))
        })
    };
    let scale = [1_000_000, 100_000, 10_000, 1_000, 100, 10, 1]
        .get(fraction.len())
        .filter(|_| (1..=11).contains(&whole.len()))?;
    Some(number(whole)? * 1_000_000 + number(fraction)? * scale)
}

/// The other usual form: `2024-01-31T12:00:00.25`, in UTC.
fn plain_date_and_time(text: &[u8]) -> Option<i64> {
    let (start, seconds) = text.strip_suffix(b"Z").unwrap_or(text).split_first_chunk::<17>()?;
    let [_, _, _, _, b'-', _, _, b'-', _, _, b'T' | b' ', _, _, b':', _, _, b':'] = start else {
        return None;
    };
    let number = |digits: &[u8]| {
        digits.iter().try_fold(0, |number, digit| {
            digit.is_ascii_digit().then(|| number * 10 + i16::from(digit - b'0'))
        })
    };
    let two = |at: usize| number(&start[at..at + 2]).map(|number| number as i8);
    let minute =
        DateTime::new(number(&start[..4])?, two(5)?, two(8)?, two(11)?, two(14)?, 0, 0).ok()?;
    let has_two_digits =
        matches!(seconds, [b'0'..=b'5', b'0'..=b'9'] | [b'0'..=b'5', _, b'.', _, ..]);
    let micros = plain_seconds(seconds).filter(|_| has_two_digits)?;
    Some(TimeZone::UTC.to_timestamp(minute).ok()?.as_microsecond() + micros)
        .filter(|micros| RANGE_MICROS.contains(&i128::from(*micros)))
}

/// Counts in decimal, since a float cannot hold today's microseconds exactly.
fn since_1970(text: &str) -> Option<i128> {
    const BILLION: i128 = 1_000_000_000;
    let (whole, fraction) = text.split_once(['.', ',']).unwrap_or((text, ""));
    let billionths = match whole.parse::<u64>() {
        Ok(whole) if fraction.bytes().all(|byte| byte.is_ascii_digit()) => {
            let digits =
                fraction.bytes().map(|digit| digit - b'0').chain(std::iter::repeat(0)).take(9);
            digits.fold(i128::from(whole), |number, digit| number * 10 + i128::from(digit))
        }
        _ => {
            (text.parse::<f64>().ok().filter(|number| number.is_finite())?.clamp(-1e25, 1e25) * 1e9)
                as i128
        }
    };
    // As seconds, 10^11 would be the year 5138.
    let per_micro = match billionths.abs() / BILLION {
        ..100_000_000_000 => 1_000,
        100_000_000_000..100_000_000_000_000 => 1_000_000,
        100_000_000_000_000..100_000_000_000_000_000 => BILLION,
        _ => 1_000 * BILLION,
    };
    Some((billionths + per_micro / 2).div_euclid(per_micro))
}

/// A time with no zone is UTC.
fn date_and_time(text: &str) -> Option<i128> {
    // `mosquitto_sub` 2.0 writes local time, then a `Z` all the same, then the true offset.
    let text = text
        .replace("Z+", "+")
        .replace("Z-", "-")
        .replace(" UTC", "Z")
        .replace(" +", "+")
        .replace(" -", "-");
    let unambiguous =
        ["%Y/%m/%d %H:%M:%S%.f", "%Y/%m/%d %H:%M", "%d.%m.%Y %H:%M:%S%.f", "%d.%m.%Y %H:%M"];
    let local = || {
        let spelt = || unambiguous.iter().find_map(|format| DateTime::strptime(format, &text).ok());
        text.parse().ok().or_else(|| spelt().filter(|time| time.year() >= 1000))
    };
    let instant: jiff::Timestamp =
        text.parse().ok().or_else(|| TimeZone::UTC.to_timestamp(local()?).ok())?;
    Some((instant.as_nanosecond() + 500).div_euclid(1_000))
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
