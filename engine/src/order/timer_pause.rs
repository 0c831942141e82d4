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
    /// The length of all pauses that have ended.
    paused_micros: i64,
}

/// A [`TimerPause`] in stored format 1.
#[derive(Deserialize)]
pub(crate) struct TimerPauseV1 {
    paused_at: Option<Time>,
    resumed_at: Option<Time>,
}

impl From<TimerPauseV1> for TimerPause {
    fn from(TimerPauseV1 { paused_at, resumed_at }: TimerPauseV1) -> TimerPause {
        TimerPause { paused_at, resumed_at, paused_micros: 0 }
    }
}

impl TimerPause {
    /// The time as timers see it, which stops at the start of a pause. A timer that is set during
    /// the pause counts from there, and is postponed with the others when the pause ends.
    #[inline]
    pub(crate) fn timer_clock(self, now: Time) -> Time {
        self.paused_at.unwrap_or(now)
    }

    /// The time without all pauses, in microseconds. It stands still during a pause.
    #[inline]
    pub(crate) fn watched_time(self, now: Time) -> i64 {
        self.timer_clock(now).0.saturating_sub(self.paused_micros)
    }

    /// The time on the [timer clock](Self::timer_clock) at which the
    /// [watched time](Self::watched_time) is `watched`, if no further pause comes before it.
    #[inline]
    pub(crate) fn time_of(self, watched: i64) -> Time {
        Time(watched).plus_micros(self.paused_micros)
    }

    /// The time since which no message can have been lost or delayed. In a pause it is `NEVER`.
    pub(crate) fn running_since(self) -> Time {
        if self.paused_at.is_some() { Time::NEVER } else { self.resumed_at.unwrap_or(Time::MIN) }
    }

    /// Whether a pause has started and has not ended.
    pub(crate) fn is_paused(self) -> bool {
        self.paused_at.is_some()
    }

    /// Starts a pause, unless one has started already.
    pub(crate) fn pause(&mut self, now: Time) {
        self.paused_at.get_or_insert(now);
    }

    /// Ends the pause and returns its length in microseconds, or `None` if there was no pause.
    pub(crate) fn resume(&mut self, now: Time) -> Option<i64> {
        let paused_at = self.paused_at.take()?;
        self.resumed_at = Some(now);
        let micros = now.0.saturating_sub(paused_at.0);
        self.paused_micros = self.paused_micros.saturating_add(micros);
        Some(micros)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn watched_time_leaves_out_every_pause() {
        let mut pause = TimerPause::default();
        pause.pause(Time(10));
        assert_eq!(pause.watched_time(Time(14)), 10);
        pause.resume(Time(15));
        assert_eq!(pause.watched_time(Time(17)), 12);
        assert_eq!(pause.time_of(12), Time(17));

        pause.pause(Time(20));
        assert_eq!(pause.time_of(pause.watched_time(Time(90))), pause.timer_clock(Time(90)));
        pause.resume(Time(100));
        assert_eq!(pause.watched_time(Time(101)), 16);
    }
}
