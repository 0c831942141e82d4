//! What the shards of a query share: the plan, the counters for its limits, and those for
//! backpressure.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};

use crate::query::graph::{Placement, Terms};
use crate::query::plan::{Plan, StepId};
use crate::types::Limits;

/// A step's time slice ends when it has made this many rows.
pub(super) const MAX_SLICE_OUTPUT_ROWS: usize = 2048;
/// A step's time slice also ends when it has examined this many rows.
const MAX_SLICE_EXAMINED_ROWS: usize = 16 * MAX_SLICE_OUTPUT_ROWS;
/// How many rows may wait for one step, for each shard.
const MAX_BACKLOG_ROWS: usize = 4 * MAX_SLICE_OUTPUT_ROWS;

/// Whether a step that has made and examined this many rows must let the other steps run.
#[inline]
pub(super) fn is_slice_over(output_rows: usize, examined_rows: usize) -> bool {
    output_rows >= MAX_SLICE_OUTPUT_ROWS || examined_rows >= MAX_SLICE_EXAMINED_ROWS
}

/// The shared state of one run of a plan.
pub(crate) struct QueryContext<'a> {
    pub(super) plan: &'a Plan,
    pub(super) placement: &'a Placement,
    pub(super) terms: &'a Terms<'a>,
    pub(super) limits: Limits,
    /// For each step, the steps that it sends rows to.
    pub(super) targets: Vec<Vec<StepId>>,
    /// For each step, the rows that have been sent to it and are not yet processed.
    pub(super) backlog: Vec<AtomicUsize>,
    /// How much of `limits.steps` has been used.
    pub(super) steps_used: AtomicU64,
    /// How much of `limits.memory_bytes` the steps use.
    pub(super) bytes_used: AtomicUsize,
    is_over: AtomicBool,
}

impl<'a> QueryContext<'a> {
    pub(crate) fn new(
        plan: &'a Plan,
        placement: &'a Placement,
        terms: &'a Terms<'a>,
        limits: Limits,
    ) -> Self {
        QueryContext {
            plan,
            placement,
            terms,
            limits,
            targets: (0..plan.steps.len()).map(|step| plan.targets(step)).collect(),
            backlog: plan.steps.iter().map(|_| AtomicUsize::new(0)).collect(),
            steps_used: AtomicU64::new(0),
            bytes_used: AtomicUsize::new(0),
            is_over: AtomicBool::new(false),
        }
    }

    /// Whether more rows may be sent to a step.
    pub(super) fn has_room(&self, step: StepId) -> bool {
        self.backlog[step].load(Relaxed) < MAX_BACKLOG_ROWS * self.placement.shards
    }

    /// Whether the query is complete, has failed, or needs no more answers.
    pub(crate) fn is_over(&self) -> bool {
        self.is_over.load(Relaxed)
    }

    /// Ends the query on every shard.
    pub(super) fn end(&self) {
        self.is_over.store(true, Relaxed);
    }
}
