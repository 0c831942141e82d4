//! The daemon's time: the system clock at start, carried on by the monotonic clock. So a step of
//! the system clock moves no deadline.

use std::time::{Duration, Instant};

use knomes_engine::Time;

#[derive(Clone, Copy)]
pub(super) struct Clock {
    started: Instant,
    time_at_start: Time,
}

impl Clock {
    pub(super) fn start() -> Clock {
        Clock {
            started: Instant::now(),
            time_at_start: Time(jiff::Timestamp::now().as_microsecond()),
        }
    }

    pub(super) fn now(self) -> Time {
        self.time_at_start.plus_micros(self.started.elapsed().as_micros() as i64)
    }
}

/// Zero if `later` is not.
pub(super) fn between(earlier: Time, later: Time) -> Duration {
    Duration::from_micros(later.0.saturating_sub(earlier.0).try_into().unwrap_or(0))
}
