//! The interpreter of the plan's operators: what each kind of step does with one row.

use knomes_rules::Term;

use super::context::MAX_SLICE_OUTPUT_ROWS;
use super::worker::{QueryWorker, StepState};
use crate::query::graph::Cell;
use crate::query::plan::{FollowEdges, FramePattern, JoinKind, Operator, StepId};
use crate::solve::arithmetic;
use crate::types::{EvalError, EvalErrorKind};

impl QueryWorker<'_> {
    /// Applies the step's operator to one row. If the row gives so many rows that the time slice
    /// ends first, this returns the position to pass as `resume_at` in the next call.
    #[inline]
    pub(super) fn process_row(
        &mut self,
        id: StepId,
        row: &[Cell],
        resume_at: usize,
    ) -> Result<Option<usize>, EvalError> {
        let step = &self.context.plan.steps[id];
        self.frame.load(&step.inputs, row);
        let passes = match &step.operator {
            Operator::Pass | Operator::Output => true,
            Operator::Follow(follow) => return self.follow(follow, step.next, resume_at),
            Operator::Search(search) => {
                return Ok(step.next.and_then(|next| self.search(search, next, resume_at)));
            }
            Operator::Member(item, list) => return self.member(item, list, step.next, resume_at),
            Operator::Compare(comparison, left, right) => {
                self.frame.compare(*comparison, left, right)?
            }
            Operator::Is(result, expression) => {
                let value = arithmetic::number(&self.frame.evaluate(expression)?)?
                    .to_term()
                    .ok_or(EvalErrorKind::NoResult)?;
                self.frame.matches_term(result, &value)
            }
            Operator::Unify(pairs) => self.unify(pairs)?,
            Operator::Distinct | Operator::EnterClauses(_) => {
                let StepState::Seen { seen, .. } = &mut self.states[id] else { return Ok(None) };
                let (_, is_new) = seen.insert(row);
                is_new
            }
            Operator::Send(to, values) => {
                self.scratch_row.clear();
                for value in values {
                    self.scratch_row.push(self.frame.cell(value)?);
                }
                self.exchange.send_row(*to, &self.scratch_row);
                true
            }
            Operator::StartCall(table) => self.start_call(*table, row).is_some(),
            Operator::JoinTable(join) => {
                self.add_consumer(id, join, row);
                false
            }
            Operator::AddAnswer(table) => {
                self.add_answer(*table, row);
                false
            }
            Operator::AwaitAggregate { aggregate, result } => {
                self.await_aggregate(id, *aggregate, result.as_ref(), row)?
            }
            Operator::Accumulate { aggregate, value } => {
                self.accumulate(*aggregate, value, row)?;
                false
            }
            Operator::MergePartial(aggregate) => {
                self.merge_partial(*aggregate, row);
                false
            }
        };
        if passes {
            self.exchange.send_frame(step.next, &self.frame.cells);
        }
        Ok(None)
    }

    fn unify(&mut self, pairs: &[(FramePattern, FramePattern)]) -> Result<bool, EvalError> {
        for (pattern, value) in pairs {
            if !self.frame.matches(pattern, self.frame.cell(value)?) {
                return Ok(false);
            }
        }
        Ok(true)
    }

    #[inline]
    fn follow(
        &mut self,
        follow: &FollowEdges,
        next: Option<StepId>,
        resume_at: usize,
    ) -> Result<Option<usize>, EvalError> {
        let fragment = follow.relation.fragment(follow.column, self.shard, self.context.placement);
        let vertex = self.frame.cell(&follow.vertex)?;
        if let Some(visits) = &mut self.visits {
            // A row that is resumed has been counted already.
            *visits.entry(vertex).or_default() += u64::from(resume_at == 0);
        }
        let mut edges = fragment.edges_at(vertex);
        if let Some(second) = &follow.second {
            edges = fragment.narrow(edges, self.frame.cell(second)?);
        }
        for edge in edges.start + resume_at..edges.end {
            if follow.kind == JoinKind::Inner
                && self.exchange.buffered_rows >= MAX_SLICE_OUTPUT_ROWS
            {
                return Ok(Some(edge - edges.start));
            }
            let is_match = follow.others.iter().all(|(column, pattern)| {
                self.frame.matches(pattern, fragment.columns[*column][edge])
            });
            if !is_match {
                self.rows_examined += 1;
                continue;
            }
            if follow.kind != JoinKind::Anti {
                self.exchange.send_frame(next, &self.frame.cells);
            }
            // One match decides a semi-join or an anti-join.
            if follow.kind != JoinKind::Inner {
                return Ok(None);
            }
        }
        if follow.kind == JoinKind::Anti {
            self.exchange.send_frame(next, &self.frame.cells);
        }
        Ok(None)
    }

    fn member(
        &mut self,
        item: &FramePattern,
        list: &FramePattern,
        next: Option<StepId>,
        resume_at: usize,
    ) -> Result<Option<usize>, EvalError> {
        let list = self.frame.term(list)?;
        let mut items: Vec<&Term> =
            list.as_list().ok_or_else(|| EvalErrorKind::NotAList(list.clone()))?.iter().collect();
        items.sort_unstable();
        items.dedup();
        self.rows_examined += items.len();
        for (position, value) in items.into_iter().enumerate().skip(resume_at) {
            if self.exchange.buffered_rows >= MAX_SLICE_OUTPUT_ROWS {
                return Ok(Some(position));
            }
            if self.frame.matches_term(item, value) {
                self.exchange.send_frame(next, &self.frame.cells);
            }
        }
        Ok(None)
    }
}
