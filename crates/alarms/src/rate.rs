//! Sliding-window rates, which detect chattering alarms and alarm floods.

use std::collections::VecDeque;

use knomes_engine::Time;
use serde::{Deserialize, Serialize};

const MINUTE_MICROS: i64 = 60_000_000;

const CHATTER_WINDOW_MICROS: i64 = MINUTE_MICROS;
/// An alarm is chattering if it is raised at least this often in the window.
const CHATTER_COUNT: usize = 3;

const FLOOD_WINDOW_MICROS: i64 = 10 * MINUTE_MICROS;
/// A flood starts when the window has more alarms than this.
const FLOOD_STARTS_ABOVE: usize = 10;
/// A flood ends when the window has fewer alarms than this.
const FLOOD_ENDS_BELOW: usize = 5;

/// The times of the last `N` occurrences, the newest first.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
struct RecentTimes<const N: usize>(VecDeque<Time>);

impl<const N: usize> RecentTimes<N> {
    fn add(&mut self, time: Time) {
        self.0.truncate(N - 1);
        self.0.push_front(time);
    }

    fn count_within(&self, window_micros: i64, now: Time) -> usize {
        self.0.iter().filter(|time| time.plus_micros(window_micros) >= now).count()
    }
}

/// Detects that one alarm is raised again and again.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct ChatterDetector {
    recent: RecentTimes<CHATTER_COUNT>,
}

impl ChatterDetector {
    pub(crate) fn add(&mut self, time: Time) {
        self.recent.add(time);
    }

    pub(crate) fn is_chattering(&self, now: Time) -> bool {
        self.recent.count_within(CHATTER_WINDOW_MICROS, now) >= CHATTER_COUNT
    }
}

/// Detects an alarm flood, with hysteresis: a flood ends at a lower rate than it starts at.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct FloodDetector {
    recent: RecentTimes<{ FLOOD_STARTS_ABOVE + 1 }>,
    has_started: bool,
}

impl FloodDetector {
    pub(crate) fn add(&mut self, time: Time) {
        let was_flooded = self.is_flooded(time);
        self.recent.add(time);
        self.has_started =
            was_flooded || self.recent.count_within(FLOOD_WINDOW_MICROS, time) > FLOOD_STARTS_ABOVE;
    }

    pub(crate) fn is_flooded(&self, now: Time) -> bool {
        self.has_started && self.recent.count_within(FLOOD_WINDOW_MICROS, now) >= FLOOD_ENDS_BELOW
    }
}
