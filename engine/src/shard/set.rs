//! Routing within the shards of one thread: finds the shard of a vertex, and the queue of a timer.

use knomes_rules::Term;

use super::{Shard, ShardReport};
use crate::compile::Rulebook;
use crate::order::{ShardOutput, Timer, TimerPause, TimerQueue};
use crate::types::{EvalError, EvalErrorKind, Time};

/// The shards that one thread has: its own shard, or all of them while a goal crosses shards.
pub(crate) struct ShardSet<'a> {
    /// Shards with consecutive indexes. There is at least one.
    pub shards: &'a mut [Shard],
    /// The timers of goals that cross shards. Only the set that runs those goals has them.
    pub shared_timers: Option<&'a mut TimerQueue>,
}

impl ShardSet<'_> {
    /// The time of the last input, or zero before the first.
    pub(crate) fn clock(&self) -> Time {
        self.shards[0].clock.unwrap_or_default()
    }

    /// The sequence number of the next input.
    #[inline]
    pub(crate) fn next_sequence(&self) -> u64 {
        self.shards[0].input_count
    }

    /// Whether timers are paused. All shards pause and resume together.
    #[inline]
    pub(crate) fn timer_pause(&self) -> TimerPause {
        self.shards[0].monitor.timer_pause()
    }

    /// The shard that owns the vertex with this hash, if it is in this set.
    pub(crate) fn owner(&self, hash: u64) -> Option<&Shard> {
        self.shards.get(self.position_of(hash)?)
    }

    /// The shard that owns the vertex with this hash, if it is in this set.
    pub(crate) fn owner_mut(&mut self, hash: u64) -> Option<&mut Shard> {
        let position = self.position_of(hash)?;
        self.shards.get_mut(position)
    }

    /// The owner's index, counted from the first shard of this set. It may be past the last.
    fn position_of(&self, hash: u64) -> Option<usize> {
        let first = self.shards[0].clause_assignment;
        first.owner_of(hash).checked_sub(first.index)
    }

    /// The queue of each shard, and then the shared queue.
    #[inline]
    pub(super) fn timer_queues(&mut self) -> impl Iterator<Item = &mut TimerQueue> {
        let own = self.shards.iter_mut().map(|shard| &mut shard.timers);
        own.chain(self.shared_timers.as_deref_mut())
    }

    /// The queue in which the timer of this goal belongs.
    pub(super) fn timer_queue_for(
        &mut self,
        rulebook: &Rulebook,
        goal: &Term,
    ) -> Result<&mut TimerQueue, EvalError> {
        let missing = || EvalError::from(EvalErrorKind::NotInNetwork(goal.clone()));
        let predicate = rulebook.program.user.predicate_of(goal).ok_or_else(missing)?;
        let queue = match rulebook.locality.placement_hash(predicate, goal.args()) {
            Some(hash) => self.owner_mut(hash).map(|shard| &mut shard.timers),
            None => self.shared_timers.as_deref_mut(),
        };
        queue.ok_or_else(missing)
    }

    /// Sets a timer again after a reload or a restart. It is dropped if the rules no longer have
    /// its predicate, or if its queue is full.
    pub(crate) fn restore_timer(&mut self, rulebook: &Rulebook, timer: Timer) {
        if let Ok(queue) = self.timer_queue_for(rulebook, &timer.goal) {
            let _ = queue.set(timer);
        }
    }

    /// Reports the results of the users' clauses, together with what each monitor has collected.
    pub(crate) fn report(&mut self, clause_results: ShardOutput) -> ShardReport {
        let mut report = ShardReport { results: clause_results, ..ShardReport::empty() };
        for shard in self.shards.iter_mut() {
            report.add(shard.take_report());
        }
        report
    }
}
