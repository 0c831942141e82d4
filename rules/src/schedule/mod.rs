//! Weekly schedules in a time zone, for `context C during "…"`.
//!
//! A schedule follows a civil clock that never goes back. When daylight saving time ends, that
//! clock waits for the repeated hour to pass. So each start or end happens once: the first time
//! that the wall clock shows it, or jumps over it.

mod parse;
#[cfg(test)]
mod tests;

use jiff::Timestamp;
use jiff::tz::{AmbiguousOffset, TimeZone};

pub(crate) use parse::{ScheduleError, SchedulePart};

const MICROS_PER_SECOND: i64 = 1_000_000;
const SECONDS_PER_MINUTE: i64 = 60;
const MINUTES_PER_DAY: usize = 24 * 60;
const DAYS_PER_WEEK: usize = 7;
const MINUTES_PER_WEEK: usize = DAYS_PER_WEEK * MINUTES_PER_DAY;
const SECONDS_PER_DAY: i64 = MINUTES_PER_DAY as i64 * SECONDS_PER_MINUTE;
const SECONDS_PER_WEEK: i64 = DAYS_PER_WEEK as i64 * SECONDS_PER_DAY;
/// The Unix epoch was on a Thursday, and our weeks start on Monday.
const EPOCH_SECOND_OF_WEEK: i64 = 3 * SECONDS_PER_DAY;
/// No zone has set its clocks back by more than this.
const MAX_SETBACK_SECONDS: i64 = SECONDS_PER_DAY;
/// The most changes of offset in a row that may each skip a whole span. Real zones need one.
const MAX_SKIPPED_SPANS: usize = 16;

/// The times of the week at which a context holds.
#[derive(Debug, Clone)]
pub struct Schedule {
    /// The seconds after Monday 00:00 at which the schedule turns on or off, in order.
    edges: Vec<i64>,
    /// Whether it holds at the end of the week, and so before the first edge.
    holds_at_week_end: bool,
    zone: TimeZone,
}

impl Schedule {
    /// Parses `DAYS HH:MM-HH:MM; …` and the name of a zone, which is UTC by default.
    pub(crate) fn parse(text: &str, zone: Option<&str>) -> Result<Schedule, ScheduleError> {
        let minutes = parse::minutes_of_week(text)?;
        let zone = zone.map_or(Ok(TimeZone::UTC), parse::zone)?;
        let before = |minute: usize| minutes[(minute + MINUTES_PER_WEEK - 1) % MINUTES_PER_WEEK];
        let edges = (0..MINUTES_PER_WEEK)
            .filter(|&minute| minutes[minute] != before(minute))
            .map(|minute| minute as i64 * SECONDS_PER_MINUTE)
            .collect();
        Ok(Schedule { edges, holds_at_week_end: before(0), zone })
    }

    /// Whether the schedule holds at this time.
    pub fn contains(&self, unix_micros: i64) -> bool {
        self.holds_at(self.civil_second(unix_micros.div_euclid(MICROS_PER_SECOND)))
    }

    /// The first later time at which [`Self::contains`] differs. `None` if there is none before
    /// the calendar ends, in the year 9999.
    pub fn next_change(&self, unix_micros: i64) -> Option<i64> {
        let mut civil = self.civil_second(unix_micros.div_euclid(MICROS_PER_SECOND));
        let holds = self.holds_at(civil);
        for _ in 0..=MAX_SKIPPED_SPANS {
            let second = self.first_reached(self.next_edge(civil)?)?;
            civil = self.civil_second(second);
            if self.holds_at(civil) != holds {
                return Some(second * MICROS_PER_SECOND);
            }
        }
        None
    }

    fn edges_passed(&self, civil: i64) -> usize {
        self.edges.partition_point(|&edge| edge <= second_of_week(civil))
    }

    fn holds_at(&self, civil: i64) -> bool {
        self.holds_at_week_end == self.edges_passed(civil).is_multiple_of(2)
    }

    fn next_edge(&self, civil: i64) -> Option<i64> {
        let edge = match self.edges.get(self.edges_passed(civil)) {
            Some(edge) => *edge,
            None => self.edges.first()? + SECONDS_PER_WEEK,
        };
        Some(civil - second_of_week(civil) + edge)
    }

    /// The latest time that the wall clock has shown by this Unix time. Civil times are counted in
    /// seconds from 1970-01-01 00:00 on the wall clock.
    fn civil_second(&self, unix_second: i64) -> i64 {
        let wall_clock = |second: i64| {
            let time = clamped(second);
            time.as_second() + i64::from(self.zone.to_offset(time).seconds())
        };
        self.zone
            .preceding(clamped(unix_second + 1))
            .map(|transition| transition.timestamp().as_second())
            .take_while(|second| unix_second - second <= MAX_SETBACK_SECONDS)
            .map(|second| wall_clock(second - 1))
            .fold(wall_clock(unix_second), i64::max)
    }

    /// The Unix time at which the wall clock first shows this civil time, or jumps over it.
    fn first_reached(&self, civil: i64) -> Option<i64> {
        let shown = TimeZone::UTC.to_datetime(Timestamp::from_second(civil).ok()?);
        let time = match self.zone.to_ambiguous_timestamp(shown).offset() {
            AmbiguousOffset::Unambiguous { offset }
            | AmbiguousOffset::Fold { before: offset, .. } => {
                Timestamp::from_second(civil - i64::from(offset.seconds())).ok()?
            }
            AmbiguousOffset::Gap { after, .. } => {
                let before_jump =
                    Timestamp::from_second(civil - i64::from(after.seconds())).ok()?;
                self.zone.following(before_jump).next()?.timestamp()
            }
        };
        Some(time.as_second())
    }
}

fn second_of_week(civil: i64) -> i64 {
    (civil + EPOCH_SECOND_OF_WEEK).rem_euclid(SECONDS_PER_WEEK)
}

/// The nearest time that the calendar has.
fn clamped(unix_second: i64) -> Timestamp {
    let end = if unix_second < 0 { Timestamp::MIN } else { Timestamp::MAX };
    Timestamp::from_second(unix_second).unwrap_or(end)
}
