//! The earlier names of exported items, so that programs that use them still compile.
//!
//! An enum is re-exported under its old name, because `use Old::Variant` does not work through a
//! type alias. The compiler gives no warning for those.

use knomes_rules::Query;

use crate::compile::{Batch, GoalId, InputGoals, Partitionability, Rulebook};
use crate::monitor::{InstanceSummary, RuleCounterMap, RuleCounters};
use crate::profile::Traffic;
use crate::query::QueryOptions;
use crate::runtime::{Engine, EngineSnapshot, Partition, PartitionReport};
use crate::shard::{InspectRequest, InspectResponse, QueryView};
use crate::types::{EngineError, EvalError, Output, Time, WorkCounts};

/// The earlier name of [`InspectRequest`].
#[deprecated(note = "renamed to `InspectRequest`")]
pub use crate::shard::InspectRequest as Question;

/// The earlier name of [`InputGoals`].
#[deprecated(note = "renamed to `InputGoals`")]
pub use crate::compile::InputGoals as Reading;

/// The earlier name of [`Partitionability`].
#[deprecated(note = "renamed to `Partitionability`")]
pub use crate::compile::Partitionability as Spread;

/// The earlier name of [`QueryOptions`].
#[deprecated(note = "renamed to `QueryOptions`")]
pub type Asking = QueryOptions;

/// The earlier name of [`WorkCounts`].
#[deprecated(note = "renamed to `WorkCounts`")]
pub type Effort = WorkCounts;

/// The earlier name of [`EvalError`].
#[deprecated(note = "renamed to `EvalError`")]
pub type Fault = EvalError;

/// The earlier name of [`InstanceSummary`].
#[deprecated(note = "renamed to `InstanceSummary`")]
pub type Listing = InstanceSummary;

/// The earlier name of [`EngineSnapshot`].
#[deprecated(note = "renamed to `EngineSnapshot`")]
pub type Saved = EngineSnapshot;

/// The earlier name of [`QueryView`].
#[deprecated(note = "renamed to `QueryView`")]
pub type Snapshot = QueryView;

/// The earlier name of [`InspectResponse`].
#[deprecated(note = "renamed to `InspectResponse`")]
pub type Survey = InspectResponse;

/// The earlier name of [`RuleCounterMap`].
#[deprecated(note = "renamed to `RuleCounterMap`")]
pub type Tallies = RuleCounterMap;

/// The earlier name of [`RuleCounters`].
#[deprecated(note = "renamed to `RuleCounters`")]
pub type Tally = RuleCounters;

/// The earlier name of [`GoalId`].
#[deprecated(note = "renamed to `GoalId`")]
pub type TaskId = GoalId;

/// The earlier name of [`PartitionReport`].
#[deprecated(note = "renamed to `PartitionReport`")]
pub type Yield = PartitionReport;

impl Batch {
    /// The earlier name of [`pause_timers`](Self::pause_timers).
    #[deprecated(note = "renamed to `pause_timers`")]
    pub fn hold(&mut self, time: Time) {
        self.pause_timers(time);
    }

    /// The earlier name of [`resume_timers`](Self::resume_timers).
    #[deprecated(note = "renamed to `resume_timers`")]
    pub fn release(&mut self, time: Time) {
        self.resume_timers(time);
    }
}

impl Rulebook {
    /// The earlier name of [`input_goals`](Self::input_goals).
    #[deprecated(note = "renamed to `input_goals`")]
    pub fn readings(&self) -> &[InputGoals] {
        self.input_goals()
    }

    /// The earlier name of [`partitionability`](Self::partitionability).
    #[deprecated(note = "renamed to `partitionability`")]
    pub fn spread(&self) -> Partitionability {
        self.partitionability()
    }

    /// The earlier name of [`is_reload_compatible`](Self::is_reload_compatible).
    #[deprecated(note = "renamed to `is_reload_compatible`")]
    pub fn can_succeed(&self, old: &Rulebook) -> bool {
        self.is_reload_compatible(old)
    }
}

impl Engine {
    /// The earlier name of [`query_view`](Self::query_view).
    #[deprecated(note = "renamed to `query_view`")]
    pub fn snapshot(
        &mut self,
        query: &Query,
        output: &mut Output,
    ) -> Result<QueryView, EngineError> {
        self.query_view(query, output)
    }

    /// The earlier name of [`inspect`](Self::inspect).
    #[deprecated(note = "renamed to `inspect`")]
    pub fn survey(
        &mut self,
        request: &InspectRequest,
        output: &mut Output,
    ) -> Result<InspectResponse, EngineError> {
        self.inspect(request, output)
    }
}

impl Partition {
    /// The earlier name of [`inspect`](Self::inspect).
    #[deprecated(note = "renamed to `inspect`")]
    pub fn survey(&mut self, request: &InspectRequest) -> InspectResponse {
        self.inspect(request)
    }
}

impl Traffic {
    /// The earlier name of [`work_counts`](Self::work_counts).
    #[deprecated(note = "renamed to `work_counts`")]
    pub fn effort(&self) -> (usize, WorkCounts) {
        self.work_counts()
    }
}
