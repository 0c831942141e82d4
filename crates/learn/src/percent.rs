//! Thresholds for the share that one count is of another, compared without rounding.

/// A threshold, in per cent.
#[derive(Clone, Copy)]
pub(crate) struct Percent(pub u64);

impl Percent {
    /// Whether `part` is at least this share of `whole`.
    pub(crate) fn is_reached(self, part: u64, whole: u64) -> bool {
        100 * part >= self.0 * whole
    }

    /// Whether `part` is more than this share of `whole`.
    pub(crate) fn is_exceeded(self, part: u64, whole: u64) -> bool {
        100 * part > self.0 * whole
    }
}
