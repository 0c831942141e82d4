//! Divides time into the slices of a window.

use serde::{Deserialize, Serialize};

/// The number of slices in the span of a window.
pub(super) const SLICES: usize = 16;

/// A position among slices. Slice `k` starts at `origin + floor(k * span / SLICES)`, so any
/// [`SLICES`] slices in a row take exactly one span.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub(super) struct Grid {
    origin: i64,
    /// The number of the open slice, which is also how many slices are complete.
    open: i64,
}

impl Grid {
    pub(super) fn starting_at(origin: i64) -> Grid {
        Grid { origin, open: 0 }
    }

    /// How many slices are complete.
    pub(super) fn complete(self) -> i64 {
        self.open
    }

    /// The start of the slice that is `ahead` slices after the open one. The type is wide enough
    /// for any stored state.
    pub(super) fn boundary(self, span: i64, ahead: i64) -> i128 {
        let slice = i128::from(self.open) + i128::from(ahead);
        i128::from(self.origin) + (slice * i128::from(span)).div_euclid(SLICES as i128)
    }

    /// The same as a time, or `None` if that time never comes.
    pub(super) fn time(self, span: i64, ahead: usize) -> Option<i64> {
        self.boundary(span, ahead as i64).try_into().ok()
    }

    /// How many slices after the open one `now` is.
    pub(super) fn slices_until(self, span: i64, now: i64) -> usize {
        // Most samples fall in the open slice, and need no division.
        if i128::from(now) < self.boundary(span, 1) {
            return 0;
        }
        let elapsed = i128::from(now) - i128::from(self.origin);
        let slice = ((elapsed + 1) * SLICES as i128 - 1).div_euclid(span.max(1).into());
        (slice - i128::from(self.open)).clamp(0, isize::MAX as i128) as usize
    }

    pub(super) fn advance(&mut self, slices: usize) {
        self.open = self.open.saturating_add_unsigned(slices as u64);
    }
}

/// Drops the first `count` items, moves the others up, and puts copies of `filler` at the end.
pub(super) fn shift<T: Clone>(items: &mut [T], count: usize, filler: &T) {
    let kept = items.len().saturating_sub(count);
    items.rotate_right(kept);
    items[kept..].fill(filler.clone());
}
