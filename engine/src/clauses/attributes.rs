//! The values that users' clauses have assigned to one shard's vertices.

use foldhash::HashMap;
use knomes_rules::{PredicateId, Term};

use crate::fault::{Cause, Fault};
use crate::solve::Knowledge;

const MAX_VALUES: usize = 10_000_000;

/// Only what differs from the facts is held. `None` is a fact's value that was retracted.
#[derive(Default)]
pub(crate) struct Attributes {
    changes: HashMap<PredicateId, HashMap<Term, Option<Term>>>,
    count: usize,
}

/// The value that a fact gives a vertex.
pub(crate) fn first_value<'a>(
    knowledge: Knowledge<'a>,
    attribute: PredicateId,
    vertex: &Term,
) -> Option<&'a Term> {
    let facts = &knowledge.logic.predicates[attribute].facts;
    let rows = knowledge.index.candidates(attribute, facts, std::slice::from_ref(vertex));
    rows.map(|row| facts.row(row)).find(|fact| fact[0] == *vertex).map(|fact| &fact[1])
}

impl Attributes {
    pub(super) fn get(
        &self,
        knowledge: Knowledge<'_>,
        attribute: PredicateId,
        vertex: &Term,
    ) -> Option<Term> {
        let changed = self.changes.get(&attribute).and_then(|changes| changes.get(vertex));
        changed.cloned().unwrap_or_else(|| first_value(knowledge, attribute, vertex).cloned())
    }

    pub(super) fn set(
        &mut self,
        knowledge: Knowledge<'_>,
        attribute: PredicateId,
        vertex: Term,
        value: Option<Term>,
    ) -> Result<(), Fault> {
        let changes = self.changes.entry(attribute).or_default();
        if value.as_ref() == first_value(knowledge, attribute, &vertex) {
            self.count -= usize::from(changes.remove(&vertex).is_some());
        } else if self.count >= MAX_VALUES && !changes.contains_key(&vertex) {
            return Err(Cause::Full(MAX_VALUES, "attribute values on a shard").into());
        } else {
            self.count += usize::from(changes.insert(vertex, value).is_none());
        }
        Ok(())
    }

    pub(super) fn changed_vertices(&self, attribute: PredicateId) -> impl Iterator<Item = &Term> {
        self.changes.get(&attribute).into_iter().flat_map(HashMap::keys)
    }

    pub(super) fn into_changes(self) -> impl Iterator<Item = (PredicateId, Term, Option<Term>)> {
        let flatten = |(attribute, changes): (_, HashMap<_, _>)| {
            changes.into_iter().map(move |(vertex, value)| (attribute, vertex, value))
        };
        self.changes.into_iter().flat_map(flatten)
    }
}
