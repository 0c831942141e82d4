//! Partitions: the work of one engine, divided among machines.
//!
//! A partition is a shard in another process. Like a shard, it is given every batch and runs only
//! its own share. A [merging engine](super::Engine::merging) puts the [`PartitionReport`]s of all
//! partitions into one order.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::snapshot::SavedEngine;
use super::{EngineSnapshot, format_1};
use crate::compile::{Batch, Partitionability, Reload, Rulebook};
use crate::order::{OrderKey, TimerQueue};
use crate::shard::{InspectRequest, InspectResponse, Shard, ShardReport, ShardSet};
use crate::types::{DetailedAlert, EvalError, Semantics, ShardAssignment, Time, versioned};

/// The results of one partition for one batch or reload. This is part of a stored format.
#[derive(Default, Serialize, Deserialize)]
pub struct PartitionReport {
    /// These have no ids yet.
    #[serde(serialize_with = "versioned::serialize")]
    #[serde(deserialize_with = "format_1::read_reported_alerts")]
    alerts: Vec<(OrderKey, DetailedAlert)>,
    next_due: Time,
    instances: usize,
}

impl PartitionReport {
    /// The same results, in the form that a merging engine can add to those of its own shard.
    pub(super) fn into_shard_report(self) -> ShardReport {
        ShardReport {
            results: self.alerts.into_iter().map(|(order, alert)| (order, Ok(alert))).collect(),
            next_due: self.next_due,
            instances: self.instances,
            ..ShardReport::empty()
        }
    }
}

/// One share of the instances and vertices of a cluster. It runs on the calling thread.
pub struct Partition {
    /// Its share if the rules can be divided. Otherwise the first partition takes more.
    assignment: ShardAssignment,
    rulebook: Arc<Rulebook>,
    shard: Shard,
    /// The timers of goals that may touch several vertices. Only the first partition has any.
    shared_timers: TimerQueue,
}

impl Partition {
    /// Creates partition number `index` out of `count`. `max_instances` is the limit for all
    /// partitions together.
    pub fn new(
        rulebook: Arc<Rulebook>,
        index: usize,
        count: usize,
        max_instances: usize,
    ) -> Partition {
        let assignment = ShardAssignment::new(index, count, max_instances);
        let instance_assignment = match rulebook.partitionability() {
            Partitionability::All | Partitionability::InstancesOnly(_) => assignment,
            // With a shard count of one, the first partition owns everything.
            Partitionability::Nothing(_) => ShardAssignment::new(index, 1, max_instances),
        };
        let shard = Shard::new(&rulebook, instance_assignment);
        let mut partition =
            Partition { assignment, rulebook, shard, shared_timers: TimerQueue::default() };
        partition.assign_clauses();
        partition
    }

    /// The rules that it runs now: those of the last reload, or those that it was created with.
    pub fn rulebook(&self) -> &Arc<Rulebook> {
        &self.rulebook
    }

    /// Runs its share of a batch. Evaluation errors are added to `errors`, and are not reported.
    pub fn run(&mut self, batch: &Batch, errors: &mut Vec<EvalError>) -> PartitionReport {
        let rulebook = self.rulebook.clone();
        let report = self.shard_set().run(&rulebook, batch);
        self.partition_report(report, errors)
    }

    /// Changes to new rules, for which [`Rulebook::is_reload_compatible`] must be true.
    pub fn reload(&mut self, new: Arc<Rulebook>, errors: &mut Vec<EvalError>) -> PartitionReport {
        self.reload_with_semantics(new, Semantics::Current, errors)
    }

    /// Does the same as [`reload`](Self::reload), for a reload that is read from a log.
    #[doc(hidden)]
    pub fn reload_with_semantics(
        &mut self,
        new: Arc<Rulebook>,
        semantics: Semantics,
        errors: &mut Vec<EvalError>,
    ) -> PartitionReport {
        let old = std::mem::replace(&mut self.rulebook, new.clone());
        self.assign_clauses();
        let report = self.shard_set().reload(Reload { old: &old, new: &new, semantics });
        self.partition_report(report, errors)
    }

    /// Copies its whole state, as it is after the last input.
    pub fn save(&mut self) -> EngineSnapshot {
        let rulebook = self.rulebook.clone();
        EngineSnapshot(SavedEngine::of_shards(&rulebook, &self.shard_set()))
    }

    /// Loads a snapshot into a new partition, which must have the same rules, index and count.
    pub fn restore(&mut self, snapshot: EngineSnapshot) {
        let rulebook = self.rulebook.clone();
        snapshot.0.restore_shards(&rulebook, &mut self.shard_set());
    }

    /// Answers for its own share. [`InspectResponse::add`] combines the partitions' responses.
    pub fn inspect(&mut self, request: &InspectRequest) -> InspectResponse {
        let rulebook = self.rulebook.clone();
        self.shard_set().inspect(&rulebook, request)
    }

    /// Decides which vertices of the users' clauses it owns under the current rules.
    fn assign_clauses(&mut self) {
        self.shard.clause_assignment = match self.rulebook.partitionability() {
            Partitionability::All => self.assignment,
            Partitionability::InstancesOnly(_) | Partitionability::Nothing(_) => {
                ShardAssignment { shard_count: 1, ..self.assignment }
            }
        };
    }

    fn shard_set(&mut self) -> ShardSet<'_> {
        let is_first = self.assignment.index == 0;
        ShardSet {
            shards: std::slice::from_mut(&mut self.shard),
            shared_timers: if is_first { Some(&mut self.shared_timers) } else { None },
        }
    }

    fn partition_report(
        &self,
        report: ShardReport,
        errors: &mut Vec<EvalError>,
    ) -> PartitionReport {
        let mut alerts = Vec::with_capacity(report.results.len());
        for (order, result) in report.results {
            match result {
                Ok(alert) => alerts.push((order, alert)),
                Err(error) => errors.push(error),
            }
        }
        PartitionReport {
            alerts,
            next_due: report.next_due.min(self.shared_timers.next_due()),
            instances: report.instances,
        }
    }
}
