//! Whether the feed is being heard. Timers count only the time in which it is.

use serde::{Deserialize, Serialize};

use crate::types::Time;

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(crate) struct TimerPause {
    held_at: Option<Time>,
    released_at: Option<Time>,
}

impl TimerPause {
    /// Timers stand still at the start of a hold, so one that is set during it counts from there.
    #[inline]
    pub(crate) fn timer_clock(self, now: Time) -> Time {
        self.held_at.unwrap_or(now)
    }

    /// Since when nothing can have been missed or delayed.
    pub(crate) fn running_since(self) -> Time {
        self.held_at.map(|_| Time::NEVER).or(self.released_at).unwrap_or(Time(i64::MIN))
    }

    pub(crate) fn pause(&mut self, now: Time) {
        self.held_at.get_or_insert(now);
    }

    /// Returns the length of the hold in microseconds, if there was one.
    pub(crate) fn resume(&mut self, now: Time) -> Option<i64> {
        let held_at = self.held_at.take()?;
        self.released_at = Some(now);
        Some(now.0.saturating_sub(held_at.0))
    }
}
