//! Event time. The engine reads no clock: each input brings its own time.

use serde::{Deserialize, Serialize};

pub(crate) const MICROS_PER_SECOND: f64 = 1e6;

/// A point in time, in microseconds since the Unix epoch.
#[derive(
    Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
pub struct Time(pub i64);

impl Time {
    /// Earlier than any timer or input.
    pub(crate) const MIN: Time = Time(i64::MIN);
    /// Later than any timer or input.
    pub(crate) const NEVER: Time = Time(i64::MAX);

    /// Adds a duration. The result saturates, and does not overflow.
    pub fn plus_micros(self, micros: i64) -> Time {
        Time(self.0.saturating_add(micros))
    }

    /// The same time in seconds since the Unix epoch.
    pub fn as_seconds(self) -> f64 {
        self.0 as f64 / MICROS_PER_SECOND
    }
}
