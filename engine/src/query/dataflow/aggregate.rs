//! Stratified negation and two-phase aggregation. Each shard accumulates a partial aggregate, and
//! the owner of its key merges those.
//!
//! A `not` or an aggregate needs all the answers of its goal. So rows wait for it until the
//! coordinator has sealed its stratum.

use knomes_rules::{Aggregation, Term};

use super::context::MAX_SLICE_OUTPUT_ROWS;
use super::rows::{RowSet, Rows};
use super::worker::{QueryWorker, StepState};
use crate::query::graph::Cell;
use crate::query::plan::{
    AggregatePlanId, FrameExpression, FramePattern, PARTIAL_AGGREGATE_CELLS, StepId,
};
use crate::solve::Accumulator;
use crate::types::{EvalError, EvalErrorKind};

/// One shard's part of an aggregate.
#[derive(Default)]
pub(super) struct AggregateState {
    /// The keys that this shard owns.
    keys: RowSet,
    /// The total for each of those keys.
    totals: Vec<Accumulator>,
    /// The totals before this position are complete.
    complete: usize,
    partial: Option<PartialAggregate>,
}

/// What this shard has accumulated for one key, and has not yet sent to the key's owner.
struct PartialAggregate {
    key: Vec<Cell>,
    total: Accumulator,
}

/// The rows that wait at one step for an aggregate. They move from each field to the next.
#[derive(Default)]
pub(super) struct BlockedRows {
    /// Their aggregate is not complete.
    pub waiting: Rows,
    /// Their aggregate is complete, but some shard may not know that yet.
    pub sealed: Rows,
    /// They may go on.
    pub released: Rows,
}

impl AggregateState {
    pub(super) fn bytes(&self) -> usize {
        self.keys.bytes() + self.totals.capacity() * size_of::<Accumulator>()
    }

    /// Marks the totals of all keys that have been started as complete.
    pub(super) fn seal(&mut self) {
        self.complete = self.totals.len();
    }
}

impl QueryWorker<'_> {
    /// Blocks the row if the aggregate for its key is not complete, and otherwise tests the result.
    /// Returns whether the row goes on now.
    pub(super) fn await_aggregate(
        &mut self,
        id: StepId,
        aggregate: AggregatePlanId,
        result: Option<&FramePattern>,
        row: &[Cell],
    ) -> Result<bool, EvalError> {
        let planned = &self.context.plan.aggregates[aggregate];
        let state = &mut self.aggregates[aggregate];
        let key = &row[..planned.key_width];
        let (number, is_new) = state.keys.insert(key);
        if is_new {
            state.totals.push(Accumulator::default());
            self.exchange.send_row(planned.entry, key);
        }
        if number >= state.complete {
            if let StepState::Blocked(blocked) = &mut self.states[id] {
                blocked.waiting.push(row);
            }
            return Ok(false);
        }
        let total = &state.totals[number];
        let (Some(function), Some(result)) = (planned.function, result) else {
            // This is a `not`.
            return Ok(total.count == 0);
        };
        Ok(total.result(function)?.is_some_and(|value| self.frame.matches_term(result, &value)))
    }

    /// Processes the released rows again, now that their aggregates are complete.
    pub(super) fn process_released_rows(&mut self, id: StepId) -> Result<(), EvalError> {
        let width = self.context.plan.steps[id].inputs.len();
        while self.exchange.buffered_rows < MAX_SLICE_OUTPUT_ROWS
            && let StepState::Blocked(BlockedRows { released, .. }) = &mut self.states[id]
            && released.len > 0
        {
            released.len -= 1;
            let row = released.cells.split_off(released.len * width);
            self.process_row(id, &row, 0)?;
        }
        Ok(())
    }

    /// The partial aggregate for a key. One for another key is sent away first.
    fn partial_for(
        &mut self,
        aggregate: AggregatePlanId,
        key: &[Cell],
    ) -> Result<&mut Accumulator, EvalError> {
        if self.aggregates[aggregate].partial.as_ref().is_some_and(|partial| partial.key != key) {
            self.send_partial(aggregate)?;
        }
        let new = || PartialAggregate { key: key.to_vec(), total: Accumulator::default() };
        Ok(&mut self.aggregates[aggregate].partial.get_or_insert_with(new).total)
    }

    /// Adds the value for one row to the partial aggregate of the row's key.
    pub(super) fn accumulate(
        &mut self,
        aggregate: AggregatePlanId,
        value: &FrameExpression,
        row: &[Cell],
    ) -> Result<(), EvalError> {
        let planned = &self.context.plan.aggregates[aggregate];
        let value = self.frame.evaluate(value)?;
        let partial = self.partial_for(aggregate, &row[..planned.key_width])?;
        partial.add(planned.accumulated_function(), value)
    }

    /// Adds a whole packet at once, if it has no key and is only counted, or is a single column of
    /// inline numbers. Returns whether it did.
    pub(super) fn accumulate_column(
        &mut self,
        aggregate: AggregatePlanId,
        value: &FrameExpression,
        rows: &Rows,
    ) -> Result<bool, EvalError> {
        let planned = &self.context.plan.aggregates[aggregate];
        let function = planned.accumulated_function();
        let is_number_column = matches!(value, FrameExpression::Value(FramePattern::Known(_)))
            && rows.cells.iter().all(|cell| cell.is_number());
        if planned.key_width > 0 || !(function == Aggregation::Count || is_number_column) {
            return Ok(false);
        }
        let by_value = |a: &&Cell, b: &&Cell| a.as_f64().total_cmp(&b.as_f64());
        let decode = |cell: &Cell| self.frame.terms.term(*cell);
        let mut part = Accumulator { count: rows.len as u64, ..Accumulator::default() };
        match function {
            Aggregation::Count => {}
            Aggregation::Sum | Aggregation::Average => {
                for cell in &rows.cells {
                    part.add_to_sum(cell.as_f64());
                }
            }
            Aggregation::Min => part.best = rows.cells.iter().min_by(by_value).map(decode),
            Aggregation::Max => part.best = rows.cells.iter().max_by(by_value).map(decode),
        }
        self.partial_for(aggregate, &[])?.merge(function, part);
        Ok(true)
    }

    /// Sends the partial aggregate, if there is one, to the owner of its key.
    pub(super) fn send_partial(&mut self, aggregate: AggregatePlanId) -> Result<(), EvalError> {
        let Some(PartialAggregate { key, total }) = self.aggregates[aggregate].partial.take()
        else {
            return Ok(());
        };
        if !(total.sum + total.compensation).is_finite() {
            return Err(EvalErrorKind::NoResult.into());
        }
        let parts: [Term; PARTIAL_AGGREGATE_CELLS] = [
            Term::Int(total.count as i64),
            total.best.unwrap_or(Term::Float(total.sum)),
            Term::Float(total.compensation),
        ];
        let mut row = key;
        row.extend(parts.iter().map(|part| self.frame.terms.cell(part)));
        self.exchange.send_row(self.context.plan.aggregates[aggregate].merge, &row);
        Ok(())
    }

    /// Merges a row from [`Self::send_partial`] into the total of its key.
    pub(super) fn merge_partial(&mut self, aggregate: AggregatePlanId, row: &[Cell]) {
        let planned = &self.context.plan.aggregates[aggregate];
        let function = planned.accumulated_function();
        let (key, parts) = row.split_at(planned.key_width);
        let &[count, value, compensation] = parts else { return };
        let terms = self.frame.terms;
        let float = |cell: Cell| terms.term(cell).as_number().map_or(0.0, |number| number.as_f64());
        let mut part = Accumulator { count: float(count) as u64, ..Accumulator::default() };
        match function {
            Aggregation::Min | Aggregation::Max => part.best = Some(terms.term(value)),
            Aggregation::Count | Aggregation::Sum | Aggregation::Average => {
                part.sum = float(value);
                part.compensation = float(compensation);
            }
        }
        let state = &mut self.aggregates[aggregate];
        if let Some(number) = state.keys.find(key) {
            state.totals[number].merge(function, part);
        }
    }
}
