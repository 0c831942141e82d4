//! `not` and aggregates. They need all of their goal's answers, so rows wait for them until the
//! whole query has gone quiet.

use knomes_rules::{Fold, Term};

use super::rows::{RowSet, Rows};
use super::worker::{SLICE_ROWS, State, Worker};
use crate::query::graph::Cell;
use crate::query::plan::{Formula, Pattern, StepId};
use crate::solve::Accumulator;
use crate::types::{EvalError, EvalErrorKind};

/// One shard's part of a fold.
#[derive(Default)]
pub(super) struct FoldState {
    keys: RowSet,
    totals: Vec<Accumulator>,
    /// The keys before this one are complete.
    complete: usize,
    /// What this shard has added for one key, and not yet sent to the key's owner.
    unsent: Option<(Vec<Cell>, Accumulator)>,
}

/// The rows that wait for a fold.
#[derive(Default)]
pub(super) struct Parked {
    pub rows: Rows,
    /// Those whose fold is complete. They go on once every shard knows that.
    pub sealed: Rows,
    pub released: Rows,
}

impl FoldState {
    pub(super) fn bytes(&self) -> usize {
        self.keys.bytes() + self.totals.capacity() * size_of::<Accumulator>()
    }

    pub(super) fn seal(&mut self) {
        self.complete = self.totals.len();
    }
}

impl Worker<'_> {
    /// Says whether the row goes on now.
    pub(super) fn park(
        &mut self,
        id: StepId,
        fold: usize,
        result: Option<&Pattern>,
        row: &[Cell],
    ) -> Result<bool, EvalError> {
        let (declared, state) = (&self.shared.plan.folds[fold], &mut self.folds[fold]);
        let (key, is_new) = state.keys.insert(&row[..declared.key_width]);
        if is_new {
            state.totals.push(Accumulator::default());
            self.post.send_row(declared.entry, &row[..declared.key_width]);
        }
        if key >= state.complete {
            if let State::Parked(parked) = &mut self.states[id] {
                parked.rows.push(row);
            }
            return Ok(false);
        }
        Ok(match declared.fold.zip(result) {
            Some((fold, result)) => state.totals[key]
                .result(fold)?
                .is_some_and(|value| self.frame.matches_term(result, &value)),
            None => state.totals[key].count == 0,
        })
    }

    pub(super) fn unpark(&mut self, id: StepId) -> Result<(), EvalError> {
        let width = self.shared.plan.steps[id].inputs.len();
        while self.post.count < SLICE_ROWS
            && let State::Parked(Parked { released, .. }) = &mut self.states[id]
            && released.len > 0
        {
            released.len -= 1;
            let row = released.cells.split_off(released.len * width);
            self.take_row(id, &row, 0)?;
        }
        Ok(())
    }

    fn unsent(&mut self, fold: usize, key: &[Cell]) -> Result<&mut Accumulator, EvalError> {
        if self.folds[fold].unsent.as_ref().is_some_and(|(other, _)| other != key) {
            self.send_unsent(fold)?;
        }
        Ok(&mut self.folds[fold]
            .unsent
            .get_or_insert_with(|| (key.to_vec(), Accumulator::default()))
            .1)
    }

    pub(super) fn accumulate(
        &mut self,
        fold: usize,
        value: &Formula,
        row: &[Cell],
    ) -> Result<(), EvalError> {
        let (declared, value) = (&self.shared.plan.folds[fold], self.frame.evaluate(value)?);
        self.unsent(fold, &row[..declared.key_width])?
            .add(declared.fold.unwrap_or(Fold::Count), value)
    }

    /// Adds a whole packet as a column, if it is one of plain numbers. Says whether it did.
    pub(super) fn accumulate_column(
        &mut self,
        fold: usize,
        value: &Formula,
        rows: &Rows,
    ) -> Result<bool, EvalError> {
        let declared = &self.shared.plan.folds[fold];
        let kind = declared.fold.unwrap_or(Fold::Count);
        let is_column = matches!(value, Formula::Value(Pattern::Known(_)))
            && rows.cells.iter().all(|cell| cell.is_number());
        if declared.key_width > 0 || !(kind == Fold::Count || is_column) {
            return Ok(false);
        }
        let by_value = |a: &&Cell, b: &&Cell| a.as_f64().total_cmp(&b.as_f64());
        let mut part = Accumulator { count: rows.len as u64, ..Accumulator::default() };
        match kind {
            Fold::Count => {}
            Fold::Sum | Fold::Average => {
                rows.cells.iter().for_each(|cell| part.add_to_sum(cell.as_f64()))
            }
            Fold::Min => {
                part.best =
                    rows.cells.iter().min_by(by_value).map(|cell| self.frame.terms.term(*cell))
            }
            Fold::Max => {
                part.best =
                    rows.cells.iter().max_by(by_value).map(|cell| self.frame.terms.term(*cell))
            }
        }
        self.unsent(fold, &[])?.merge(kind, part);
        Ok(true)
    }

    /// The message is the key, the count, the sum or the best value, and what the sum has lost.
    pub(super) fn send_unsent(&mut self, fold: usize) -> Result<(), EvalError> {
        let Some((mut row, total)) = self.folds[fold].unsent.take() else { return Ok(()) };
        if !(total.sum + total.compensation).is_finite() {
            return Err(EvalErrorKind::NoResult.into());
        }
        let parts = [
            Term::Int(total.count as i64),
            total.best.unwrap_or(Term::Float(total.sum)),
            Term::Float(total.compensation),
        ];
        row.extend(parts.iter().map(|part| self.frame.terms.cell(part)));
        self.post.send_row(self.shared.plan.folds[fold].gather, &row);
        Ok(())
    }

    pub(super) fn gather(&mut self, fold: usize, row: &[Cell]) {
        let (declared, state) = (&self.shared.plan.folds[fold], &mut self.folds[fold]);
        let (key, kind) = (&row[..declared.key_width], declared.fold.unwrap_or(Fold::Count));
        let [count, value, lost] =
            [0, 1, 2].map(|part| self.frame.terms.term(row[key.len() + part]));
        let float = |term: &Term| term.as_number().map_or(0.0, |number| number.as_f64());
        let part = match kind {
            Fold::Min | Fold::Max => Accumulator { best: Some(value), ..Accumulator::default() },
            _ => Accumulator {
                sum: float(&value),
                compensation: float(&lost),
                ..Accumulator::default()
            },
        };
        if let Some(key) = state.keys.find(key) {
            state.totals[key].merge(kind, Accumulator { count: float(&count) as u64, ..part });
        }
    }
}
