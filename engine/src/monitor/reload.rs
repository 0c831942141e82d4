//! Hot reload: moves the instances to new rules. Values, timers and windows are matched by name,
//! and are kept only for declarations that have not changed.

use foldhash::HashSet;
use knomes_rules::{GLOBAL, UnitId};

use super::instances::{GLOBAL_INSTANCE, Instance, InstanceId, Instances};
use super::timer_wheel::TimerEntry;
use super::window::Window;
use super::{EventContext, ShardMonitor};
use crate::compile::{GoalId, Reload, TimerSlot};
use crate::order::Phase;
use crate::types::{ResolveReason, Time};

/// Where the columns of one unit go in the new rules.
struct ColumnMapping {
    /// The unit's number in the new rules.
    unit: UnitId,
    /// Indexed by old column. `None` if the value is not kept.
    values: Vec<Option<usize>>,
    /// Indexed by old column. `None` if the timer is not kept.
    timers: Vec<Option<TimerSlot>>,
    /// Indexed by old column. `None` if the window is not kept.
    windows: Vec<Option<usize>>,
    /// The keys that were listed and no longer are. Their instances are dropped.
    delisted: HashSet<String>,
}

impl ColumnMapping {
    /// Returns `None` if the new rules do not have the unit.
    fn new(old_unit: UnitId, reload: Reload<'_>) -> Option<ColumnMapping> {
        let Reload { old, new, .. } = reload;
        let declared = &old.program.units[old_unit];
        let unit = new.program.declarations.get(&declared.vertex)?.unit;
        let old_row = &old.layout.rows[old_unit];

        let mut values = Vec::new();
        for (attribute, vertex) in old_row.attributes.keys() {
            let name = &old.program.monitor.predicates[*attribute].name;
            let column = new.layout.rows[unit].column_of(&new.program.monitor, name, vertex);
            values.push(if reload.keeps(vertex) { column } else { None });
        }
        let mut timers = Vec::new();
        for id in &old_row.timers {
            let goal = &old.layout.goal(*id).term;
            timers.push(if reload.keeps(goal) { new.layout.timer(goal) } else { None });
        }
        let mut windows = Vec::new();
        for vertex in &old_row.windows {
            let column = new.layout.rows[unit].windows.get_index_of(vertex);
            windows.push(if reload.keeps(vertex) { column } else { None });
        }
        let listed: HashSet<&String> = new.program.units[unit].keys.iter().collect();
        let delisted = declared.keys.iter().filter(|key| !listed.contains(key)).cloned().collect();
        Some(ColumnMapping { unit, values, timers, windows, delisted })
    }
}

impl ShardMonitor {
    /// Changes to the new rules. A firing alert is resolved if its instance is dropped, or if its
    /// declaration has changed.
    pub(crate) fn reload(&mut self, reload: Reload<'_>, time: Time) {
        let mut old = std::mem::replace(self, ShardMonitor::new(reload.new, self.assignment));
        self.instances.timers.pause = old.timer_pause();
        self.set_calendar(reload.new, time, old.clock_offset_micros());
        let event = |phase, is_quiet| EventContext { input: 0, time, phase, topic: "", is_quiet };
        for old_unit in 0..reload.old.program.units.len() {
            self.migrate_unit(&mut old.instances, old_unit, reload, &event(Phase::Start, true));
        }
        let quiet_event = event(Phase::Message, true);
        self.reevaluate(reload, &quiet_event);
        self.add_listed(reload.new, &EventContext { is_quiet: false, ..quiet_event });
        self.meter = old.meter;
        // The library gives the immediate reason, but only the rules have changed.
        for (_, result) in &mut self.output {
            if let Ok(record) = result
                && record.details.reason.is_some_and(|reason| reason != ResolveReason::Retired)
            {
                record.details.reason = Some(ResolveReason::RulesChanged);
            }
        }
    }

    /// Moves the instances of one unit here, and resolves the alerts that cannot move with them.
    fn migrate_unit(
        &mut self,
        old: &mut Instances,
        old_unit: UnitId,
        reload: Reload<'_>,
        event: &EventContext<'_>,
    ) {
        let mapping = ColumnMapping::new(old_unit, reload);
        let is_reported = old_unit != GLOBAL || self.reports_global();
        let old_ids: Vec<InstanceId> = old.of_unit(old_unit).collect();
        for old_id in old_ids {
            let firing = old.get_mut(old_id).firing.take();
            let instance = old.get(old_id);
            let new_id = match &mapping {
                Some(mapping) => self.copy_instance(old, instance, mapping, reload),
                None => None,
            };
            if let (Some(id), Some(mapping)) = (new_id, &mapping) {
                self.move_windows(old.windows.row_mut(old_id), id, mapping);
            }
            let Some(firing) = firing else { continue };
            let is_retired = mapping.is_some() && new_id.is_none();
            let reason =
                if is_retired { ResolveReason::Retired } else { ResolveReason::RulesChanged };
            for (vertex, alert) in *firing {
                if let Some(id) = new_id
                    && reload.keeps(&vertex)
                {
                    self.instances.get_mut(id).add_firing(vertex, alert);
                } else if is_reported {
                    let order_key = event.order_key(old_unit, &old.get(old_id).key);
                    let resolved = alert.resolved_at(event.time, reason);
                    self.output.push((order_key, Ok(resolved)));
                }
            }
        }
    }

    /// Copies an instance's values and timers. Returns its new id, or `None` if it is dropped.
    fn copy_instance(
        &mut self,
        old: &Instances,
        from: &Instance,
        mapping: &ColumnMapping,
        reload: Reload<'_>,
    ) -> Option<InstanceId> {
        let id = match mapping.unit {
            GLOBAL => GLOBAL_INSTANCE,
            _ if mapping.delisted.contains(from.key.as_str()) => return None,
            unit => self.instances.add(unit, &reload.new.layout.rows[unit], &from.key)?,
        };
        self.instances.get_mut(id).is_listed = from.is_listed;
        let Instance { first_value, first_timer, .. } = *self.instances.get(id);
        for (column, value) in mapping.values.iter().zip(&old.values[from.first_value as usize..]) {
            if let Some(column) = column {
                self.instances.values[first_value as usize + column] = value.clone();
            }
        }
        for (timer, old_cell) in mapping.timers.iter().zip(from.first_timer..) {
            if let Some(TimerSlot { goal, slot }) = *timer
                && let Some(time) = old.timers.due(old_cell)
            {
                let cell = first_timer + slot.column;
                self.instances.timers.set(TimerEntry { time, goal, instance: id, cell });
            }
        }
        Some(id)
    }

    fn move_windows(&mut self, old: &mut [Window], id: InstanceId, mapping: &ColumnMapping) {
        let new = self.instances.windows.row_mut(id);
        for (column, window) in mapping.windows.iter().zip(old) {
            if let Some(column) = column {
                new[*column] = std::mem::take(window);
            }
        }
    }

    /// Brings every instance up to date with the new rules.
    fn reevaluate(&mut self, reload: Reload<'_>, event: &EventContext<'_>) {
        let layout = &reload.new.layout;
        for (unit, goals) in layout.unit_goals.iter().enumerate() {
            let is_new_or_changed = |goal: &GoalId| !reload.keeps(&layout.goal(*goal).term);
            let adoptions: Vec<GoalId> =
                goals.adoptions.iter().copied().filter(is_new_or_changed).collect();
            let ids: Vec<InstanceId> = self.instances.of_unit(unit).collect();
            for id in ids {
                self.inject(reload.new, event, id, &[goals.reevaluate]);
                self.inject(reload.new, event, id, &adoptions);
                // Every instance is reevaluated anyway, so the global one's signals are dropped.
                self.scratch.take_signals();
            }
        }
    }
}
