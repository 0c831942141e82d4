//! Time as the engine sees it: an argument, never a clock.

use serde::{Deserialize, Serialize};

/// Microseconds since 1970.
#[derive(
    Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
pub struct Time(pub i64);

impl Time {
    /// Later than any timer or input.
    pub(crate) const NEVER: Time = Time(i64::MAX);

    pub fn plus_micros(self, micros: i64) -> Time {
        Time(self.0.saturating_add(micros))
    }

    pub fn as_seconds(self) -> f64 {
        self.0 as f64 / 1e6
    }
}
