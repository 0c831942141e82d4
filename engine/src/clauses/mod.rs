//! Runs the user's own clauses, on the shards that own the vertices they touch.

mod attributes;
mod diary;
mod homes;

pub(crate) use attributes::Attributes;
use attributes::first_value;
pub(crate) use diary::{Appointment, Diary, Moment, Source};
pub(crate) use homes::Homes;
use indexmap::{IndexMap, IndexSet};
use knomes_rules::{Action, PredicateId, Term};

use crate::alert::{Alert, Status};
use crate::fault::{Cause, Fault};
use crate::rulebook::{Reload, Rulebook};
use crate::shard::Crew;
use crate::solve::{Solver, Tuple, World, arithmetic};
use crate::time::Time;

/// A limit in steps and not in time, so that a replay ends a query where the daemon did.
const MAX_STEPS: u64 = 1_000_000;

type Parts = IndexSet<Term, foldhash::fast::RandomState>;

/// One injected goal while it runs.
struct Query<'a, 'c> {
    rulebook: &'a Rulebook,
    crew: &'a mut Crew<'c>,
    time: Time,
    moment: Moment,
    timers_set: u32,
    /// The parts given to `alert/2`, by name.
    alerts: IndexMap<Term, Parts, foldhash::fast::RandomState>,
}

/// Runs a ground goal. Returns its alerts, and then the fault that ended it, if one did.
pub(crate) fn run(
    rulebook: &Rulebook,
    crew: &mut Crew<'_>,
    (time, moment): (Time, Moment),
    predicate: PredicateId,
    args: &[Term],
) -> Vec<Result<Alert, Fault>> {
    let mut query =
        Query { rulebook, crew, time, moment, timers_set: 0, alerts: IndexMap::default() };
    let fault = Solver::new(rulebook.user(), &mut query, MAX_STEPS).solve(predicate, args).err();
    let alerts = query.alerts.into_iter().map(|(name, parts)| Ok(rule_alert(time, &name, &parts)));
    alerts.chain(fault.map(Err)).collect()
}

fn rule_alert(time: Time, name: &Term, parts: &Parts) -> Alert {
    let (name, suspects) =
        (name.to_plain_string(), parts.iter().map(Term::to_plain_string).collect::<Vec<_>>());
    Alert {
        id: 0,
        time,
        status: Status::Once,
        kind: "rule".into(),
        unit: None,
        key: None,
        signal: None,
        severity: "warning".into(),
        summary: match suspects.as_slice() {
            [only] => format!("{name}: {only}"),
            several => format!("{name}: {} parts", several.len()),
        },
        name,
        suspects,
        note: None,
        evidence: Vec::new(),
    }
}

impl World for Query<'_, '_> {
    /// Vertices with a fact come in written order, and the others in the order of terms.
    fn attribute(&self, attribute: PredicateId, vertex: Option<&Term>) -> Vec<Tuple> {
        let knowledge = self.rulebook.user();
        let with_value = |vertex: &Term| {
            let value = self
                .crew
                .owner(vertex.stable_hash())?
                .attributes
                .get(knowledge, attribute, vertex)?;
            Some(vec![vertex.clone(), value])
        };
        if let Some(vertex) = vertex {
            return Vec::from_iter(with_value(vertex));
        }
        let assigned =
            self.crew.shards.iter().flat_map(|shard| shard.attributes.changed_vertices(attribute));
        let mut unwritten: Vec<&Term> =
            assigned.filter(|vertex| first_value(knowledge, attribute, vertex).is_none()).collect();
        unwritten.sort_unstable();
        let written = knowledge.logic.predicates[attribute].facts.iter().map(|fact| &fact[0]);
        written.chain(unwritten).filter_map(with_value).collect()
    }

    fn assign(
        &mut self,
        attribute: PredicateId,
        vertex: Term,
        value: Option<Term>,
    ) -> Result<(), Fault> {
        let Some(shard) = self.crew.owner_mut(vertex.stable_hash()) else {
            return Err(Cause::NotInNetwork(vertex).into());
        };
        shard.attributes.set(self.rulebook.user(), attribute, vertex, value)
    }

    fn act(&mut self, action: Action, args: Tuple) -> Result<(), Fault> {
        match (action, &args[..]) {
            (Action::Alert, [name, part]) => {
                self.alerts.entry(name.clone()).or_default().insert(part.clone());
            }
            (Action::Cancel, [goal]) => self.crew.diary_for(self.rulebook, goal)?.cancel(goal),
            (Action::After, [delay, goal]) => {
                let due = self.time.plus_micros(arithmetic::delay_micros(delay)?);
                self.timers_set += 1;
                let appointment = Appointment {
                    due,
                    set_at: self.moment,
                    index: self.timers_set,
                    goal: goal.clone(),
                };
                self.crew.diary_for(self.rulebook, goal)?.set(appointment)?;
            }
            _ => return Err(Cause::NotInNetwork(Term::list(args)).into()),
        }
        Ok(())
    }
}

/// Keeps each value whose attribute still exists and whose fact is unchanged, and each timer whose
/// goal can still be called. The crew must hold every shard, since a timer's home may move.
pub(crate) fn reload(crew: &mut Crew<'_>, reload: Reload<'_>) {
    let (old, new) = (reload.old.user(), reload.new.user());
    let mut diaries = Vec::from_iter(crew.shared_diary.as_deref_mut().map(std::mem::take));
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
    for appointment in diaries.into_iter().flat_map(Diary::into_appointments) {
        let _ =
            crew.diary_for(reload.new, &appointment.goal).and_then(|diary| diary.set(appointment));
    }
}
