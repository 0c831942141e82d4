//! Sets up the workers and the coordinator for one run of a plan, and sums up their counts.

use super::context::QueryContext;
use super::coordinator::Coordinator;
use super::drivers;
use super::worker::{QueryWorker, StepCounts};
use crate::query::plan::StepId;
use crate::types::{EvalError, Sink};

/// What happened in a run of a plan.
pub(crate) struct RunSummary {
    /// The counts of each step, over all shards.
    pub counts: Vec<StepCounts>,
    /// The number of products that outgrew their budget.
    pub sequential_products: usize,
    /// The error that ended the query, with the step that raised it.
    pub failure: Option<(StepId, EvalError)>,
}

/// Runs the plan with one thread for each shard. With a `shuffle` seed, this thread runs all shards
/// and delivers their messages in a random order.
pub(crate) fn run(
    context: &QueryContext<'_>,
    shuffle: Option<u64>,
    sink: Sink<'_>,
) -> Result<RunSummary, EvalError> {
    let (result, summary) = run_with_driver(context, sink, |workers, coordinator| {
        if shuffle.is_none() && workers.len() > 1 {
            return drivers::run_on_threads(workers, coordinator);
        }
        drivers::run_in_random_order(workers, coordinator, shuffle.unwrap_or_default());
        Ok(())
    });
    result?;
    Ok(summary)
}

/// Runs the plan with a `driver`, which must carry the messages until the query is over. Returns
/// the driver's result and the summary.
pub(crate) fn run_with_driver<T>(
    context: &QueryContext<'_>,
    sink: Sink<'_>,
    driver: impl FnOnce(&mut [QueryWorker<'_>], &mut Coordinator<'_>) -> T,
) -> (T, RunSummary) {
    // The closure gives the sink the shorter lifetime that the coordinator needs.
    let sink: Sink<'_> = &mut |answer| sink(answer);
    let mut coordinator = Coordinator::new(context, sink);
    let mut workers: Vec<_> =
        (0..context.placement.shards).map(|shard| QueryWorker::new(context, shard)).collect();
    let result = driver(&mut workers, &mut coordinator);

    let mut counts = vec![StepCounts::default(); context.plan.steps.len()];
    for worker in &workers {
        for (total, own) in counts.iter_mut().zip(&worker.counts) {
            total.rows += own.rows;
            total.crossed += own.crossed;
        }
    }
    let went_sequential =
        |table: &usize| workers.iter().any(|worker| worker.tables[*table].is_sequential);
    let sequential_products = (0..context.plan.tables.len()).filter(went_sequential).count();
    (result, RunSummary { counts, sequential_products, failure: coordinator.failure })
}
