//! A copy of what one query can read of the changing state, so that it can take its time without
//! holding up the monitor.

use std::cell::OnceCell;

use foldhash::HashMap;
use knomes_rules::{Action, Goal, Logic, PredicateId, Query, Term, View};

use super::ShardSet;
use super::attributes::{first_value, values};
use crate::compile::Rulebook;
use crate::monitor::ViewRows;
use crate::solve::{IndexedProgram, StatelessWorld, Tuple, World};
use crate::types::EvalError;

type Changes = Vec<(Term, Option<Term>)>;

/// The default is the state before any input: attributes as their facts give them, and no instances.
#[derive(Default, serde::Serialize, serde::Deserialize)]
pub struct QueryView {
    changes: HashMap<PredicateId, Changes>,
    sightings: HashMap<View, Vec<ViewRows>>,
}

/// The attributes and views that the query can reach.
fn live_predicates(logic: &Logic, query: &Query) -> Vec<PredicateId> {
    let (mut pending, mut is_seen) =
        (Vec::from_iter(&query.rule.body), vec![false; logic.predicates.len()]);
    while let Some(goal) = pending.pop() {
        goal.walk(&mut |goal| match goal {
            Goal::Call { predicate, .. } if !std::mem::replace(&mut is_seen[*predicate], true) => {
                let net =
                    logic.predicates[*predicate].place.map(|place| &logic.nets[place.net][..]);
                let rules = net
                    .unwrap_or(std::slice::from_ref(predicate))
                    .iter()
                    .flat_map(|id| &logic.predicates[*id].rules);
                pending.extend(rules.flat_map(|rule| &rule.body));
            }
            Goal::Relation { args, .. } => {
                logic
                    .relations(args.len())
                    .for_each(|(id, predicate)| is_seen[id] |= predicate.is_attribute);
            }
            _ => {}
        });
    }
    (0..is_seen.len())
        .filter(|id| {
            is_seen[*id]
                && logic.predicates[*id].rules.is_empty()
                && logic.predicates[*id].place.is_none()
                && logic.predicates[*id].reads_state
        })
        .collect()
}

impl QueryView {
    pub(crate) fn add(&mut self, other: QueryView) {
        other
            .changes
            .into_iter()
            .for_each(|(id, more)| self.changes.entry(id).or_default().extend(more));
        other
            .sightings
            .into_iter()
            .for_each(|(view, more)| self.sightings.entry(view).or_default().extend(more));
    }

    /// Of the shards that the crew holds.
    pub(crate) fn take(rulebook: &Rulebook, query: &Query, crew: &mut ShardSet<'_>) -> QueryView {
        let (logic, mut snapshot) = (&rulebook.program.user, QueryView::default());
        for id in live_predicates(logic, query) {
            if let Some(view) = logic.predicates[id].view {
                let shards =
                    crew.shards.iter_mut().map(|shard| (shard.monitor.seat().index, shard));
                snapshot.sightings.insert(
                    view,
                    shards
                        .map(|(position, shard)| {
                            shard.monitor.view_rows(rulebook, view, None, position == 0)
                        })
                        .collect(),
                );
            } else {
                let changes = crew.shards.iter().flat_map(|shard| shard.attributes.changes(id));
                snapshot.changes.insert(
                    id,
                    changes.map(|(vertex, value)| (vertex.clone(), value.clone())).collect(),
                );
            }
        }
        snapshot
    }

    pub(crate) fn changes(&self, attribute: PredicateId) -> &[(Term, Option<Term>)] {
        self.changes.get(&attribute).map_or(&[], Vec::as_slice)
    }

    pub(crate) fn rows(&self, view: View) -> impl Iterator<Item = Tuple> {
        self.sightings.get(&view).into_iter().flatten().flat_map(ViewRows::rows)
    }
}

/// A snapshot, as the general evaluator reads it.
pub(crate) struct SnapshotWorld<'a> {
    knowledge: IndexedProgram<'a>,
    snapshot: &'a QueryView,
    changes: OnceCell<HashMap<(PredicateId, Term), &'a Option<Term>>>,
    /// Each sorted by key.
    views: HashMap<View, Vec<Tuple>>,
}

impl<'a> SnapshotWorld<'a> {
    pub(crate) fn new(knowledge: IndexedProgram<'a>, snapshot: &'a QueryView) -> Self {
        Self { knowledge, snapshot, changes: OnceCell::new(), views: HashMap::default() }
    }
}

impl World for SnapshotWorld<'_> {
    fn attribute(&self, attribute: PredicateId, vertex: Option<&Term>) -> Vec<Tuple> {
        let changes = self.changes.get_or_init(|| {
            let all = self.snapshot.changes.iter();
            all.flat_map(|(id, changes)| {
                changes.iter().map(|(vertex, value)| ((*id, vertex.clone()), value))
            })
            .collect()
        });
        let assigned = self.snapshot.changes(attribute).iter().map(|(vertex, _)| vertex);
        values(self.knowledge, attribute, vertex, assigned, |vertex| {
            match changes.get(&(attribute, vertex.clone())) {
                Some(changed) => (*changed).clone(),
                None => first_value(self.knowledge, attribute, vertex).cloned(),
            }
        })
    }

    fn view(&mut self, view: View, key: Option<&Term>) -> Vec<Tuple> {
        let rows = self.views.entry(view).or_insert_with(|| {
            let mut rows: Vec<Tuple> = self.snapshot.rows(view).collect();
            rows.sort_by(|a, b| a[..2].cmp(&b[..2]));
            rows
        });
        let first = key.map_or(0, |key| rows.partition_point(|row| row[0] < *key));
        rows[first..]
            .iter()
            .take_while(|row| key.is_none_or(|key| row[0] == *key))
            .cloned()
            .collect()
    }

    fn assign(
        &mut self,
        attribute: PredicateId,
        vertex: Term,
        value: Option<Term>,
    ) -> Result<(), EvalError> {
        StatelessWorld.assign(attribute, vertex, value)
    }

    fn act(&mut self, action: Action, args: Tuple) -> Result<(), EvalError> {
        StatelessWorld.act(action, args)
    }
}
