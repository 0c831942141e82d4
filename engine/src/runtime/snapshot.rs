//! Snapshots of the engine's state, for recovery after a restart.
//!
//! State is saved by name and never by column number, so a snapshot fits any number of shards.
//! This is a stored format: a change to these types, or to `Alert`, needs a new format version.

use knomes_rules::Term;
use serde::{Deserialize, Serialize};

use super::format_1;
use super::grouping::AlertGrouper;
use crate::compile::Rulebook;
use crate::monitor::UnitSnapshot;
use crate::order::{Merger, Timer, TimerPause};
use crate::shard::{Attributes, ClauseAlert, Shard, ShardSet, alert_hash};
use crate::types::{Time, versioned, vertex_hash};

/// The whole state of an [`Engine`](super::Engine) or of a [`Partition`](super::Partition).
#[derive(Default, Serialize, Deserialize)]
pub struct EngineSnapshot(
    #[serde(serialize_with = "versioned::serialize", deserialize_with = "format_1::read_engine")]
    pub(super) SavedEngine,
);

/// The content of an [`EngineSnapshot`] in the current format.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct SavedEngine {
    pub clock: Option<Time>,
    pub input_count: u64,
    pub timer_pause: TimerPause,
    /// How far the system clock is ahead of `clock`. Schedules follow the system clock.
    pub clock_offset_micros: i64,
    /// This is empty in the snapshot of a partition.
    pub merger: Merger,
    /// This is empty in the snapshot of a partition.
    pub grouper: AlertGrouper,
    pub units: Vec<UnitSnapshot>,
    pub attributes: Vec<SavedAttribute>,
    pub timers: Vec<Timer>,
    pub raised: Vec<ClauseAlert>,
}

/// A value that a user's clause has assigned.
#[derive(Serialize, Deserialize)]
pub(super) struct SavedAttribute {
    name: Term,
    vertex: Term,
    /// `None` if the value of a fact was retracted.
    value: Option<Term>,
}

impl SavedEngine {
    /// Copies the state of the shards. The set must have every shard, or be a whole partition.
    pub(super) fn of_shards(rulebook: &Rulebook, shard_set: &ShardSet<'_>) -> SavedEngine {
        let first = &shard_set.shards[0];
        let mut snapshot = SavedEngine {
            clock: first.clock,
            input_count: first.input_count,
            timer_pause: shard_set.timer_pause(),
            clock_offset_micros: first.monitor.clock_offset_micros(),
            ..SavedEngine::default()
        };
        for (position, shard) in shard_set.shards.iter().enumerate() {
            // Every shard has the same copy of the global instance, so one is enough.
            let with_global = position == 0;
            snapshot.units.extend(shard.monitor.save(rulebook, with_global));
            snapshot.save_attributes(rulebook, shard);
            snapshot.timers.extend(shard.timers.timers().cloned());
            snapshot.raised.extend(shard.raised.iter().cloned());
        }
        if let Some(shared) = &shard_set.shared_timers {
            snapshot.timers.extend(shared.timers().cloned());
        }
        snapshot
    }

    fn save_attributes(&mut self, rulebook: &Rulebook, shard: &Shard) {
        for (id, predicate) in rulebook.program.user.predicates.iter().enumerate() {
            for (vertex, value) in shard.attributes.changes(id) {
                self.attributes.push(SavedAttribute {
                    name: predicate.name.clone(),
                    vertex: vertex.clone(),
                    value: value.clone(),
                });
            }
        }
    }

    /// Loads the state into new shards. State that the rules no longer declare is left out.
    pub(super) fn restore_shards(self, rulebook: &Rulebook, shard_set: &mut ShardSet<'_>) {
        for shard in shard_set.shards.iter_mut() {
            shard.clock = self.clock;
            shard.input_count = self.input_count;
            shard.monitor.restore(rulebook, self.timer_pause, &self.units);
            if let Some(clock) = self.clock {
                shard.monitor.set_calendar(rulebook, clock, self.clock_offset_micros);
            }
        }
        for SavedAttribute { name, vertex, value } in self.attributes {
            if let Some(attribute) = rulebook.program.user.find(&name, Attributes::ARITY)
                && let Some(shard) = shard_set.owner_mut(vertex_hash(&vertex))
            {
                // This fails only if the shard is full, and then the value has to be dropped.
                let _ = shard.attributes.set(rulebook.user(), attribute, vertex, value);
            }
        }
        for alert in self.raised {
            if let Some(shard) = shard_set.owner_mut(alert_hash(alert.name())) {
                shard.raised.restore(alert);
            }
        }
        for timer in self.timers {
            shard_set.restore_timer(rulebook, timer);
        }
    }
}
