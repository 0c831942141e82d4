//! What people can look up of the instances, and of how often each declaration took effect.

use std::collections::BinaryHeap;

use foldhash::HashMap;
use knomes_rules::{GLOBAL, Term, Text, UnitId, View};

use serde::{Deserialize, Serialize};

use super::Monitor;
use super::instances::GLOBAL_INSTANCE;
use crate::compile::Rulebook;
use crate::types::{Name, Time, name_of};

#[derive(Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct InstanceSummary {
    pub unit: UnitId,
    pub key: Name,
    pub firing: usize,
}

/// The first instances of those that are wanted, by unit and key.
#[derive(Default)]
pub(crate) struct InstancePage {
    pub total: usize,
    first: BinaryHeap<InstanceSummary>,
}

impl InstancePage {
    pub(crate) fn into_first(self) -> Vec<InstanceSummary> {
        self.first.into_sorted_vec()
    }
}

#[derive(Serialize, Deserialize)]
pub struct Inspection {
    /// States and contexts, in declared order. `None` is unknown.
    pub states: Vec<(Name, Option<bool>)>,
    pub runs: Vec<Run>,
}

#[derive(Serialize, Deserialize)]
pub struct Run {
    pub script: Name,
    pub awaits: Name,
    /// `None` if it is overdue.
    pub due: Option<Time>,
}

/// Since the rules were loaded.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub struct RuleCounters {
    /// A script's runs, or how often a derived state or a context turned true.
    pub starts: u64,
    pub alerts: u64,
}

/// By the declaration's vertex.
pub type RuleCounterMap = HashMap<Term, RuleCounters>;

impl Monitor {
    pub(crate) fn list(
        &self,
        is_wanted: &dyn Fn(UnitId, &str) -> bool,
        most: usize,
        roster: &mut InstancePage,
    ) {
        for id in self.instances.all_keyed() {
            let instance = &self.instances.all[id as usize];
            let (unit, key) = (instance.unit as usize, &instance.key);
            if !is_wanted(unit, key) {
                continue;
            }
            roster.total += 1;
            let is_early =
                roster.first.peek().is_some_and(|last| (unit, key) < (last.unit, &last.key));
            if roster.first.len() < most || is_early {
                let firing = instance.firing.as_ref().map_or(0, |firing| firing.len());
                roster.first.push(InstanceSummary { unit, key: key.clone(), firing });
                (roster.first.len() > most).then(|| roster.first.pop());
            }
        }
    }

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
        let [states, waiting, overdue] = [View::State, View::Waiting, View::Overdue].map(|view| {
            self.eval_view(rulebook, id, view);
            let pair = |row: Term| Some((row.args().first()?.clone(), name_of(row.args().get(1)?)));
            Vec::from_iter(self.scratch.shown.drain(..).filter_map(pair))
        });
        let run = |(script, awaits): (Term, Name)| {
            let names = rulebook.program.units[unit].name.iter().chain([&script]);
            let deadline =
                Term::named("deadline", [Term::named("script", Vec::from_iter(names.cloned()))]);
            let timer = rulebook.layout.tasks.get(&deadline).and_then(|task| task.timer);
            let cell =
                timer.map(|timer| self.instances.all[id as usize].first_timer + timer.column);
            Run {
                script: name_of(&script),
                awaits,
                due: cell.and_then(|cell| self.instances.timers.due(cell)),
            }
        };
        Some(Inspection {
            states: states
                .into_iter()
                .map(|(name, truth)| (name_of(&name), truth.parse().ok()))
                .collect(),
            runs: overdue.into_iter().chain(waiting).map(run).collect(),
        })
    }

    pub(crate) fn add_tallies(&self, rulebook: &Rulebook, tallies: &mut RuleCounterMap) {
        let starts = rulebook
            .layout
            .marks
            .iter()
            .zip(&self.scratch.starts)
            .filter(|(_, starts)| **starts > 0);
        let is_own = |vertex| {
            self.seat.index == 0
                || rulebook.program.declaration_of(vertex).is_some_and(|it| it.unit != GLOBAL)
        };
        for (vertex, starts) in starts.filter(|(vertex, _)| is_own(vertex)) {
            tallies.entry(vertex.clone()).or_default().starts += starts;
        }
        for (vertex, alerts) in self.scratch.alerts.iter().filter(|(vertex, _)| is_own(vertex)) {
            tallies.entry(vertex.clone()).or_default().alerts += alerts;
        }
    }
}
