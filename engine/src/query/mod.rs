//! Asks the graph a question that has no effects.

pub(crate) mod dataflow;
mod explain;
pub(crate) mod graph;
pub(crate) mod plan;

use dataflow::Outcome;
pub use explain::Explanation;
use graph::{Graph, Terms};
use knomes_rules::Query;
use plan::{NotPlannable, Plan, Sources};

use crate::shard::{QueryView, SnapshotWorld};
use crate::solve::Solver;
use crate::types::{EvalError, Limits, Sink};

#[derive(Clone, Copy, Default)]
pub struct QueryOptions {
    pub limits: Limits,
    /// For tests: one thread plays all shards, and delivers messages in the order of this seed.
    pub shuffle: Option<u64>,
}

impl Graph {
    /// The query and the snapshot must be of this graph's rulebook.
    pub fn ask(
        &self,
        query: &Query,
        snapshot: &QueryView,
        asking: QueryOptions,
        sink: Sink<'_>,
    ) -> Result<Explanation, EvalError> {
        let terms = Terms::new(&self.dictionary);
        match plan::plan(query, &Sources::new(self, snapshot, &terms)) {
            Ok(plan) => {
                let mut outcome = dataflow::run(
                    &plan,
                    (&self.placement, &terms),
                    asking.limits,
                    asking.shuffle,
                    sink,
                )?;
                self.failure(&plan, &mut outcome)
                    .map_or_else(|| Ok(Explanation::of(&plan, &outcome)), Err)
            }
            Err(NotPlannable(why)) => {
                let (knowledge, steps) = (self.rulebook.user(), asking.limits.sequential_steps());
                Solver::new(knowledge, &mut SnapshotWorld::new(knowledge, snapshot), steps)
                    .ask(&query.rule, sink)?;
                Ok(Explanation::Sequential(why))
            }
        }
    }

    /// A limit is met wherever the count happens to run out, so it is put down to the busiest clause.
    pub(crate) fn failure(&self, plan: &Plan, outcome: &mut Outcome) -> Option<EvalError> {
        let (step, fault) = outcome.failure.take()?;
        let in_clauses =
            plan.steps.iter().zip(&outcome.tallies).filter(|(step, _)| step.origin.is_some());
        let busiest =
            in_clauses.max_by_key(|(_, tally)| tally.rows).and_then(|(step, _)| step.origin);
        let Some((predicate, rule)) =
            (if fault.is_query_limit() { busiest } else { plan.steps[step].origin })
        else {
            return Some(fault);
        };
        let predicate = &self.rulebook.program.user.predicates[predicate];
        Some(fault.in_clause(predicate, &predicate.rules[rule]))
    }
}
