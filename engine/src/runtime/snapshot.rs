//! The engine's state, by name and never by column, so that it fits any number of shards.
//!
//! This is part of a stored format. A change to these types, or to `Alert`, needs a new version.

use knomes_rules::Term;
use serde::{Deserialize, Serialize};

use super::grouping::AlertGrouper;
use crate::compile::Rulebook;
use crate::monitor::SavedUnit;
use crate::order::{Merger, Timer, TimerPause};
use crate::shard::ShardSet;
use crate::types::{Time, vertex_hash};

#[derive(Default, Serialize, Deserialize)]
pub struct EngineSnapshot {
    clock: Option<Time>,
    inputs_taken: u64,
    watch: TimerPause,
    pub(crate) merger: Merger,
    pub(crate) sharing: AlertGrouper,
    units: Vec<SavedUnit>,
    /// Attribute, vertex and value.
    assigned: Vec<(Term, Term, Option<Term>)>,
    appointments: Vec<Timer>,
}

/// These need a crew that holds every shard, or one whole partition.
impl EngineSnapshot {
    pub(crate) fn take(
        rulebook: &Rulebook,
        crew: &ShardSet<'_>,
        merger: Merger,
        sharing: AlertGrouper,
    ) -> EngineSnapshot {
        let first = &crew.shards[0];
        let mut saved = EngineSnapshot {
            clock: first.clock,
            inputs_taken: first.inputs_taken,
            watch: first.monitor.timer_pause(),
            merger,
            sharing,
            ..EngineSnapshot::default()
        };
        for (position, shard) in crew.shards.iter().enumerate() {
            saved.units.extend(shard.monitor.save(rulebook, position == 0));
            for (id, predicate) in rulebook.program.user.predicates.iter().enumerate() {
                let changes = shard.attributes.changes(id);
                saved.assigned.extend(changes.map(|(vertex, value)| {
                    (predicate.name.clone(), vertex.clone(), value.clone())
                }));
            }
        }
        let diaries =
            crew.shards.iter().map(|shard| &shard.diary).chain(crew.shared_timers.as_deref());
        saved.appointments.extend(diaries.flat_map(|diary| diary.appointments().cloned()));
        saved
    }

    /// The shards must be new. What the rules no longer have is left out.
    pub(crate) fn put(self, rulebook: &Rulebook, crew: &mut ShardSet<'_>) {
        for shard in crew.shards.iter_mut() {
            (shard.clock, shard.inputs_taken) = (self.clock, self.inputs_taken);
            shard.monitor.restore(rulebook, self.watch, &self.units);
        }
        for (name, vertex, value) in self.assigned {
            if let Some((attribute, shard)) =
                rulebook.program.user.find(&name, 2).zip(crew.owner_mut(vertex_hash(&vertex)))
            {
                // Only a shard at its limit refuses, and then there is nothing else to do.
                let _ = shard.attributes.set(rulebook.user(), attribute, vertex, value);
            }
        }
        for appointment in self.appointments {
            let _ = crew
                .diary_for(rulebook, &appointment.goal)
                .and_then(|diary| diary.set(appointment));
        }
    }
}
