//! The relations that one query reads: the graph's own, and those that come from a snapshot.

use std::cell::RefCell;
use std::sync::Arc;

use foldhash::{HashMap, HashSet};
use knomes_rules::{Logic, PredicateId};

use super::NotPlannable;
use crate::query::graph::{Cell, Graph, Relation, Terms};
use crate::shard::QueryView;

pub(crate) struct Sources<'a> {
    graph: &'a Graph,
    snapshot: &'a QueryView,
    pub terms: &'a Terms<'a>,
    live: RefCell<HashMap<PredicateId, Arc<Relation>>>,
}

impl<'a> Sources<'a> {
    pub(crate) fn new(graph: &'a Graph, snapshot: &'a QueryView, terms: &'a Terms<'a>) -> Self {
        Self { graph, snapshot, terms, live: RefCell::default() }
    }

    pub(super) fn logic(&self) -> &'a Logic {
        &self.graph.rulebook.program.user
    }

    pub(super) fn relation(&self, id: PredicateId) -> Arc<Relation> {
        let (predicate, facts) = (&self.logic().predicates[id], &self.graph.relations[id]);
        let changes = self.snapshot.changes(id);
        if predicate.view.is_none() && changes.is_empty() {
            return facts.clone();
        }
        let build = || {
            let changed: HashSet<Cell> =
                changes.iter().map(|(vertex, _)| self.terms.cell(vertex)).collect();
            let mut cells: Vec<Cell> =
                facts.rows().filter(|row| !changed.contains(&row[0])).flatten().copied().collect();
            for (vertex, value) in changes {
                cells.extend(
                    value
                        .iter()
                        .flat_map(|value| [vertex, value])
                        .map(|term| self.terms.cell(term)),
                );
            }
            for row in predicate.view.iter().flat_map(|view| self.snapshot.rows(*view)) {
                cells.extend(row.iter().map(|term| self.terms.cell(term)));
            }
            Arc::new(Relation::new(predicate.arity(), cells, self.graph.placement.shards))
        };
        self.live.borrow_mut().entry(id).or_insert_with(build).clone()
    }

    /// The facts of every predicate of this arity, with the predicate's name as a further column.
    pub(super) fn every_relation(&self, arity: usize) -> Result<Arc<Relation>, NotPlannable> {
        let mut cells = Vec::new();
        for (id, predicate) in self.logic().relations(arity) {
            if predicate.rules.iter().any(|rule| rule.body.is_empty()) {
                return Err(NotPlannable::UNBOUND);
            }
            let name = self.terms.cell(&predicate.name);
            self.relation(id).rows().for_each(|row| cells.extend(row.iter().chain([&name])));
        }
        Ok(Arc::new(Relation::new(arity + 1, cells, self.graph.placement.shards)))
    }
}
