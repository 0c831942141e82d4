//! Parses the text of a schedule and the name of its zone.

use std::ops::Range;

use jiff::tz::{TimeZone, TimeZoneDatabase};

use super::{DAYS_PER_WEEK, MINUTES_PER_DAY, MINUTES_PER_WEEK};
use crate::diagnostic::closest;

const DAYS: [&str; DAYS_PER_WEEK] =
    ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];
/// A day's name may be cut to this many letters.
const SHORT_DAY_LETTERS: usize = 3;
const MINUTES_PER_HOUR: usize = 60;
const SPAN_HINT: &str = "write spans such as `mon-fri 06:00-14:00; sat 08:00-12:00`";
const WHOLE_DAY_HINT: &str = "for the whole day, write `00:00-24:00`";

/// Why a schedule was refused.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct ScheduleError {
    pub(crate) part: SchedulePart,
    /// The bytes of that part that are wrong.
    pub(crate) range: Range<usize>,
    pub(crate) message: String,
    pub(crate) hint: String,
}

/// One of the two strings that declare a schedule.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum SchedulePart {
    Text,
    Zone,
}

/// A piece of a schedule's text with no space around it, and its place in the whole.
#[derive(Clone, Copy)]
struct Piece<'a> {
    text: &'a str,
    start: usize,
}

impl<'a> Piece<'a> {
    fn new(text: &'a str, start: usize) -> Piece<'a> {
        Piece { text: text.trim(), start: start + text.len() - text.trim_start().len() }
    }

    fn split(self, separator: char) -> impl Iterator<Item = Piece<'a>> {
        let mut start = self.start;
        self.text.split(separator).map(move |text| {
            let piece = Piece::new(text, start);
            start += text.len() + separator.len_utf8();
            piece
        })
    }

    /// The pieces before and after a byte offset.
    fn split_at(self, offset: usize) -> (Piece<'a>, Piece<'a>) {
        let (before, after) = self.text.split_at(offset);
        (Piece::new(before, self.start), Piece::new(after, self.start + offset))
    }

    /// The pieces around the first `-`.
    fn ends(self) -> Option<(Piece<'a>, Piece<'a>)> {
        let (first, last) = self.text.split_once('-')?;
        Some((Piece::new(first, self.start), Piece::new(last, self.start + first.len() + 1)))
    }

    fn error(self, message: impl Into<String>, hint: impl Into<String>) -> ScheduleError {
        ScheduleError {
            part: SchedulePart::Text,
            range: self.start..self.start + self.text.len(),
            message: message.into(),
            hint: hint.into(),
        }
    }
}

/// For each minute from Monday 00:00 on, whether a span covers it.
pub(super) fn minutes_of_week(text: &str) -> Result<Vec<bool>, ScheduleError> {
    let mut minutes = vec![false; MINUTES_PER_WEEK];
    let text = text.trim_end();
    for span in Piece::new(text.strip_suffix(';').unwrap_or(text), 0).split(';') {
        if span.text.is_empty() {
            return Err(span.error("expected a span of time", SPAN_HINT));
        }
        let first_digit = span.text.find(|c: char| c.is_ascii_digit());
        let (days, hours) = span.split_at(first_digit.unwrap_or(span.text.len()));
        let days = chosen_days(days)?;
        if hours.text.is_empty() {
            return Err(span.error("these days have no times", WHOLE_DAY_HINT));
        }
        let hours = minutes_from_midnight(hours)?;
        for day in (0..DAYS_PER_WEEK).filter(|&day| days[day]) {
            let start = day * MINUTES_PER_DAY + hours.start;
            let end = day * MINUTES_PER_DAY + hours.end;
            minutes[start..end.min(MINUTES_PER_WEEK)].fill(true);
            // A span that starts on Sunday may end on Monday.
            minutes[..end.saturating_sub(MINUTES_PER_WEEK)].fill(true);
        }
    }
    Ok(minutes)
}

fn chosen_days(list: Piece<'_>) -> Result<[bool; DAYS_PER_WEEK], ScheduleError> {
    if list.text.is_empty() {
        return Ok([true; DAYS_PER_WEEK]);
    }
    let mut chosen = [false; DAYS_PER_WEEK];
    for item in list.split(',') {
        let (first, last) = item.ends().unwrap_or((item, item));
        let first = day(first)?;
        let more_days = (day(last)? + DAYS_PER_WEEK - first) % DAYS_PER_WEEK;
        for day in first..=first + more_days {
            chosen[day % DAYS_PER_WEEK] = true;
        }
    }
    Ok(chosen)
}

fn day(name: Piece<'_>) -> Result<usize, ScheduleError> {
    let lower = name.text.to_ascii_lowercase();
    let started = DAYS.iter().position(|day| day.starts_with(&lower));
    if let Some(day) = started
        && lower.len() >= SHORT_DAY_LETTERS
    {
        return Ok(day);
    }
    let general_hint = "write days as in `mon-fri` or `sat,sun`, or leave them out for every day";
    if lower.is_empty() {
        return Err(name.error("expected a day", general_hint));
    }
    let short_names = DAYS.map(|day| &day[..SHORT_DAY_LETTERS]);
    let meant = started.map(|day| short_names[day]);
    let hint = match meant.or_else(|| closest(&lower, short_names.into_iter().chain(DAYS))) {
        Some(day) => format!("did you mean `{day}`?"),
        None => general_hint.to_owned(),
    };
    Err(name.error(format!("`{}` is not a day", name.text), hint))
}

/// Parses `HH:MM-HH:MM`. The range goes beyond one day if the span passes midnight.
fn minutes_from_midnight(hours: Piece<'_>) -> Result<Range<usize>, ScheduleError> {
    let Some((first, last)) = hours.ends() else {
        return Err(hours.error("expected a start and an end, with `-` between them", SPAN_HINT));
    };
    let start = minute_of_day(first)?;
    if last.text.contains('-') {
        return Err(hours.error("expected `;` between two spans", SPAN_HINT));
    }
    let end = minute_of_day(last)?;
    if start == MINUTES_PER_DAY {
        return Err(first.error("a span cannot start at 24:00", "write `00:00`, on the next day"));
    }
    if start == end {
        return Err(hours.error("this span ends when it starts", WHOLE_DAY_HINT));
    }
    Ok(start..if end < start { end + MINUTES_PER_DAY } else { end })
}

fn minute_of_day(time: Piece<'_>) -> Result<usize, ScheduleError> {
    let number = |digits: &str, lengths: &[usize]| {
        let is_plain =
            lengths.contains(&digits.len()) && digits.bytes().all(|b| b.is_ascii_digit());
        if is_plain { digits.parse::<usize>().ok() } else { None }
    };
    if let Some((hour, minute)) = time.text.split_once(':')
        && let Some(hour) = number(hour, &[1, 2])
        && let Some(minute) = number(minute, &[2])
        && minute < MINUTES_PER_HOUR
        && hour * MINUTES_PER_HOUR + minute <= MINUTES_PER_DAY
    {
        return Ok(hour * MINUTES_PER_HOUR + minute);
    }
    let message = match time.text {
        "" => "expected a time of day".to_owned(),
        text => format!("`{text}` is not a time of day"),
    };
    Err(time.error(message, "write `HH:MM`, from `00:00` to `24:00`"))
}

/// Finds a zone in the bundled database, which is the same on every node and needs no file.
pub(super) fn zone(name: &str) -> Result<TimeZone, ScheduleError> {
    let database = TimeZoneDatabase::bundled();
    if let Ok(zone) = database.get(name)
        && !zone.is_unknown()
    {
        return Ok(zone);
    }
    let mut names: Vec<String> = database.available().map(|name| name.to_string()).collect();
    names.sort();
    let written = name.trim().replace(' ', "_");
    let same_city = names.iter().find(|known| city(known).eq_ignore_ascii_case(city(&written)));
    let names = names.iter().map(String::as_str);
    let hint = match same_city.map(String::as_str).or_else(|| closest(&written, names)) {
        Some(known) => format!("did you mean `{known}`?"),
        None => "use a name from the IANA database, such as `Europe/Berlin`".to_owned(),
    };
    Err(ScheduleError {
        part: SchedulePart::Zone,
        range: 0..name.len(),
        message: format!("`{name}` is not a time zone"),
        hint,
    })
}

fn city(zone: &str) -> &str {
    zone.rsplit_once('/').map_or(zone, |(_, city)| city)
}
