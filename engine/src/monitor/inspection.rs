//! Inspection: lists the instances, describes one of them, and reports the counters of each rule.

use std::collections::BinaryHeap;

use foldhash::HashMap;
use knomes_rules::{GLOBAL, MonitorView, Term, Text, UnitId};
use serde::{Deserialize, Serialize};

use super::ShardMonitor;
use super::instances::{GLOBAL_INSTANCE, InstanceId};
use crate::compile::Rulebook;
use crate::compile::entry_points::{ShownRow, parse_truth};
use crate::types::{Name, Time, name_of};

/// One line in a list of instances. Summaries sort by unit, and then by key.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct InstanceSummary {
    /// The instance's unit.
    pub unit: UnitId,
    /// The instance's key.
    pub key: Name,
    /// How many of its alerts are firing.
    pub firing: usize,
}

/// The first page of the instances that match a search, in order of unit and key.
#[derive(Default)]
pub(crate) struct InstancePage {
    /// How many instances match, on this page or not.
    pub total: usize,
    /// A max-heap, so that the last instance is the one to remove when the page is full.
    first: BinaryHeap<InstanceSummary>,
}

impl InstancePage {
    /// The instances on the page, in order.
    pub(crate) fn into_first(self) -> Vec<InstanceSummary> {
        self.first.into_sorted_vec()
    }
}

/// The current state of one instance.
#[derive(Serialize, Deserialize)]
pub struct Inspection {
    /// Its states and contexts, in declared order. `None` is unknown.
    pub states: Vec<(Name, Option<bool>)>,
    /// The runs that wait for a step. The overdue ones come first.
    pub runs: Vec<Run>,
}

/// A run of a script that waits for its next step.
#[derive(Serialize, Deserialize)]
pub struct Run {
    /// The name of the script.
    pub script: Name,
    /// The step that the run waits for, as alerts name it.
    pub awaits: Name,
    /// The deadline of that step, or `None` if the run is overdue.
    pub due: Option<Time>,
}

/// How often one declaration has taken effect since the rules were loaded.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub struct RuleCounters {
    /// How many runs of a script began, or how often a derived state or a context turned true.
    pub starts: u64,
    /// How many alerts it gave.
    pub alerts: u64,
}

/// The counters of each declaration, by its vertex.
pub type RuleCounterMap = HashMap<Term, RuleCounters>;

impl ShardMonitor {
    /// Adds this shard's matching instances to a page that keeps at most `limit` of them.
    pub(crate) fn list_instances(
        &self,
        is_wanted: &dyn Fn(UnitId, &str) -> bool,
        limit: usize,
        page: &mut InstancePage,
    ) {
        for id in self.instances.all_keyed() {
            let instance = self.instances.get(id);
            let unit = instance.unit();
            let key = &instance.key;
            if !is_wanted(unit, key) {
                continue;
            }
            page.total += 1;
            let sorts_earlier =
                page.first.peek().is_some_and(|last| (unit, key) < (last.unit, &last.key));
            if page.first.len() < limit || sorts_earlier {
                let firing = instance.firing.as_ref().map_or(0, |firing| firing.len());
                page.first.push(InstanceSummary { unit, key: key.clone(), firing });
                if page.first.len() > limit {
                    page.first.pop();
                }
            }
        }
    }

    /// Describes an instance, or returns `None` if this shard does not have it.
    pub(crate) fn inspect(
        &mut self,
        rulebook: &Rulebook,
        unit: UnitId,
        key: &str,
    ) -> Option<Inspection> {
        let id = if unit == GLOBAL {
            GLOBAL_INSTANCE
        } else {
            self.instances.find(unit, key, Text::hash_of(key))?
        };
        let mut states = Vec::new();
        self.eval_view(rulebook, id, MonitorView::State);
        for row in self.scratch.shown.drain(..) {
            if let [name, truth] = row.args() {
                states.push((name_of(name), parse_truth(truth)));
            }
        }
        let mut runs = Vec::new();
        for view in [MonitorView::Overdue, MonitorView::Waiting] {
            self.eval_view(rulebook, id, view);
            for row in std::mem::take(&mut self.scratch.shown) {
                let row = ShownRow::parse(&row);
                if let [script, step] = row.values.args() {
                    let due = row.timer.and_then(|timer| self.due_time(rulebook, id, timer));
                    runs.push(Run { script: name_of(script), awaits: name_of(step), due });
                }
            }
        }
        Some(Inspection { states, runs })
    }

    /// When an instance's timer for this goal is due, if it is set.
    fn due_time(&self, rulebook: &Rulebook, id: InstanceId, goal: &Term) -> Option<Time> {
        let column = rulebook.layout.timer(goal)?.slot.column;
        self.instances.timers.due(self.instances.get(id).first_timer + column)
    }

    /// Adds this shard's counts to the totals.
    pub(crate) fn add_rule_counters(&self, rulebook: &Rulebook, totals: &mut RuleCounterMap) {
        let is_reported = |vertex: &Term| {
            let declaration = rulebook.program.declaration_of(vertex);
            self.reports_global() || declaration.is_some_and(|declared| declared.unit != GLOBAL)
        };
        for (vertex, &starts) in rulebook.layout.marks.iter().zip(&self.scratch.start_counts) {
            if starts > 0 && is_reported(vertex) {
                totals.entry(vertex.clone()).or_default().starts += starts;
            }
        }
        for (vertex, alerts) in &self.scratch.alert_counts {
            if is_reported(vertex) {
                totals.entry(vertex.clone()).or_default().alerts += alerts;
            }
        }
    }
}
