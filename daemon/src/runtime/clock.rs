//! The daemon's time: the system clock at start, carried on by the monotonic clock. So a step of
//! the system clock moves no deadline.

use std::time::{Duration, Instant};

use knomes_engine::Time;

#[derive(Clone, Copy)]
pub(super) struct Clock {
    started: Instant,
    time_at_start: Time,
}

pub(super) fn system_time() -> Time {
    Time(jiff::Timestamp::now().as_microsecond())
}

impl Clock {
    /// Carries on from an earlier run: never before its `last` time, and `offset_micros` behind the system.
    pub(super) fn start(last: Option<Time>, offset_micros: i64) -> Clock {
        let now = system_time().plus_micros(offset_micros.saturating_neg());
        Clock {
            started: Instant::now(),
            time_at_start: last.map_or(now, |last| now.max(last.plus_micros(1))),
        }
    }

    /// How far the system clock is ahead of this one.
    pub(super) fn system_offset_micros(self) -> i64 {
        system_time().0.saturating_sub(self.now().0)
    }

    pub(super) fn now(self) -> Time {
        self.time_at_start.plus_micros(self.started.elapsed().as_micros() as i64)
    }
}

/// Zero if `later` is not.
pub(super) fn between(earlier: Time, later: Time) -> Duration {
    Duration::from_micros(later.0.saturating_sub(earlier.0).try_into().unwrap_or(0))
}
