//! The time-weighted mean and standard deviation of the last complete slices.

use knomes_rules::{Number, Term};
use serde::{Deserialize, Serialize};

use super::grid::{Grid, SLICES, shift};

/// What a statistic needs to know of one slice. Durations are in microseconds.
pub(super) trait Summary: Copy + Default {
    /// Adds a value that held for `duration`, after the first `elapsed` of the slice.
    fn add(&mut self, elapsed: f64, value: f64, duration: f64);

    /// The statistic of slices with these durations.
    fn combine(slices: &[Self; SLICES], durations: &[f64; SLICES]) -> f64;

    /// The statistic of a constant, free of rounding.
    fn of_constant(value: f64) -> f64;
}

/// A statistic over the last [`SLICES`] complete slices.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Moments<S> {
    grid: Grid,
    /// The input, or NaN while it is unknown. An `Option` would make the window larger.
    present: f64,
    changed_at: i64,
    /// The oldest comes first.
    complete: [S; SLICES],
    /// The open slice, up to `changed_at`.
    open: S,
    /// The statistic of `complete`. It is not finite if it is unknown or has overflowed.
    result: f64,
}

impl<S: Summary> Default for Moments<S> {
    fn default() -> Self {
        Moments::new(0, f64::NAN)
    }
}

impl<S: Summary> Moments<S> {
    fn new(now: i64, present: f64) -> Self {
        Moments {
            grid: Grid::starting_at(now),
            present,
            changed_at: now,
            complete: [S::default(); SLICES],
            open: S::default(),
            result: f64::NAN,
        }
    }

    pub(super) fn update(&mut self, span: i64, now: i64, input: Option<f64>) {
        let input = input.unwrap_or(f64::NAN);
        if input.is_nan() || self.present.is_nan() {
            *self = Moments::new(now, input);
            return;
        }
        self.advance(span, now);
        // A repeated sample adds nothing yet, since two short steps round differently from one.
        if input != self.present {
            self.add_present(span, now.into());
            self.present = input;
            self.changed_at = now;
        }
    }

    pub(super) fn result(&self) -> Option<Term> {
        Number::finite(self.result)?.to_term()
    }

    pub(super) fn next_change(&self, span: i64) -> Option<i64> {
        if self.present.is_nan() || self.is_constant(span) {
            return None;
        }
        self.grid.time(span, self.missing_slices().max(1))
    }

    /// Completes the slices that have ended by `now`.
    fn advance(&mut self, span: i64, now: i64) {
        let ended = self.grid.slices_until(span, now);
        if ended == 0 {
            return;
        }
        if ended > SLICES {
            self.grid.advance(ended - SLICES);
            self.open = S::default();
        }
        for _ in 0..ended.min(SLICES) {
            self.add_present(span, self.grid.boundary(span, 1));
            shift(&mut self.complete, 1, &std::mem::take(&mut self.open));
            self.grid.advance(1);
        }
        self.result = self.statistic(span);
    }

    /// Adds to the open slice the time for which the present input has held in it.
    fn add_present(&mut self, span: i64, until: i128) {
        let start = self.grid.boundary(span, 0);
        let from = start.max(self.changed_at.into());
        if until > from {
            // Both fit, being parts of one slice, and `i64` converts faster.
            let elapsed = (from - start) as i64;
            let duration = (until - from) as i64;
            self.open.add(elapsed as f64, self.present, duration as f64);
        }
    }

    fn statistic(&self, span: i64) -> f64 {
        if self.missing_slices() > 0 {
            return f64::NAN;
        }
        if self.is_constant(span) {
            return S::of_constant(self.present);
        }
        let start = |slice: usize| self.grid.boundary(span, slice as i64 - SLICES as i64);
        let durations = std::array::from_fn(|slice| (start(slice + 1) - start(slice)) as f64);
        S::combine(&self.complete, &durations)
    }

    /// How many more slices must end before the input has been known for a whole span.
    fn missing_slices(&self) -> usize {
        SLICES - self.grid.complete().clamp(0, SLICES as i64) as usize
    }

    /// Whether the present input has held in all of the complete slices.
    fn is_constant(&self, span: i64) -> bool {
        i128::from(self.changed_at) <= self.grid.boundary(span, -(SLICES as i64))
    }
}

/// The integral of the input over a slice. Unlike a running mean, it is exact for a state, so a
/// duty cycle of one half is exactly 0.5.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub(super) struct Integral(f64);

impl Summary for Integral {
    fn add(&mut self, _elapsed: f64, value: f64, duration: f64) {
        self.0 += value * duration;
    }

    fn combine(slices: &[Self; SLICES], durations: &[f64; SLICES]) -> f64 {
        slices.iter().map(|slice| slice.0).sum::<f64>() / durations.iter().sum::<f64>()
    }

    fn of_constant(value: f64) -> f64 {
        value
    }
}

/// The mean of a slice and its squared deviations, by West's weighted incremental algorithm. A
/// plain sum of squares would lose a small spread around a large offset.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub(super) struct Spread {
    mean: f64,
    squared_deviations: f64,
}

impl Summary for Spread {
    fn add(&mut self, elapsed: f64, value: f64, duration: f64) {
        if elapsed == 0.0 {
            *self = Spread { mean: value, squared_deviations: 0.0 };
            return;
        }
        let deviation = value - self.mean;
        let step = deviation * duration / (elapsed + duration);
        self.mean += step;
        self.squared_deviations += elapsed * deviation * step;
    }

    fn combine(slices: &[Self; SLICES], durations: &[f64; SLICES]) -> f64 {
        let span: f64 = durations.iter().sum();
        // Means are taken relative to one of them, so that a common offset cancels exactly.
        let reference = slices[0].mean;
        let weighted = || slices.iter().zip(durations);
        let offsets = weighted().map(|(slice, duration)| (slice.mean - reference) * duration);
        let mean_offset = offsets.sum::<f64>() / span;
        let squares = weighted().map(|(slice, duration)| {
            let deviation = slice.mean - reference - mean_offset;
            slice.squared_deviations + deviation * deviation * duration
        });
        (squares.sum::<f64>() / span).sqrt()
    }

    fn of_constant(_value: f64) -> f64 {
        0.0
    }
}
