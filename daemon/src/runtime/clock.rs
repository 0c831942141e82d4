//! The daemon's monotonic clock. It starts at the system's time and then ignores the system clock,
//! so a step of the system clock moves no deadline.

use std::time::{Duration, Instant};

use knomes_engine::Time;

/// The source of every time that the daemon writes to its journal. Copies show the same time.
#[derive(Clone, Copy)]
pub(super) struct Clock {
    started: Instant,
    time_at_start: Time,
}

impl Clock {
    /// Continues from an earlier run: `offset_micros` behind the system clock, but always later
    /// than that run's `last` time.
    pub(super) fn start(last: Option<Time>, offset_micros: i64) -> Clock {
        let now = system_time().plus_micros(offset_micros.saturating_neg());
        Clock {
            started: Instant::now(),
            time_at_start: last.map_or(now, |last| now.max(last.plus_micros(1))),
        }
    }

    pub(super) fn now(self) -> Time {
        after(self.time_at_start, self.started.elapsed())
    }

    /// How far the system clock is ahead of this one.
    pub(super) fn system_offset_micros(self) -> i64 {
        system_time().0.saturating_sub(self.now().0)
    }
}

/// The wall clock, which people see.
pub(super) fn system_time() -> Time {
    Time(jiff::Timestamp::now().as_microsecond())
}

/// Returns `time + duration`.
pub(super) fn after(time: Time, duration: Duration) -> Time {
    time.plus_micros(duration.as_micros() as i64)
}

/// Returns `later - earlier`, saturating at zero.
pub(super) fn between(earlier: Time, later: Time) -> Duration {
    Duration::from_micros(later.0.saturating_sub(earlier.0).try_into().unwrap_or(0))
}
