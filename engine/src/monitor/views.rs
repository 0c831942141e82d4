//! Views: the read-only relations through which users' clauses and queries see the instances.

use knomes_rules::{GLOBAL, MonitorView, Term, Text, UnitId, Value, level_as_integer};
use serde::{Deserialize, Serialize};

use super::instances::{GLOBAL_INSTANCE, InstanceId};
use super::{EventContext, ShardMonitor};
use crate::compile::Rulebook;
use crate::compile::entry_points::ShownRow;
use crate::order::Phase;
use crate::solve::Tuple;
use crate::types::{DetailedAlert, Time};

/// The key and the unit of the global instance, as users' clauses see them.
pub(super) const GLOBAL_NAME: &str = "global";

/// The rows of a view. They are packed, so that copying them delays the shard as little as
/// possible. Nodes of a cluster send them to each other, so the fields must keep their order.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct ViewRows {
    /// The keys of all rows, one after another.
    keys: String,
    rows: Vec<PackedRow>,
}

#[derive(Serialize, Deserialize)]
struct PackedRow {
    /// Where the row's key ends in [`ViewRows::keys`].
    key_end: usize,
    unit: Term,
    /// The list of the row's other values.
    values: Term,
}

/// The term for an instance's key. A key such as `7` is that number, as a topic level is.
pub(super) fn key_term(key: &str) -> Term {
    match level_as_integer(key) {
        Some(integer) => Term::Int(integer),
        None => Term::text(key),
    }
}

/// The key that a term stands for.
fn key_text(key: &Term) -> String {
    if let Term::Float(float) = key { float.to_string() } else { key.to_plain_string() }
}

impl ViewRows {
    /// Unpacks each row to its key, its unit and its other values.
    pub(crate) fn rows(&self, view: MonitorView) -> impl Iterator<Item = Tuple> {
        let mut key_start = 0;
        self.rows.iter().map(move |row| {
            let key = key_term(&self.keys[key_start..row.key_end]);
            key_start = row.key_end;
            let values = row.values.args().iter().cloned();
            let mut tuple: Tuple = [key, row.unit.clone()].into_iter().chain(values).collect();
            if view == MonitorView::Value
                && let Some(last) = tuple.last_mut()
                && let Some(value) = Value::from_attribute(last)
            {
                *last = value.to_term();
            }
            tuple
        })
    }

    /// The values of each row, as the library showed them.
    pub(crate) fn shown(&self) -> impl Iterator<Item = &[Term]> {
        self.rows.iter().map(|row| row.values.args())
    }

    fn push(&mut self, key: &str, unit: &Term, values: Term) {
        self.keys.push_str(key);
        self.rows.push(PackedRow { key_end: self.keys.len(), unit: unit.clone(), values });
    }
}

impl ShardMonitor {
    /// Runs the library's goal for a view, if it has one. The rows are left in `scratch.shown`.
    pub(super) fn eval_view(&mut self, rulebook: &Rulebook, id: InstanceId, view: MonitorView) {
        let goal = rulebook.layout.unit_goals[self.instances.get(id).unit()].view(view);
        let event = EventContext {
            input: 0,
            time: Time::default(),
            phase: Phase::Start,
            topic: "",
            is_quiet: true,
        };
        // Reading a view is not part of the traffic, so it is not metered.
        let meter = self.meter.take();
        self.inject(rulebook, &event, id, goal.as_slice());
        self.meter = meter;
    }

    /// The rows of the instances that have this key, or of all instances. Every shard has the
    /// global instance, so the caller says which shard shows it.
    pub(crate) fn view_rows(
        &mut self,
        rulebook: &Rulebook,
        view: MonitorView,
        key: Option<&Term>,
        with_global: bool,
    ) -> ViewRows {
        let key = key.map(key_text);
        let no_values = Term::list(Vec::new());
        let mut rows = ViewRows::default();
        for (unit, declared) in rulebook.program.units.iter().enumerate() {
            if unit == GLOBAL && !with_global {
                continue;
            }
            let unit_name = declared.name.as_ref().unwrap_or(&declared.vertex);
            for id in self.instances_with_key(unit, key.as_deref()) {
                self.eval_view(rulebook, id, view);
                let instance = self.instances.get(id);
                let key = if unit == GLOBAL { GLOBAL_NAME } else { instance.key.as_str() };
                let mut add_row = |values| rows.push(key, unit_name, values);
                match view {
                    MonitorView::State
                    | MonitorView::Waiting
                    | MonitorView::Overdue
                    | MonitorView::Value => {
                        for row in self.scratch.shown.drain(..) {
                            add_row(ShownRow::parse(&row).values.clone());
                        }
                    }
                    MonitorView::Instance if unit == GLOBAL => {}
                    MonitorView::Instance => add_row(no_values.clone()),
                    MonitorView::Firing => {
                        for (_, DetailedAlert { alert, .. }) in instance.firing_alerts() {
                            add_row(Term::list(vec![Term::text(&alert.name)]));
                        }
                    }
                    MonitorView::Suspected => {
                        for (_, DetailedAlert { alert, .. }) in instance.firing_alerts() {
                            for part in &alert.suspects {
                                add_row(Term::list(vec![
                                    Term::text(&alert.name),
                                    Term::text(part),
                                ]));
                            }
                        }
                    }
                }
            }
        }
        rows
    }

    /// The rows of `value/4` for one instance, or `None` if this shard has none to show.
    pub(crate) fn value_rows(
        &mut self,
        rulebook: &Rulebook,
        unit: UnitId,
        key: &str,
    ) -> Option<ViewRows> {
        let key = if unit == GLOBAL { GLOBAL_NAME } else { key };
        let id = self.instances_with_key(unit, Some(key)).pop()?;
        let declared = &rulebook.program.units[unit];
        self.eval_view(rulebook, id, MonitorView::Value);
        let mut rows = ViewRows::default();
        for row in self.scratch.shown.drain(..) {
            rows.push(key, declared.name.as_ref().unwrap_or(&declared.vertex), row);
        }
        if rows.rows.is_empty() { None } else { Some(rows) }
    }

    /// The instance of a unit that has this key, or all its instances if no key is given.
    fn instances_with_key(&self, unit: UnitId, key: Option<&str>) -> Vec<InstanceId> {
        match key {
            None => self.instances.of_unit(unit).collect(),
            Some(GLOBAL_NAME) if unit == GLOBAL => vec![GLOBAL_INSTANCE],
            Some(_) if unit == GLOBAL => Vec::new(),
            Some(key) => self.instances.find(unit, key, Text::hash_of(key)).into_iter().collect(),
        }
    }
}
