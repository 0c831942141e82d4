//! Asks the graph a question that has no effects.

mod explain;
mod snapshot;

use std::ops::ControlFlow;

pub use explain::Explanation;
use knomes_rules::{Query, Term};
use snapshot::Frozen;
pub use snapshot::Snapshot;

use crate::fault::Fault;
use crate::flow::{self, Outcome};
use crate::graph::{Graph, Terms};
use crate::plan::{self, Plan, Sequential, Sources};
use crate::solve::Solver;

/// Gets each distinct answer as it is found, and says whether more are wanted.
pub type Sink<'a> = &'a mut dyn FnMut(&[Term]) -> ControlFlow<()>;

#[derive(Debug, Clone, Copy)]
pub struct Limits {
    pub steps: u64,
    pub memory_bytes: usize,
    /// What one product may hold on one shard before it goes sequential.
    pub product_bytes: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Self { steps: 1_000_000_000, memory_bytes: 1 << 30, product_bytes: 8 << 20 }
    }
}

impl Limits {
    /// The general evaluator's steps are far heavier, and each may keep about this much memory.
    pub(crate) fn sequential_steps(self) -> u64 {
        const BYTES_PER_STEP: usize = 50;
        (self.steps / 50).min((self.memory_bytes / BYTES_PER_STEP) as u64)
    }
}

#[derive(Clone, Copy, Default)]
pub struct Asking {
    pub limits: Limits,
    /// For tests: one thread plays all shards, and delivers messages in the order of this seed.
    pub shuffle: Option<u64>,
}

impl Graph {
    /// The query and the snapshot must be of this graph's rulebook.
    pub fn ask(
        &self,
        query: &Query,
        snapshot: &Snapshot,
        asking: Asking,
        sink: Sink<'_>,
    ) -> Result<Explanation, Fault> {
        let terms = Terms::new(&self.dictionary);
        match plan::plan(query, &Sources::new(self, snapshot, &terms)) {
            Ok(plan) => {
                let mut outcome = flow::run(
                    &plan,
                    (&self.placement, &terms),
                    asking.limits,
                    asking.shuffle,
                    sink,
                )?;
                self.failure(&plan, &mut outcome)
                    .map_or_else(|| Ok(Explanation::of(&plan, &outcome)), Err)
            }
            Err(Sequential(why)) => {
                let (knowledge, steps) = (self.rulebook.user(), asking.limits.sequential_steps());
                Solver::new(knowledge, &mut Frozen::new(knowledge, snapshot), steps)
                    .ask(&query.rule, sink)?;
                Ok(Explanation::Sequential(why))
            }
        }
    }

    /// A limit is met wherever the count happens to run out, so it is put down to the busiest clause.
    pub(crate) fn failure(&self, plan: &Plan, outcome: &mut Outcome) -> Option<Fault> {
        let (step, fault) = outcome.failure.take()?;
        let in_clauses =
            plan.steps.iter().zip(&outcome.tallies).filter(|(step, _)| step.origin.is_some());
        let busiest =
            in_clauses.max_by_key(|(_, tally)| tally.rows).and_then(|(step, _)| step.origin);
        let Some((predicate, rule)) =
            (if fault.is_of_whole_query() { busiest } else { plan.steps[step].origin })
        else {
            return Some(fault);
        };
        let predicate = &self.rulebook.program.user.predicates[predicate];
        Some(fault.within(predicate, &predicate.rules[rule]))
    }
}
