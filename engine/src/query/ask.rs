//! The entry point for a query: runs it as a dataflow if it can be planned, and otherwise in the
//! reference interpreter.

use knomes_rules::Query;

use super::dataflow::{self, QueryContext, RunSummary};
use super::explain::Explanation;
use super::graph::{Graph, Terms};
use super::plan::{self, NotPlannable, Plan, Sources};
use crate::shard::{QueryView, SnapshotWorld};
use crate::solve::Solver;
use crate::types::{EvalError, Limits, Sink};

/// How [`Graph::ask`] runs a query.
#[derive(Clone, Copy, Default)]
pub struct QueryOptions {
    /// The limits on the query's steps and memory.
    pub limits: Limits,
    /// A seed for tests. With it, one thread runs all shards, and delivers their messages in a
    /// random order that depends only on the seed.
    pub shuffle: Option<u64>,
}

impl Graph {
    /// Runs a query that has no effects, gives each answer to `sink`, and returns how it ran.
    ///
    /// The query and the view must belong to this graph's rulebook.
    pub fn ask(
        &self,
        query: &Query,
        view: &QueryView,
        options: QueryOptions,
        sink: Sink<'_>,
    ) -> Result<Explanation, EvalError> {
        let terms = Terms::new(&self.dictionary);
        let plan = match plan::plan(query, &Sources::new(self, view, &terms)) {
            Ok(plan) => plan,
            Err(NotPlannable(reason)) => {
                let program = self.rulebook.user();
                let mut world = SnapshotWorld::new(program, view);
                Solver::new(program, &mut world, options.limits.sequential_steps())
                    .ask(&query.rule, sink)?;
                return Ok(Explanation::Sequential(reason));
            }
        };
        let context = QueryContext::new(&plan, &self.placement, &terms, options.limits);
        let mut summary = dataflow::run(&context, options.shuffle, sink)?;
        self.check_failure(&plan, &mut summary)?;
        Ok(Explanation::of(&plan, &summary))
    }

    /// If the run failed, takes its error out of the summary and adds the clause that caused it.
    ///
    /// A limit can be reached at any step, so such an error names the clause with the most rows.
    pub(crate) fn check_failure(
        &self,
        plan: &Plan,
        summary: &mut RunSummary,
    ) -> Result<(), EvalError> {
        let Some((failed_step, error)) = summary.failure.take() else { return Ok(()) };
        let origin = if error.is_query_limit() {
            let in_clauses =
                plan.steps.iter().zip(&summary.counts).filter(|(step, _)| step.origin.is_some());
            in_clauses.max_by_key(|(_, counts)| counts.rows).and_then(|(step, _)| step.origin)
        } else {
            plan.steps[failed_step].origin
        };
        let Some((predicate, rule)) = origin else { return Err(error) };
        let predicate = &self.rulebook.program.user.predicates[predicate];
        Err(error.in_clause(predicate, &predicate.rules[rule]))
    }
}
