//! Copies instances to and from their saved form.

use foldhash::HashSet;
use knomes_rules::{GLOBAL, Term, Text};
use serde::{Deserialize, Serialize};

use super::Monitor;
use super::instances::GLOBAL_INSTANCE;
use super::timers::TimerEntry;
use crate::compile::{GoalId, Rulebook};
use crate::order::TimerPause;
use crate::types::{Alert, Time};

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

impl Monitor {
    pub(crate) fn save(
        &self,
        rulebook: &Rulebook,
        with_global: bool,
    ) -> impl Iterator<Item = SavedUnit> {
        let own = rulebook
            .program
            .units
            .iter()
            .enumerate()
            .filter(move |(unit, _)| *unit != GLOBAL || with_global);
        own.map(|(unit, declared)| {
            let columns = &rulebook.layout.columns[unit];
            let name_of =
                |attribute: usize| rulebook.program.monitor.predicates[attribute].name.clone();
            let mut saved = SavedUnit {
                vertex: declared.vertex.clone(),
                attributes: columns
                    .attributes
                    .keys()
                    .map(|(attribute, vertex)| (name_of(*attribute), vertex.clone()))
                    .collect(),
                timers: columns
                    .timers
                    .iter()
                    .map(|task| rulebook.layout.goal(*task).clone())
                    .collect(),
                keys: Vec::new(),
                values: Vec::new(),
                dues: Vec::new(),
                firing: Vec::new(),
            };
            for (index, id) in self.instances.of_unit(unit).enumerate() {
                let instance = &self.instances.all[id as usize];
                saved.keys.push(instance.key.as_str().into());
                saved.values.extend_from_slice(
                    &self.instances.values[instance.first_value as usize..]
                        [..saved.attributes.len()],
                );
                saved.dues.extend(
                    (instance.first_timer..)
                        .take(saved.timers.len())
                        .map(|cell| self.instances.timers.due(cell)),
                );
                let firing = instance.firing.iter().flat_map(|firing| firing.iter());
                saved
                    .firing
                    .extend(firing.map(|(vertex, alert)| (index, vertex.clone(), alert.clone())));
            }
            saved
        })
    }

    /// Takes the instances that are this shard's own.
    pub(crate) fn restore(&mut self, rulebook: &Rulebook, watch: TimerPause, units: &[SavedUnit]) {
        self.instances.timers.watch = watch;
        for saved in units {
            let Some(unit) =
                rulebook.program.declarations.get(&saved.vertex).map(|declared| declared.unit)
            else {
                continue;
            };
            let (layout, library) = (&rulebook.layout, &rulebook.program.monitor);
            let slots: Vec<_> = saved
                .attributes
                .iter()
                .map(|(name, vertex)| {
                    layout.columns[unit]
                        .attributes
                        .get_index_of(&(library.find(name, 2)?, vertex.clone()))
                })
                .collect();
            let timer = |goal| {
                layout
                    .tasks
                    .get_full(goal)
                    .filter(|(.., task)| task.unit == unit)
                    .and_then(|(id, _, task)| Some((GoalId(id as u32), task.timer?)))
            };
            let timers: Vec<_> = saved.timers.iter().map(timer).collect();
            let listed: HashSet<&str> =
                rulebook.program.units[unit].keys.iter().map(String::as_str).collect();
            let (mut values, mut dues) = (saved.values.iter(), saved.dues.iter());
            let mut restore = |key: &str| {
                let (values, dues) = (
                    Vec::from_iter(values.by_ref().take(slots.len())),
                    Vec::from_iter(dues.by_ref().take(timers.len())),
                );
                let id = match unit {
                    GLOBAL => GLOBAL_INSTANCE,
                    _ if self.seat.owns(Text::hash_of(key)) => {
                        self.instances.add(unit, &layout.columns[unit], key)?
                    }
                    _ => return None,
                };
                let instance = &mut self.instances.all[id as usize];
                instance.is_listed = listed.contains(key);
                for (column, value) in
                    slots.iter().zip(values).filter_map(|(column, value)| Some(((*column)?, value)))
                {
                    self.instances.values[instance.first_value as usize + column] = value.clone();
                }
                for ((task, slot), time) in
                    timers.iter().zip(dues).filter_map(|(timer, due)| timer.zip(*due))
                {
                    self.instances.timers.set(TimerEntry {
                        time,
                        task,
                        instance: id,
                        cell: instance.first_timer + slot.column,
                    });
                }
                Some(id)
            };
            let ids: Vec<Option<u32>> = saved.keys.iter().map(|key| restore(key)).collect();
            for (index, vertex, alert) in &saved.firing {
                if let Some(Some(id)) = ids.get(*index) {
                    self.instances.all[*id as usize]
                        .firing
                        .get_or_insert_default()
                        .insert(vertex.clone(), alert.clone());
                }
            }
        }
    }
}
