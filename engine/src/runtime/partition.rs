//! One engine's work, spread over machines.
//!
//! A partition is a shard in a process of its own. Each is given every batch, as shards are, and
//! reports its [`PartitionReport`]. An engine that owns no instance merges those into the one order.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::EngineSnapshot;
use crate::compile::{Batch, Partitionability, Reload, Rulebook};
use crate::order::{OrderKey, TimerQueue};
use crate::shard::{InspectRequest, InspectResponse, Shard, ShardReport, ShardSet};
use crate::types::{Alert, EvalError, ShardAssignment, Time};

/// What one partition found in one batch or reload. Part of a stored format.
#[derive(Default, Serialize, Deserialize)]
pub struct PartitionReport {
    pub(crate) alerts: Vec<(OrderKey, Alert)>,
    pub(crate) next_due: Time,
    pub(crate) instances: usize,
}

pub struct Partition {
    seat: ShardAssignment,
    rulebook: Arc<Rulebook>,
    shard: [Shard; 1],
    shared_timers: TimerQueue,
}

impl Partition {
    /// `max_instances` is for all the partitions together.
    pub fn new(
        rulebook: Arc<Rulebook>,
        index: usize,
        of: usize,
        max_instances: usize,
    ) -> Partition {
        let seat = ShardAssignment { index, of, max_instances: max_instances.div_ceil(of) };
        let shard = match rulebook.partitionability() {
            Partitionability::Nothing(_) => {
                Shard::new(&rulebook, ShardAssignment { index, of: 1, max_instances })
            }
            _ => Shard::new(&rulebook, seat),
        };
        let mut partition =
            Partition { seat, rulebook, shard: [shard], shared_timers: TimerQueue::default() };
        partition.seat_clauses();
        partition
    }

    /// Of a single seat, only the first partition owns anything.
    fn seat_clauses(&mut self) {
        let of = if self.rulebook.partitionability() == Partitionability::All {
            self.seat.of
        } else {
            1
        };
        self.shard[0].clause_assignment = ShardAssignment { of, ..self.seat };
    }

    fn crew(&mut self) -> ShardSet<'_> {
        let shared_timers = (self.seat.index == 0).then_some(&mut self.shared_timers);
        ShardSet { shards: &mut self.shard, shared_timers }
    }

    pub fn rulebook(&self) -> &Arc<Rulebook> {
        &self.rulebook
    }

    pub fn run(&mut self, batch: &Batch, faults: &mut Vec<EvalError>) -> PartitionReport {
        let rulebook = self.rulebook.clone();
        let report = self.crew().run(&rulebook, batch);
        self.harvest(report, faults)
    }

    /// The new rules must be able to succeed the old.
    pub fn reload(&mut self, new: Arc<Rulebook>, faults: &mut Vec<EvalError>) -> PartitionReport {
        let old = std::mem::replace(&mut self.rulebook, new.clone());
        self.seat_clauses();
        let report = self.crew().reload(Reload { old: &old, new: &new });
        self.harvest(report, faults)
    }

    fn harvest(&self, report: ShardReport, faults: &mut Vec<EvalError>) -> PartitionReport {
        let with_turn = |(turn, finding): (OrderKey, Result<Alert, EvalError>)| {
            Some((turn, finding.map_err(|it| faults.push(it)).ok()?))
        };
        PartitionReport {
            alerts: report.findings.into_iter().filter_map(with_turn).collect(),
            next_due: report.next_due.min(self.shared_timers.next_due()),
            instances: report.instances,
        }
    }

    pub fn save(&mut self) -> EngineSnapshot {
        let rulebook = self.rulebook.clone();
        EngineSnapshot::take(&rulebook, &self.crew(), Default::default(), Default::default())
    }

    /// Into a new partition with the same rules and the same place.
    pub fn restore(&mut self, saved: EngineSnapshot) {
        let rulebook = self.rulebook.clone();
        saved.put(&rulebook, &mut self.crew());
    }

    pub fn inspect(&mut self, question: &InspectRequest) -> InspectResponse {
        let rulebook = self.rulebook.clone();
        InspectResponse::take(&rulebook, question, &mut self.crew())
    }
}
