//! The sliding minimum or maximum, as a monotonic queue with one place for each slice.
//!
//! `direction` is how the extreme compares with other values: `Less` for a minimum.

use std::cmp::Ordering;

use knomes_rules::{Term, Value};
use serde::{Deserialize, Serialize};

use super::as_number;
use super::grid::{Grid, SLICES, shift};

/// The present input, and the past ones that can still become the extreme.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(super) struct Extreme {
    grid: Grid,
    present: Option<Term>,
    /// Item `i` expires `i + 1` boundaries from now. Each is more extreme than all after it.
    past: [Option<Term>; SLICES + 1],
}

impl Extreme {
    pub(super) fn update(&mut self, span: i64, now: i64, input: &Term, direction: Ordering) {
        let ended = self.grid.slices_until(span, now);
        if ended > 0 {
            shift(&mut self.past, ended, &None);
            self.grid.advance(ended);
        }
        let input = as_numeric_term(input);
        if input == self.present {
            return;
        }
        match std::mem::replace(&mut self.present, input) {
            Some(replaced) => {
                let is_on_boundary = self.grid.boundary(span, 0) == i128::from(now);
                self.remember(replaced, SLICES - usize::from(is_on_boundary), direction);
            }
            None if self.oldest().is_none() => self.grid = Grid::starting_at(now),
            None => {}
        }
    }

    pub(super) fn result(&self, direction: Ordering) -> Option<Term> {
        match self.past_extreme(direction) {
            Some((_, extreme)) => Some(extreme.clone()),
            None => self.present.clone(),
        }
    }

    pub(super) fn next_change(&self, span: i64, direction: Ordering) -> Option<i64> {
        let (place, _) = self.past_extreme(direction)?;
        self.grid.time(span, place + 1)
    }

    fn remember(&mut self, value: Term, place: usize, direction: Ordering) {
        if self.past[place].as_ref().is_some_and(|kept| !exceeds(&value, kept, direction)) {
            return;
        }
        for earlier in self.past[..place].iter_mut().rev() {
            if earlier.as_ref().is_some_and(|kept| exceeds(kept, &value, direction)) {
                break;
            }
            *earlier = None;
        }
        self.past[place] = Some(value);
    }

    fn oldest(&self) -> Option<(usize, &Term)> {
        self.past.iter().enumerate().find_map(|(place, kept)| Some((place, kept.as_ref()?)))
    }

    /// The result and its place, if it is a past value.
    fn past_extreme(&self, direction: Ordering) -> Option<(usize, &Term)> {
        let present = self.present.as_ref()?;
        self.oldest().filter(|(_, oldest)| exceeds(oldest, present, direction))
    }
}

fn exceeds(value: &Term, other: &Term, direction: Ordering) -> bool {
    as_number(value).zip(as_number(other)).is_some_and(|(a, b)| a.compare(b) == direction)
}

/// Numbers are kept as terms, which hold integers exactly and in half the room of a `Number`.
fn as_numeric_term(input: &Term) -> Option<Term> {
    if let Value::Number(_) = Value::from_attribute(input)? {
        return Some(input.clone());
    }
    Some(Value::to_attribute(Some(&Value::Number(as_number(input)?))))
}
