//! The running result of an aggregate.

use knomes_rules::{Fold, Number, Term};

use super::arithmetic;
use crate::types::{EvalError, EvalErrorKind};

/// A sum is kept with what rounding has taken from it. That keeps integers exact, and makes the
/// result all but independent of the order in which shards add.
#[derive(Clone, Default)]
pub(crate) struct Accumulator {
    pub count: u64,
    pub sum: f64,
    pub compensation: f64,
    /// The least or greatest value so far.
    pub best: Option<Term>,
}

impl Accumulator {
    #[inline]
    pub(crate) fn add_to_sum(&mut self, value: f64) {
        let sum = self.sum + value;
        let taken = sum - self.sum;
        self.compensation += (self.sum - (sum - taken)) + (value - taken);
        self.sum = sum;
    }

    pub(crate) fn add(&mut self, fold: Fold, value: Term) -> Result<(), EvalError> {
        self.count += 1;
        match fold {
            Fold::Count => {}
            Fold::Sum | Fold::Average => {
                let number = arithmetic::number(&value)?;
                self.add_to_sum(number.as_f64());
                if let Number::Int(int) = number {
                    self.compensation += int.saturating_sub(number.as_f64() as i128) as f64;
                }
            }
            Fold::Min | Fold::Max => self.consider(
                fold,
                arithmetic::number(&value).ok().and_then(Number::to_term).unwrap_or(value),
            ),
        }
        Ok(())
    }

    fn consider(&mut self, fold: Fold, value: Term) {
        if self.best.as_ref().is_none_or(|best| (value < *best) == (fold == Fold::Min)) {
            self.best = Some(value);
        }
    }

    pub(crate) fn merge(&mut self, fold: Fold, other: Accumulator) {
        self.count += other.count;
        self.add_to_sum(other.sum);
        self.compensation += other.compensation;
        other.best.into_iter().for_each(|best| self.consider(fold, best));
    }

    /// `None` for the least, greatest or mean of nothing.
    pub(crate) fn result(&self, fold: Fold) -> Result<Option<Term>, EvalError> {
        let float = |value: f64| {
            Number::finite(value).and_then(Number::to_term).ok_or(EvalErrorKind::NoResult)
        };
        let is_whole = self.sum.fract() == 0.0 && self.compensation.fract() == 0.0;
        let whole = is_whole
            .then(|| {
                Number::Int((self.sum as i128).saturating_add(self.compensation as i128)).to_term()
            })
            .flatten();
        Ok(match fold {
            Fold::Count => Some(Term::Int(self.count as i64)),
            Fold::Sum => Some(whole.map_or_else(|| float(self.sum + self.compensation), Ok)?),
            Fold::Average if self.count > 0 => {
                Some(float((self.sum + self.compensation) / self.count as f64)?)
            }
            Fold::Average | Fold::Min | Fold::Max => self.best.clone(),
        })
    }
}
