//! Saves instances for a snapshot, and restores them from one.
//!
//! Attributes, timers and windows are saved by name and not by column, so a snapshot stays valid
//! when the layout or the number of shards changes.

use foldhash::HashSet;
use knomes_rules::{GLOBAL, Term, Text, UnitId};
use serde::{Deserialize, Serialize};

use super::ShardMonitor;
use super::instances::{GLOBAL_INSTANCE, Instance, InstanceId};
use super::timer_wheel::TimerEntry;
use super::window::Window;
use crate::compile::{Rulebook, TimerSlot};
use crate::order::TimerPause;
use crate::types::{Alert, DetailedAlert, Time};

/// The instances that one shard has of one unit. This is a stored format, so the fields must keep
/// their order.
#[derive(Serialize, Deserialize)]
pub(crate) struct UnitSnapshot {
    /// The unit's vertex.
    vertex: Term,
    /// Each attribute's name and vertex.
    attributes: Vec<(Term, Term)>,
    /// Each timer's goal.
    timers: Vec<Term>,
    keys: Vec<Box<str>>,
    /// One row for each key, with a value for each attribute.
    values: Vec<Term>,
    /// One row for each key, with the due time of each timer that is set.
    dues: Vec<Option<Time>>,
    firing: Vec<SavedAlert>,
    /// Each window's vertex.
    window_names: Vec<Term>,
    /// One row for each key, with the state of each window.
    windows: Vec<Window>,
}

/// A firing alert in a [`UnitSnapshot`].
#[derive(Serialize, Deserialize)]
struct SavedAlert {
    /// The position of its instance in [`UnitSnapshot::keys`].
    instance: usize,
    /// The vertex that raised it.
    vertex: Term,
    alert: DetailedAlert,
}

/// A [`UnitSnapshot`] in stored format 1. It must not change.
#[derive(Deserialize)]
pub(crate) struct UnitSnapshotV1 {
    vertex: Term,
    attributes: Vec<(Term, Term)>,
    timers: Vec<Term>,
    keys: Vec<Box<str>>,
    values: Vec<Term>,
    dues: Vec<Option<Time>>,
    firing: Vec<(usize, Term, Alert)>,
}

impl From<UnitSnapshotV1> for UnitSnapshot {
    fn from(old: UnitSnapshotV1) -> UnitSnapshot {
        let mut firing = Vec::new();
        for (instance, vertex, alert) in old.firing {
            firing.push(SavedAlert { instance, vertex, alert: alert.into() });
        }
        UnitSnapshot {
            vertex: old.vertex,
            attributes: old.attributes,
            timers: old.timers,
            keys: old.keys,
            values: old.values,
            dues: old.dues,
            firing,
            window_names: Vec::new(),
            windows: Vec::new(),
        }
    }
}

impl ShardMonitor {
    /// Saves every unit. Every shard has the global instance, so the caller says which saves it.
    pub(crate) fn save(
        &self,
        rulebook: &Rulebook,
        with_global: bool,
    ) -> impl Iterator<Item = UnitSnapshot> {
        (0..rulebook.program.units.len())
            .filter(move |unit| *unit != GLOBAL || with_global)
            .map(|unit| self.save_unit(rulebook, unit))
    }

    fn save_unit(&self, rulebook: &Rulebook, unit: UnitId) -> UnitSnapshot {
        let row = &rulebook.layout.rows[unit];
        let predicates = &rulebook.program.monitor.predicates;
        let attributes = row
            .attributes
            .keys()
            .map(|(attribute, vertex)| (predicates[*attribute].name.clone(), vertex.clone()));
        let mut saved = UnitSnapshot {
            vertex: rulebook.program.units[unit].vertex.clone(),
            attributes: attributes.collect(),
            timers: row.timers.iter().map(|id| rulebook.layout.goal(*id).term.clone()).collect(),
            keys: Vec::new(),
            values: Vec::new(),
            dues: Vec::new(),
            firing: Vec::new(),
            window_names: row.windows.iter().cloned().collect(),
            windows: Vec::new(),
        };
        for (position, id) in self.instances.of_unit(unit).enumerate() {
            let instance = self.instances.get(id);
            saved.keys.push(instance.key.as_str().into());
            let values = &self.instances.values[instance.first_value as usize..];
            saved.values.extend_from_slice(&values[..row.attributes.len()]);
            for column in 0..row.timers.len() as u32 {
                saved.dues.push(self.instances.timers.due(instance.first_timer + column));
            }
            saved.windows.extend_from_slice(self.instances.windows.row(id));
            for (vertex, alert) in instance.firing_alerts() {
                saved.firing.push(SavedAlert {
                    instance: position,
                    vertex: vertex.clone(),
                    alert: alert.clone(),
                });
            }
        }
        saved
    }

    /// Restores the instances that this shard owns. Names that the rules do not have are ignored.
    pub(crate) fn restore(
        &mut self,
        rulebook: &Rulebook,
        pause: TimerPause,
        units: &[UnitSnapshot],
    ) {
        self.instances.timers.pause = pause;
        for saved in units {
            if let Some(declared) = rulebook.program.declarations.get(&saved.vertex) {
                self.restore_unit(rulebook, declared.unit, saved);
            }
        }
    }

    fn restore_unit(&mut self, rulebook: &Rulebook, unit: UnitId, saved: &UnitSnapshot) {
        let layout = &rulebook.layout;
        let columns: Vec<Option<usize>> = saved
            .attributes
            .iter()
            .map(|(name, vertex)| {
                layout.rows[unit].column_of(&rulebook.program.monitor, name, vertex)
            })
            .collect();
        let timers: Vec<Option<TimerSlot>> = saved
            .timers
            .iter()
            .map(|goal| layout.timer(goal).filter(|timer| layout.goal(timer.goal).unit == unit))
            .collect();
        let windows: Vec<Option<usize>> = saved
            .window_names
            .iter()
            .map(|vertex| layout.rows[unit].windows.get_index_of(vertex))
            .collect();
        let listed: HashSet<&str> =
            rulebook.program.units[unit].keys.iter().map(String::as_str).collect();

        let mut ids = Vec::new();
        for (position, key) in saved.keys.iter().enumerate() {
            let id = self.add_if_owned(rulebook, unit, key);
            ids.push(id);
            let Some(id) = id else { continue };
            self.instances.get_mut(id).is_listed = listed.contains(&**key);
            let Instance { first_value, first_timer, .. } = *self.instances.get(id);
            for (column, value) in columns.iter().zip(row(&saved.values, position, columns.len())) {
                if let Some(column) = column {
                    self.instances.values[first_value as usize + column] = value.clone();
                }
            }
            for (column, window) in windows.iter().zip(row(&saved.windows, position, windows.len()))
            {
                if let Some(column) = column {
                    self.instances.windows.row_mut(id)[*column] = window.clone();
                }
            }
            for (timer, due) in timers.iter().zip(row(&saved.dues, position, timers.len())) {
                if let (Some(TimerSlot { goal, slot }), Some(time)) = (*timer, *due) {
                    let cell = first_timer + slot.column;
                    self.instances.timers.set(TimerEntry { time, goal, instance: id, cell });
                }
            }
        }
        for SavedAlert { instance, vertex, alert } in &saved.firing {
            if let Some(Some(id)) = ids.get(*instance) {
                self.instances.get_mut(*id).add_firing(vertex.clone(), alert.clone());
            }
        }
    }

    /// The instance to restore a key into, or `None` if the key belongs to another shard.
    fn add_if_owned(&mut self, rulebook: &Rulebook, unit: UnitId, key: &str) -> Option<InstanceId> {
        if unit == GLOBAL {
            Some(GLOBAL_INSTANCE)
        } else if self.assignment.owns(Text::hash_of(key)) {
            self.instances.add(unit, &rulebook.layout.rows[unit], key)
        } else {
            None
        }
    }
}

/// One row of a saved table. If a damaged table ends too early, the row is shorter.
fn row<T>(table: &[T], position: usize, width: usize) -> impl Iterator<Item = &T> {
    table.iter().skip(position.saturating_mul(width)).take(width)
}
