//! The relations that one query reads: the graph's facts, overlaid with the changing state of a
//! [`QueryView`].

use std::cell::RefCell;
use std::sync::Arc;

use foldhash::{HashMap, HashSet};
use knomes_rules::{Logic, PredicateId};

use super::error::NotPlannable;
use crate::query::graph::{Cell, Graph, Relation, Terms};
use crate::shard::QueryView;

/// Gives the planner the relation of each predicate.
pub(crate) struct Sources<'a> {
    graph: &'a Graph,
    query_view: &'a QueryView,
    pub terms: &'a Terms<'a>,
    /// The relations that had to be built for this query, because they differ from the facts.
    built: RefCell<HashMap<PredicateId, Arc<Relation>>>,
}

impl<'a> Sources<'a> {
    pub(crate) fn new(graph: &'a Graph, query_view: &'a QueryView, terms: &'a Terms<'a>) -> Self {
        Self { graph, query_view, terms, built: RefCell::default() }
    }

    /// The user's clauses.
    pub(super) fn logic(&self) -> &'a Logic {
        &self.graph.rulebook.program.user
    }

    /// The current rows of a predicate.
    pub(super) fn relation(&self, id: PredicateId) -> Arc<Relation> {
        let is_view = self.logic().view(id).is_some();
        if !is_view && self.query_view.changes(id).is_empty() {
            return self.graph.relations[id].clone();
        }
        let mut built = self.built.borrow_mut();
        built.entry(id).or_insert_with(|| Arc::new(self.build_relation(id))).clone()
    }

    fn build_relation(&self, id: PredicateId) -> Relation {
        let predicate = &self.logic().predicates[id];
        let changes = self.query_view.changes(id);
        let changed: HashSet<Cell> =
            changes.iter().map(|(vertex, _)| self.terms.cell(vertex)).collect();
        let unchanged = self.graph.relations[id].rows().filter(|row| !changed.contains(&row[0]));
        let mut cells: Vec<Cell> = unchanged.flatten().copied().collect();
        for (vertex, value) in changes {
            if let Some(value) = value {
                cells.push(self.terms.cell(vertex));
                cells.push(self.terms.cell(value));
            }
        }
        if let Some(view) = self.logic().view(id) {
            for row in self.query_view.rows(view) {
                cells.extend(row.iter().map(|term| self.terms.cell(term)));
            }
        }
        Relation::new(predicate.arity(), cells, self.graph.placement.shards)
    }

    /// The facts of every predicate of this arity, with the predicate's name as a further column.
    pub(super) fn every_relation(&self, arity: usize) -> Result<Arc<Relation>, NotPlannable> {
        let mut cells = Vec::new();
        for (id, predicate) in self.logic().relations(arity) {
            if predicate.rules.iter().any(|rule| rule.body.is_empty()) {
                return Err(NotPlannable::UNBOUND);
            }
            let name = self.terms.cell(&predicate.name);
            for row in self.relation(id).rows() {
                cells.extend(row);
                cells.push(name);
            }
        }
        Ok(Arc::new(Relation::new(arity + 1, cells, self.graph.placement.shards)))
    }
}
