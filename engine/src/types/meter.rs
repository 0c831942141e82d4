//! Counts the work of each message, for predictions of its timing on other machines.

use std::num::NonZeroU32;
use std::ops::{AddAssign, Sub};

use knomes_rules::Text;

use super::Name;

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct WorkCounts {
    /// Of specialised code.
    pub operations: u32,
    /// Steps of the general evaluator.
    pub matches: u32,
    pub invocations: u32,
    pub alerts: u32,
}

impl WorkCounts {
    /// Lee counts a message and an invocation as one each. Here an operation counts too.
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

/// Running totals wrap, so the difference of two is right.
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
    /// The owner of the instance or the vertex that has this hash and name.
    Owner(u64, Name),
    /// Each has a copy of the global instance.
    Every,
    /// A goal that crosses shards makes one of them run its whole batch.
    One,
}

impl JobTarget {
    pub(crate) fn of_key(key: &str) -> JobTarget {
        JobTarget::Owner(Text::hash_of(key), key.into())
    }
}

/// One message or timer taking effect in one instance, or one goal of the user's clauses.
#[derive(Debug, Clone)]
pub struct Job {
    /// Its place in the batch.
    pub(crate) input: usize,
    pub(crate) target: JobTarget,
    pub(crate) work: WorkCounts,
    /// For an instance's job: whether it ran the library's clauses as they are written.
    pub(crate) is_general: Option<bool>,
}

#[derive(Clone)]
pub(crate) struct Meter {
    pub jobs: Vec<Job>,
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

    /// Whether the next job is to run unspecialised. Traffic has cycles, so the choice has none.
    pub(crate) fn wants_general(&mut self) -> bool {
        let is_first = !std::mem::replace(&mut self.has_sampled, true);
        self.general_every.is_some_and(|every| is_first || self.rng.u32(..every.get()) == 0)
    }
}
