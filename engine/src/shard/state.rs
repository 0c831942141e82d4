//! The state of one shard, and the report that it gives after a batch.

use super::attributes::Attributes;
use super::raised::RaisedAlerts;
use crate::compile::Rulebook;
use crate::monitor::ShardMonitor;
use crate::order::{ShardOutput, TimerQueue};
use crate::types::{Job, ShardAssignment, Time};

/// Some instances and some vertices, with their attributes and timers.
pub(crate) struct Shard {
    /// Which vertices of the users' clauses it owns. The monitor has its own assignment for
    /// instances, and the two can differ only in a partition.
    pub clause_assignment: ShardAssignment,
    pub monitor: ShardMonitor,
    /// The attribute values that the users' clauses have assigned.
    pub attributes: Attributes,
    /// The timers that the users' clauses have set.
    pub timers: TimerQueue,
    /// The alerts that the users' clauses have raised and not cleared.
    pub raised: RaisedAlerts,
    /// The time of the last input, or `None` before the first.
    pub clock: Option<Time>,
    /// How many inputs it has had, which is the sequence number of the next.
    pub input_count: u64,
}

impl Shard {
    pub(crate) fn new(rulebook: &Rulebook, assignment: ShardAssignment) -> Shard {
        Shard {
            clause_assignment: assignment,
            monitor: ShardMonitor::new(rulebook, assignment),
            attributes: Attributes::default(),
            timers: TimerQueue::default(),
            raised: RaisedAlerts::default(),
            clock: None,
            input_count: 0,
        }
    }

    /// Removes the results that the monitor has collected, and reports them.
    pub(super) fn take_report(&mut self) -> ShardReport {
        let jobs = match &mut self.monitor.meter {
            Some(meter) => std::mem::take(&mut meter.jobs),
            None => Vec::new(),
        };
        ShardReport {
            results: std::mem::take(&mut self.monitor.output),
            jobs,
            next_due: self.monitor.next_due().min(self.timers.next_due()),
            instances: self.monitor.instance_count(),
            clock: self.clock,
        }
    }
}

/// The results and the status of one or more shards after a batch.
pub(crate) struct ShardReport {
    pub results: ShardOutput,
    pub jobs: Vec<Job>,
    /// No timer is due before this time.
    pub next_due: Time,
    /// The number of instances, without the global instance.
    pub instances: usize,
    /// The time of the last input.
    pub clock: Option<Time>,
}

impl ShardReport {
    /// The report of no shard at all, to which others can be added.
    pub(crate) fn empty() -> ShardReport {
        ShardReport {
            results: ShardOutput::new(),
            jobs: Vec::new(),
            next_due: Time::NEVER,
            instances: 0,
            clock: None,
        }
    }

    /// Adds the report of other shards for the same batch.
    pub(crate) fn add(&mut self, mut other: ShardReport) {
        self.results.append(&mut other.results);
        self.jobs.append(&mut other.jobs);
        self.next_due = self.next_due.min(other.next_due);
        self.instances += other.instances;
        self.clock = self.clock.max(other.clock);
    }
}
