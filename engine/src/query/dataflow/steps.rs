//! What each kind of step does with one row.

use knomes_rules::Term;

use super::worker::{SLICE_ROWS, State, Worker};
use crate::query::graph::Cell;
use crate::query::plan::{Follow, Op, Pattern, StepId, Wanted};
use crate::solve::arithmetic;
use crate::types::{EvalError, EvalErrorKind};

impl Worker<'_> {
    /// A row that gives many may stop early. It then returns what to pass as `from` next time.
    #[inline]
    pub(super) fn take_row(
        &mut self,
        id: StepId,
        row: &[Cell],
        from: usize,
    ) -> Result<Option<usize>, EvalError> {
        let step = &self.shared.plan.steps[id];
        self.frame.load(&step.inputs, row);
        let goes_on = match &step.op {
            Op::Pass | Op::Output => true,
            Op::Follow(follow) => return self.follow(follow, step.next, from),
            Op::Search(search) => {
                return Ok(step.next.and_then(|next| self.search(search, next, from)));
            }
            Op::Member(item, list) => return self.member(item, list, step.next, from),
            Op::Compare(comparison, left, right) => self.frame.compare(*comparison, left, right)?,
            Op::Is(result, formula) => {
                let value = arithmetic::number(&self.frame.evaluate(formula)?)?
                    .to_term()
                    .ok_or(EvalErrorKind::NoResult)?;
                self.frame.matches_term(result, &value)
            }
            Op::Unify(pairs) => self.unify(pairs)?,
            Op::Distinct | Op::Enter(_) => {
                let State::Seen { rows, .. } = &mut self.states[id] else { return Ok(None) };
                rows.insert(row).1
            }
            Op::Send(to, values) => {
                self.row.clear();
                for value in values {
                    self.row.push(self.frame.cell(value)?);
                }
                self.post.send_row(*to, &self.row);
                true
            }
            Op::Start(table) => self.start(*table, row).is_some(),
            Op::Await(waiting) => {
                self.wait(id, waiting, row);
                false
            }
            Op::Answer(table) => {
                self.answer(*table, row);
                false
            }
            Op::Park { fold, result } => self.park(id, *fold, result.as_ref(), row)?,
            Op::Accumulate { fold, value } => {
                return self.accumulate(*fold, value, row).map(|()| None);
            }
            Op::Gather(fold) => {
                self.gather(*fold, row);
                false
            }
        };
        if goes_on {
            self.post.send_frame(step.next, &self.frame.cells);
        }
        Ok(None)
    }

    fn unify(&mut self, pairs: &[(Pattern, Pattern)]) -> Result<bool, EvalError> {
        for (open, known) in pairs {
            if !self.frame.matches(open, self.frame.cell(known)?) {
                return Ok(false);
            }
        }
        Ok(true)
    }

    #[inline]
    fn follow(
        &mut self,
        follow: &Follow,
        next: Option<StepId>,
        from: usize,
    ) -> Result<Option<usize>, EvalError> {
        let fragment = follow.relation.fragment(follow.column, self.index, self.shared.placement);
        let vertex = self.frame.cell(&follow.vertex)?;
        if let Some(visits) = &mut self.visits {
            *visits.entry(vertex).or_default() += u64::from(from == 0);
        }
        let mut edges = fragment.at(vertex);
        if let Some(second) = &follow.second {
            edges = fragment.narrow(edges, self.frame.cell(second)?);
        }
        for edge in edges.start + from..edges.end {
            if follow.wanted == Wanted::Each && self.post.count >= SLICE_ROWS {
                return Ok(Some(edge - edges.start));
            }
            if follow.others.iter().all(|(column, pattern)| {
                self.frame.matches(pattern, fragment.columns[*column][edge])
            }) {
                if follow.wanted != Wanted::None {
                    self.post.send_frame(next, &self.frame.cells);
                }
                if follow.wanted != Wanted::Each {
                    return Ok(None);
                }
            } else {
                self.effort += 1;
            }
        }
        if follow.wanted == Wanted::None {
            self.post.send_frame(next, &self.frame.cells);
        }
        Ok(None)
    }

    fn member(
        &mut self,
        item: &Pattern,
        list: &Pattern,
        next: Option<StepId>,
        from: usize,
    ) -> Result<Option<usize>, EvalError> {
        let list = self.frame.term(list)?;
        let mut items: Vec<&Term> =
            list.as_list().ok_or_else(|| EvalErrorKind::NotAList(list.clone()))?.iter().collect();
        items.sort_unstable();
        items.dedup();
        self.effort += items.len();
        for (position, value) in items.into_iter().enumerate().skip(from) {
            if self.post.count >= SLICE_ROWS {
                return Ok(Some(position));
            }
            if self.frame.matches_term(item, value) {
                self.post.send_frame(next, &self.frame.cells);
            }
        }
        Ok(None)
    }
}
