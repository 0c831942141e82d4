//! A delay line: what the input was one span earlier, sampled at the boundaries of slices.

use knomes_rules::Term;
use serde::{Deserialize, Serialize};

use super::grid::{Grid, SLICES, shift};

/// The state of `ago`. `None` is unknown.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(super) struct Delay {
    grid: Grid,
    present: Option<Term>,
    /// The input at the latest boundaries. The oldest comes first, and is the result.
    samples: [Option<Term>; SLICES + 1],
}

impl Delay {
    pub(super) fn update(&mut self, span: i64, now: i64, input: Option<&Term>) {
        let ended = self.grid.slices_until(span, now);
        if ended > 0 {
            shift(&mut self.samples, ended, &self.present);
            self.grid.advance(ended);
        }
        if input == self.present.as_ref() {
            return;
        }
        if self.present.is_none() && self.samples.iter().all(Option::is_none) {
            self.grid = Grid::starting_at(now);
        }
        self.present = input.cloned();
        if self.grid.boundary(span, 0) == i128::from(now) {
            self.samples[SLICES] = input.cloned();
        }
    }

    pub(super) fn result(&self) -> Option<Term> {
        self.samples[0].clone()
    }

    pub(super) fn next_change(&self, span: i64) -> Option<i64> {
        let mut coming = self.samples.iter().chain([&self.present]);
        self.grid.time(span, coming.position(|sample| *sample != self.samples[0])?)
    }
}
