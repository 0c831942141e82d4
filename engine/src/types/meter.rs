//! Metering: counts the work of each message, so that the profiler can predict its timing.

use std::num::NonZeroU32;
use std::ops::{AddAssign, Sub};

use knomes_rules::Text;

use super::Name;

/// The units of work that the profiler assigns a cost to.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct WorkCounts {
    /// Bytecode operations.
    pub operations: u32,
    /// Steps of the reference interpreter.
    pub matches: u32,
    /// Rules whose body the reference interpreter started to run.
    pub invocations: u32,
    /// Alerts and evaluation errors that were made.
    pub alerts: u32,
}

impl WorkCounts {
    /// The number of logical inferences. Lee counts one for the message and one for each
    /// invocation. We also count one for each bytecode operation.
    pub(crate) fn inferences(self) -> u64 {
        1 + u64::from(self.invocations) + u64::from(self.operations)
    }
}

impl AddAssign for WorkCounts {
    fn add_assign(&mut self, more: WorkCounts) {
        self.operations = self.operations.wrapping_add(more.operations);
        self.matches = self.matches.wrapping_add(more.matches);
        self.invocations = self.invocations.wrapping_add(more.invocations);
        self.alerts = self.alerts.wrapping_add(more.alerts);
    }
}

/// Running totals may wrap around. Wrapping subtraction still gives the work between two of them.
impl Sub for WorkCounts {
    type Output = WorkCounts;

    fn sub(self, earlier: WorkCounts) -> WorkCounts {
        WorkCounts {
            operations: self.operations.wrapping_sub(earlier.operations),
            matches: self.matches.wrapping_sub(earlier.matches),
            invocations: self.invocations.wrapping_sub(earlier.invocations),
            alerts: self.alerts.wrapping_sub(earlier.alerts),
        }
    }
}

/// Which shards do a job.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum JobTarget {
    /// The shard that owns the instance or the vertex with this hash and name.
    Owner(u64, Name),
    /// Every shard, because each has its own copy of the global instance.
    Every,
    /// One thread alone. The goal crosses shards, so its whole batch runs serially.
    One,
}

impl JobTarget {
    /// The owner of the instance with this key.
    pub(crate) fn of_key(key: &str) -> JobTarget {
        JobTarget::Owner(Text::hash_of(key), key.into())
    }
}

/// The work of one message or timer in one instance, or of one goal of the users' clauses.
#[derive(Debug, Clone)]
pub struct Job {
    /// The index of its input in the batch.
    pub(crate) input: usize,
    pub(crate) target: JobTarget,
    pub(crate) work: WorkCounts,
    /// Whether it ran in the reference interpreter instead of as bytecode. This is `None` for a
    /// goal of the users' clauses, which has no bytecode.
    pub(crate) is_general: Option<bool>,
}

/// Collects the jobs of one shard.
#[derive(Clone)]
pub(crate) struct Meter {
    pub jobs: Vec<Job>,
    /// About one job in this many runs in the reference interpreter.
    general_every: Option<NonZeroU32>,
    rng: fastrand::Rng,
    has_sampled: bool,
}

impl Meter {
    pub(crate) fn new(general_every: Option<NonZeroU32>) -> Meter {
        Meter {
            jobs: Vec::new(),
            general_every,
            rng: fastrand::Rng::with_seed(0),
            has_sampled: false,
        }
    }

    /// Whether the next job is to run in the reference interpreter. The first job does. Later jobs
    /// are sampled at random, to avoid aliasing with periodic traffic.
    pub(crate) fn wants_general(&mut self) -> bool {
        let is_first = !self.has_sampled;
        self.has_sampled = true;
        self.general_every.is_some_and(|every| is_first || self.rng.u32(..every.get()) == 0)
    }
}
