//! Carries instances over a reload. Values move by name, and only for unchanged declarations.

use foldhash::HashSet;
use knomes_rules::{GLOBAL, Term, UnitId};

use super::instances::{Firing, GLOBAL_INSTANCE, Instance};
use super::timers::TimerEntry;
use super::{EventContext, Monitor};
use crate::compile::{GoalId, Reload};
use crate::order::Phase;
use crate::types::Time;

/// Where one unit's old columns go.
struct Mapping {
    unit: UnitId,
    /// Old and new column.
    values: Vec<(usize, usize)>,
    /// Old column, new column and goal.
    timers: Vec<(u32, u32, GoalId)>,
    /// The keys that were listed and no longer are.
    delisted: HashSet<String>,
}

impl Mapping {
    /// `None` if the unit is gone.
    fn of(old_unit: UnitId, reload: Reload<'_>) -> Option<Mapping> {
        let Reload { old, new } = reload;
        let unit = new.program.declarations.get(&old.program.units[old_unit].vertex)?.unit;
        let columns = &old.layout.columns[old_unit];
        let values =
            columns.attributes.keys().enumerate().filter_map(|(from, (attribute, vertex))| {
                let attribute = new
                    .program
                    .monitor
                    .find(&old.program.monitor.predicates[*attribute].name, 2)?;
                Some((
                    from,
                    new.layout.slot(attribute, vertex).filter(|_| reload.keeps(vertex))?.column
                        as usize,
                ))
            });
        let timers = (0..).zip(&columns.timers).filter_map(|(from, task)| {
            let goal = Some(old.layout.goal(*task)).filter(|goal| reload.keeps(goal))?;
            let (id, _, task) = new.layout.tasks.get_full(goal)?;
            Some((from, task.timer?.column, GoalId(id as u32)))
        });
        let listed: HashSet<&String> = new.program.units[unit].keys.iter().collect();
        let delisted = old.program.units[old_unit]
            .keys
            .iter()
            .filter(|key| !listed.contains(key))
            .cloned()
            .collect();
        Some(Mapping { unit, values: values.collect(), timers: timers.collect(), delisted })
    }
}

impl Monitor {
    pub(crate) fn reload(&mut self, reload: Reload<'_>, time: Time) {
        let new = reload.new;
        let mut old = std::mem::replace(self, Monitor::new(new, self.seat));
        self.instances.timers.watch = old.timer_pause();
        let ending =
            EventContext { input: 0, time, phase: Phase::Start, topic: "", is_quiet: true };
        for old_unit in 0..reload.old.program.units.len() {
            let mapping = Mapping::of(old_unit, reload);
            for old_id in old.instances.of_unit(old_unit).collect::<Vec<_>>() {
                let firing = old.instances.all[old_id as usize].firing.take().unwrap_or_default();
                let instance = &old.instances.all[old_id as usize];
                let id =
                    mapping.as_ref().and_then(|mapping| self.copy(&old, instance, mapping, reload));
                let (kept, ended): (Firing, Firing) = firing
                    .into_iter()
                    .partition(|(vertex, _)| id.is_some() && reload.keeps(vertex));
                if let Some(id) = id.filter(|_| !kept.is_empty()) {
                    self.instances.all[id as usize].firing = Some(Box::new(kept));
                }
                if old_unit != GLOBAL || self.seat.index == 0 {
                    let resolved = ended.into_values().map(|alert| Ok(alert.resolved_at(time)));
                    self.findings.extend(
                        resolved.map(|alert| (ending.turn(old_unit, &instance.key), alert)),
                    );
                }
            }
        }
        let resuming = EventContext { phase: Phase::Message, ..ending };
        self.resume(reload, &resuming);
        self.add_listed(new, &EventContext { is_quiet: false, ..resuming });
        self.meter = old.meter;
    }

    fn copy(
        &mut self,
        old: &Monitor,
        from: &Instance,
        mapping: &Mapping,
        reload: Reload<'_>,
    ) -> Option<u32> {
        let id = match mapping.unit {
            GLOBAL => GLOBAL_INSTANCE,
            _ if mapping.delisted.contains(&*from.key) => return None,
            unit => self.instances.add(unit, &reload.new.layout.columns[unit], &from.key)?,
        };
        let to = &mut self.instances.all[id as usize];
        to.is_listed = from.is_listed;
        for (old_column, column) in &mapping.values {
            let value: &Term = &old.instances.values[from.first_value as usize + old_column];
            self.instances.values[to.first_value as usize + column] = value.clone();
        }
        for &(old_column, column, task) in &mapping.timers {
            if let Some(time) = old.instances.timers.due(from.first_timer + old_column) {
                self.instances.timers.set(TimerEntry {
                    time,
                    task,
                    instance: id,
                    cell: to.first_timer + column,
                });
            }
        }
        Some(id)
    }

    fn resume(&mut self, reload: Reload<'_>, occasion: &EventContext<'_>) {
        let new = reload.new;
        for (unit, lifecycle) in new.layout.lifecycles.iter().enumerate() {
            let is_fresh = |adopt: &GoalId| !reload.keeps(new.layout.goal(*adopt));
            let adoptions: Vec<GoalId> = lifecycle.adopt.iter().copied().filter(is_fresh).collect();
            for id in self.instances.of_unit(unit).collect::<Vec<_>>() {
                self.inject(new, occasion, id, &[lifecycle.resume]);
                self.inject(new, occasion, id, &adoptions);
                // Every instance is resumed anyway, so the global one has nothing to pass on.
                self.scratch.take_signals();
            }
        }
    }
}
