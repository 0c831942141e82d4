//! The running result of an aggregate, with compensated summation.

use knomes_rules::{Aggregation, Number, Term};

use super::arithmetic;
use crate::types::{EvalError, EvalErrorKind};

/// The state of a count, sum, mean, minimum or maximum.
///
/// Compensated summation keeps sums of integers exact, and makes other sums almost independent of
/// the order in which shards add their values.
#[derive(Clone, Default)]
pub(crate) struct Accumulator {
    pub count: u64,
    pub sum: f64,
    /// The rounding errors so far. The true sum is `sum + compensation`.
    pub compensation: f64,
    /// The minimum or the maximum so far.
    pub best: Option<Term>,
}

impl Accumulator {
    /// Adds to the sum but not to the count. The rounding error comes from Knuth's TwoSum.
    #[inline]
    pub(crate) fn add_to_sum(&mut self, value: f64) {
        let sum = self.sum + value;
        let added = sum - self.sum;
        self.compensation += (self.sum - (sum - added)) + (value - added);
        self.sum = sum;
    }

    /// Takes one more value. A sum or a mean fails if it is not a number.
    pub(crate) fn add(&mut self, aggregation: Aggregation, value: Term) -> Result<(), EvalError> {
        self.count += 1;
        match aggregation {
            Aggregation::Count => {}
            Aggregation::Sum | Aggregation::Average => {
                let number = arithmetic::number(&value)?;
                self.add_to_sum(number.as_f64());
                // A large integer loses its lowest bits when it becomes a float.
                if let Number::Int(int) = number {
                    self.compensation += int.saturating_sub(number.as_f64() as i128) as f64;
                }
            }
            Aggregation::Min | Aggregation::Max => {
                // Text that spells a number is compared as that number.
                let number = arithmetic::number(&value).ok().and_then(Number::to_term);
                self.update_best(aggregation, number.unwrap_or(value));
            }
        }
        Ok(())
    }

    fn update_best(&mut self, aggregation: Aggregation, value: Term) {
        let is_better = match &self.best {
            None => true,
            Some(best) if aggregation == Aggregation::Min => value < *best,
            Some(best) => value >= *best,
        };
        if is_better {
            self.best = Some(value);
        }
    }

    /// Adds the partial result of another shard.
    pub(crate) fn merge(&mut self, aggregation: Aggregation, other: Accumulator) {
        self.count += other.count;
        self.add_to_sum(other.sum);
        self.compensation += other.compensation;
        if let Some(best) = other.best {
            self.update_best(aggregation, best);
        }
    }

    /// The final value. It is `None` for the minimum, maximum or mean of no values.
    pub(crate) fn result(&self, aggregation: Aggregation) -> Result<Option<Term>, EvalError> {
        let sum = self.sum + self.compensation;
        match aggregation {
            Aggregation::Count => Ok(Some(Term::Int(self.count as i64))),
            Aggregation::Sum => match self.integer_sum() {
                Some(integer) => Ok(Some(integer)),
                None => Ok(Some(finite_term(sum)?)),
            },
            Aggregation::Average if self.count == 0 => Ok(None),
            Aggregation::Average => Ok(Some(finite_term(sum / self.count as f64)?)),
            Aggregation::Min | Aggregation::Max => Ok(self.best.clone()),
        }
    }

    /// The exact sum, if it is a whole number that fits in a term.
    fn integer_sum(&self) -> Option<Term> {
        let is_whole = self.sum.fract() == 0.0 && self.compensation.fract() == 0.0;
        if !is_whole {
            return None;
        }
        Number::Int((self.sum as i128).saturating_add(self.compensation as i128)).to_term()
    }
}

fn finite_term(value: f64) -> Result<Term, EvalErrorKind> {
    Number::finite(value).and_then(Number::to_term).ok_or(EvalErrorKind::NoResult)
}
