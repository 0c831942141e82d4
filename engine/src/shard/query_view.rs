//! Snapshot isolation for queries: a copy of the changing state that one query can read, so that a
//! slow query does not delay the monitor.

use std::cell::OnceCell;

use foldhash::HashMap;
use knomes_rules::{Action, Goal, Logic, MonitorView, Predicate, PredicateId, Query, Term};
use serde::{Deserialize, Serialize};

use super::ShardSet;
use super::attributes::{attribute_rows, initial_value};
use crate::compile::Rulebook;
use crate::monitor::ViewRows;
use crate::solve::{IndexedProgram, StatelessWorld, Tuple, World};
use crate::types::EvalError;

/// A row of a view starts with this many columns that name its instance: the key and the unit.
const INSTANCE_COLUMNS: usize = 2;

/// The attribute values and the instances that one query can read, copied at one moment.
///
/// The default is the state before any input: attributes have the values of their facts, and there
/// are no instances.
#[derive(Default, Serialize, Deserialize)]
pub struct QueryView {
    /// For each attribute, the vertices whose value differs from the facts, with that value.
    changes: HashMap<PredicateId, Vec<(Term, Option<Term>)>>,
    /// For each view, the rows of each shard.
    views: HashMap<MonitorView, Vec<ViewRows>>,
}

impl QueryView {
    /// Each vertex whose value differs from the facts, with that value. `None` is a retraction.
    pub(crate) fn changes(&self, attribute: PredicateId) -> &[(Term, Option<Term>)] {
        self.changes.get(&attribute).map_or(&[], Vec::as_slice)
    }

    /// The rows of a view, in no particular order.
    pub(crate) fn rows(&self, view: MonitorView) -> impl Iterator<Item = Tuple> {
        self.views.get(&view).into_iter().flatten().flat_map(move |rows| rows.rows(view))
    }

    /// A copy of only these rows of `value/4`.
    pub(super) fn of_values(rows: ViewRows) -> QueryView {
        let mut copy = QueryView::default();
        copy.views.insert(MonitorView::Value, vec![rows]);
        copy
    }

    /// The first of the copied rows of `value/4` that has this name, as its attribute holds it.
    pub(super) fn value(&self, name: &str) -> Option<&Term> {
        let mut rows = self.views.get(&MonitorView::Value)?.iter().flat_map(ViewRows::shown);
        rows.find(|row| row.first().and_then(Term::as_str) == Some(name))?.last()
    }

    /// Adds what another partition copied for the same query.
    pub(super) fn add(&mut self, other: QueryView) {
        for (attribute, changes) in other.changes {
            self.changes.entry(attribute).or_default().extend(changes);
        }
        for (view, rows) in other.views {
            self.views.entry(view).or_default().extend(rows);
        }
    }
}

impl ShardSet<'_> {
    /// Copies what the query can read from the shards of this set.
    pub(crate) fn query_view(&mut self, rulebook: &Rulebook, query: &Query) -> QueryView {
        let logic = &rulebook.program.user;
        let is_reachable = reachable_predicates(logic, query);
        let mut copy = QueryView::default();
        for (id, predicate) in logic.predicates.iter().enumerate() {
            if !is_reachable[id] || !is_attribute_or_view(predicate) {
                continue;
            }
            if let Some(view) = logic.view(id) {
                copy.views.insert(view, self.copy_view(rulebook, view));
            } else {
                copy.changes.insert(id, self.copy_changes(id));
            }
        }
        copy
    }

    fn copy_view(&mut self, rulebook: &Rulebook, view: MonitorView) -> Vec<ViewRows> {
        let mut rows = Vec::new();
        for shard in self.shards.iter_mut() {
            // The copies of several partitions are added up, and only one may list the global
            // instance.
            let with_global = shard.monitor.assignment().index == 0;
            rows.push(shard.monitor.view_rows(rulebook, view, None, with_global));
        }
        rows
    }

    fn copy_changes(&self, attribute: PredicateId) -> Vec<(Term, Option<Term>)> {
        let changes = self.shards.iter().flat_map(|shard| shard.attributes.changes(attribute));
        changes.map(|(vertex, value)| (vertex.clone(), value.clone())).collect()
    }
}

/// Whether the predicate reads the changing state directly, and not through rules.
fn is_attribute_or_view(predicate: &Predicate) -> bool {
    predicate.reads_state && predicate.rules.is_empty() && predicate.place.is_none()
}

/// For each predicate, whether the query can call it, directly or through rules.
fn reachable_predicates(logic: &Logic, query: &Query) -> Vec<bool> {
    let mut is_reachable = vec![false; logic.predicates.len()];
    let mut pending: Vec<&Goal> = query.rule.body.iter().collect();
    while let Some(outer) = pending.pop() {
        outer.walk(&mut |goal| {
            if let Goal::Call { predicate, .. } = goal
                && !is_reachable[*predicate]
            {
                is_reachable[*predicate] = true;
                // A call of a place runs every rule of its net.
                let callees = match logic.predicates[*predicate].place {
                    Some(place) => logic.nets[place.net].as_slice(),
                    None => std::slice::from_ref(predicate),
                };
                let rules = callees.iter().flat_map(|id| &logic.predicates[*id].rules);
                pending.extend(rules.flat_map(|rule| &rule.body));
            }
            // A relation variable can stand for any attribute.
            if let Goal::Relation { args, .. } = goal {
                for (id, predicate) in logic.relations(args.len()) {
                    is_reachable[id] |= predicate.is_attribute;
                }
            }
        });
    }
    is_reachable
}

/// Sorts by key and unit, so that the order does not depend on the shards. The rows of one instance
/// keep their order.
pub(super) fn sort_view_rows(rows: &mut [Tuple]) {
    rows.sort_by(|a, b| a[..INSTANCE_COLUMNS].cmp(&b[..INSTANCE_COLUMNS]));
}

/// Changed attribute values, by attribute and vertex.
type ChangeIndex<'a> = HashMap<(PredicateId, Term), &'a Option<Term>>;

/// A [`QueryView`] as the reference interpreter reads it. It allows no effects.
pub(crate) struct SnapshotWorld<'a> {
    program: IndexedProgram<'a>,
    query_view: &'a QueryView,
    /// This is built on first use.
    change_index: OnceCell<ChangeIndex<'a>>,
    /// The rows of each view that has been read so far, sorted by key.
    sorted_views: HashMap<MonitorView, Vec<Tuple>>,
}

impl<'a> SnapshotWorld<'a> {
    pub(crate) fn new(program: IndexedProgram<'a>, query_view: &'a QueryView) -> Self {
        Self {
            program,
            query_view,
            change_index: OnceCell::new(),
            sorted_views: HashMap::default(),
        }
    }

    fn build_change_index(&self) -> ChangeIndex<'a> {
        let mut index = ChangeIndex::default();
        for (attribute, changes) in &self.query_view.changes {
            for (vertex, value) in changes {
                index.insert((*attribute, vertex.clone()), value);
            }
        }
        index
    }
}

impl World for SnapshotWorld<'_> {
    fn attribute(&self, attribute: PredicateId, vertex: Option<&Term>) -> Vec<Tuple> {
        let index = self.change_index.get_or_init(|| self.build_change_index());
        let assigned = self.query_view.changes(attribute).iter().map(|(vertex, _)| vertex);
        let value_of = |vertex: &Term| match index.get(&(attribute, vertex.clone())) {
            Some(changed) => (*changed).clone(),
            None => initial_value(self.program, attribute, vertex).cloned(),
        };
        attribute_rows(self.program, attribute, vertex, assigned, value_of)
    }

    fn view(&mut self, view: MonitorView, key: Option<&Term>) -> Vec<Tuple> {
        let rows = self.sorted_views.entry(view).or_insert_with(|| {
            let mut rows: Vec<Tuple> = self.query_view.rows(view).collect();
            sort_view_rows(&mut rows);
            rows
        });
        let Some(key) = key else { return rows.clone() };
        let first = rows.partition_point(|row| row[0] < *key);
        rows[first..].iter().take_while(|row| row[0] == *key).cloned().collect()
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
