//! The messages between the shards of a query and its coordinator.

use foldhash::HashMap;

use super::rows::Rows;
use crate::query::plan::StepId;
use crate::types::EvalError;

/// The receiver of a message.
#[derive(Clone, Copy)]
pub(crate) enum Party {
    Shard(usize),
    Coordinator,
}

impl Party {
    /// Numbers the parties of a query on this many shards. The coordinator comes last.
    pub(crate) fn index(self, shards: usize) -> usize {
        match self {
            Party::Shard(shard) => shard,
            Party::Coordinator => shards,
        }
    }
}

/// A message from one party to another.
pub(crate) enum DataflowMessage {
    /// A packet of rows for a step. Those that go to the coordinator are answers.
    Rows(StepId, Rows),
    /// Goes from the coordinator to every shard.
    Barrier(BarrierPhase),
    /// Wakes a shard, so that it sees at once that the query is over.
    Stop,
    /// Tells the coordinator that a shard has nothing to do.
    EndOfStream(IdleReport),
    /// Tells the coordinator that a step has ended the query with an error.
    Failed(StepId, EvalError),
}

/// The two phases of the barrier at the end of a stratum.
#[derive(Clone, Copy)]
pub(crate) enum BarrierPhase {
    /// The aggregates of this stratum are complete.
    Seal(usize),
    /// Every shard has sealed them, so the rows that wait for them may go on.
    Release,
}

/// The message counts of an idle shard, since its last report.
pub(crate) struct IdleReport {
    pub(super) shard: usize,
    /// The number of messages that it sent to each shard.
    pub sent: HashMap<usize, i64>,
    pub(super) received: i64,
    /// The lowest stratum that has rows waiting on this shard.
    pub(super) lowest_waiting_stratum: Option<usize>,
}
