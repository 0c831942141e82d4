//! The engine's state, by name and never by column, so that it fits any number of shards.
//!
//! This is part of a stored format. A change to these types, or to [`Alert`], needs a new version.

use knomes_rules::Term;
use serde::{Deserialize, Serialize};

use crate::alert::{Alert, Merger};
use crate::clauses::Appointment;
use crate::monitor::{Watch, vertex_hash};
use crate::rulebook::Rulebook;
use crate::shard::Crew;
use crate::sharing::Sharing;
use crate::time::Time;

#[derive(Default, Serialize, Deserialize)]
pub struct Saved {
    clock: Option<Time>,
    inputs_taken: u64,
    watch: Watch,
    pub(crate) merger: Merger,
    pub(crate) sharing: Sharing,
    units: Vec<SavedUnit>,
    /// Attribute, vertex and value.
    assigned: Vec<(Term, Term, Option<Term>)>,
    appointments: Vec<Appointment>,
}

/// Some instances of a unit, in columns.
#[derive(Serialize, Deserialize)]
pub(crate) struct SavedUnit {
    pub vertex: Term,
    /// Each attribute's name and vertex.
    pub attributes: Vec<(Term, Term)>,
    pub timers: Vec<Term>,
    pub keys: Vec<Box<str>>,
    /// For each key, one for each attribute.
    pub values: Vec<Term>,
    /// For each key, one for each timer.
    pub dues: Vec<Option<Time>>,
    /// The index of the key, and the vertex that raised the alert.
    pub firing: Vec<(usize, Term, Alert)>,
}

/// These need a crew that holds every shard, or one whole partition.
impl Saved {
    pub(crate) fn take(
        rulebook: &Rulebook,
        crew: &Crew<'_>,
        merger: Merger,
        sharing: Sharing,
    ) -> Saved {
        let first = &crew.shards[0];
        let mut saved = Saved {
            clock: first.clock,
            inputs_taken: first.inputs_taken,
            watch: first.monitor.watch(),
            merger,
            sharing,
            ..Saved::default()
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
            crew.shards.iter().map(|shard| &shard.diary).chain(crew.shared_diary.as_deref());
        saved.appointments.extend(diaries.flat_map(|diary| diary.appointments().cloned()));
        saved
    }

    /// The shards must be new. What the rules no longer have is left out.
    pub(crate) fn put(self, rulebook: &Rulebook, crew: &mut Crew<'_>) {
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
