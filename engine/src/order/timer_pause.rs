//! Pauses timers while messages cannot arrive, so that an outage causes no timeout.

use serde::{Deserialize, Serialize};

use crate::types::Time;

/// Whether timers are paused, and when they last resumed. This is part of a stored format.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(crate) struct TimerPause {
    /// When the current pause began. It is `None` while timers run.
    paused_at: Option<Time>,
    /// When the last pause ended.
    resumed_at: Option<Time>,
}

impl TimerPause {
    /// The time as timers see it, which stops at the start of a pause. A timer that is set during
    /// the pause counts from there, and is postponed with the others when the pause ends.
    #[inline]
    pub(crate) fn timer_clock(self, now: Time) -> Time {
        self.paused_at.unwrap_or(now)
    }

    /// The time since which no message can have been lost or delayed. In a pause it is `NEVER`.
    pub(crate) fn running_since(self) -> Time {
        if self.paused_at.is_some() { Time::NEVER } else { self.resumed_at.unwrap_or(Time::MIN) }
    }

    /// Starts a pause, unless one has started already.
    pub(crate) fn pause(&mut self, now: Time) {
        self.paused_at.get_or_insert(now);
    }

    /// Ends the pause and returns its length in microseconds, or `None` if there was no pause.
    pub(crate) fn resume(&mut self, now: Time) -> Option<i64> {
        let paused_at = self.paused_at.take()?;
        self.resumed_at = Some(now);
        Some(now.0.saturating_sub(paused_at.0))
    }
}
