//! Runs the user's own clauses, on the shards that own the vertices they touch.

use indexmap::{IndexMap, IndexSet};
use knomes_rules::{Action, PredicateId, Term, View};

use super::ShardSet;
use super::attributes::{first_value, values};
use crate::compile::{Reload, Rulebook};
use crate::monitor::ViewRows;
use crate::order::{LogicalTime, Timer, TimerQueue};
use crate::solve::{Solver, Tuple, World, arithmetic};
use crate::types::{
    Alert, AlertKind, EvalError, EvalErrorKind, Status, Time, name_of, vertex_hash,
};

/// A limit in steps and not in time, so that a replay ends a query where the daemon did.
pub(crate) const MAX_STEPS: u64 = 1_000_000;

type Parts = IndexSet<Term, foldhash::fast::RandomState>;

/// One injected goal while it runs.
struct ClauseContext<'a, 'c> {
    rulebook: &'a Rulebook,
    crew: &'a mut ShardSet<'c>,
    time: Time,
    moment: LogicalTime,
    timers_set: u32,
    /// The parts given to `alert/2`, by name.
    alerts: IndexMap<Term, Parts, foldhash::fast::RandomState>,
}

/// Runs `work` as one query. Returns its alerts, and then the fault that ended it, if one did.
pub(crate) fn run(
    rulebook: &Rulebook,
    crew: &mut ShardSet<'_>,
    (time, moment): (Time, LogicalTime),
    max_steps: u64,
    work: impl FnOnce(&mut Solver<'_>) -> Result<(), EvalError>,
) -> Vec<Result<Alert, EvalError>> {
    let mut query =
        ClauseContext { rulebook, crew, time, moment, timers_set: 0, alerts: IndexMap::default() };
    let fault = work(&mut Solver::new(rulebook.user(), &mut query, max_steps)).err();
    let alerts = query.alerts.into_iter().map(|(name, parts)| Ok(rule_alert(time, &name, &parts)));
    alerts.chain(fault.map(Err)).collect()
}

fn rule_alert(time: Time, name: &Term, parts: &Parts) -> Alert {
    let (name, suspects) = (name_of(name), parts.iter().map(name_of).collect::<Vec<_>>());
    let summary = match suspects.as_slice() {
        [only] => format!("{name}: {only}"),
        several => format!("{name}: {} parts", several.len()),
    };
    Alert { suspects, ..Alert::new(time, Status::Once, AlertKind::Rule, &name, summary) }
}

impl World for ClauseContext<'_, '_> {
    fn attribute(&self, attribute: PredicateId, vertex: Option<&Term>) -> Vec<Tuple> {
        let knowledge = self.rulebook.user();
        let assigned = self
            .crew
            .shards
            .iter()
            .flat_map(|shard| shard.attributes.changes(attribute))
            .map(|(vertex, _)| vertex);
        values(knowledge, attribute, vertex, assigned, |vertex| {
            self.crew.owner(vertex_hash(vertex))?.attributes.get(knowledge, attribute, vertex)
        })
    }

    fn view(&mut self, view: View, key: Option<&Term>) -> Vec<Tuple> {
        let shards = self.crew.shards.iter_mut().enumerate();
        let sightings: Vec<ViewRows> = shards
            .map(|(position, shard)| {
                shard.monitor.view_rows(self.rulebook, view, key, position == 0)
            })
            .collect();
        let mut rows: Vec<Tuple> = sightings.iter().flat_map(ViewRows::rows).collect();
        rows.sort_by(|a, b| a[..2].cmp(&b[..2]));
        rows
    }

    fn assign(
        &mut self,
        attribute: PredicateId,
        vertex: Term,
        value: Option<Term>,
    ) -> Result<(), EvalError> {
        let Some(shard) = self.crew.owner_mut(vertex_hash(&vertex)) else {
            return Err(EvalErrorKind::NotInNetwork(vertex).into());
        };
        shard.attributes.set(self.rulebook.user(), attribute, vertex, value)
    }

    fn act(&mut self, action: Action, args: Tuple) -> Result<(), EvalError> {
        match (action, &args[..]) {
            (Action::Alert, [name, part]) => {
                self.alerts.entry(name.clone()).or_default().insert(part.clone());
            }
            (Action::Cancel, [goal]) => self.crew.diary_for(self.rulebook, goal)?.cancel(goal),
            (Action::After, [delay, goal]) => {
                let due = self
                    .crew
                    .timer_pause()
                    .timer_clock(self.time)
                    .plus_micros(arithmetic::delay_micros(delay)?);
                self.timers_set += 1;
                let appointment =
                    Timer { due, set_at: self.moment, index: self.timers_set, goal: goal.clone() };
                self.crew.diary_for(self.rulebook, goal)?.set(appointment)?;
            }
            _ => return Err(EvalErrorKind::NotInNetwork(Term::list(args)).into()),
        }
        Ok(())
    }
}

/// Keeps each value whose attribute still exists and whose fact is unchanged, and each timer whose
/// goal can still be called. The crew must hold every shard, since a timer's home may move.
pub(crate) fn reload(crew: &mut ShardSet<'_>, reload: Reload<'_>) {
    let (old, new) = (reload.old.user(), reload.new.user());
    let mut diaries = Vec::from_iter(crew.shared_timers.as_deref_mut().map(std::mem::take));
    for shard in crew.shards.iter_mut() {
        diaries.push(std::mem::take(&mut shard.diary));
        for (was, vertex, value) in std::mem::take(&mut shard.attributes).into_changes() {
            if let Some(attribute) = new.logic.find(&old.logic.predicates[was].name, 2)
                && new.logic.predicates[attribute].is_attribute
                && first_value(new, attribute, &vertex) == first_value(old, was, &vertex)
            {
                // It fitted before, so it fits now.
                let _ = shard.attributes.set(new, attribute, vertex, value);
            }
        }
    }
    for appointment in diaries.into_iter().flat_map(TimerQueue::into_appointments) {
        let _ =
            crew.diary_for(reload.new, &appointment.goal).and_then(|diary| diary.set(appointment));
    }
}
