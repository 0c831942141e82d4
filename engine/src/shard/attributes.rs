//! The values that users' clauses have assigned to one shard's vertices.

use foldhash::HashMap;
use knomes_rules::{PredicateId, Term};

use crate::solve::{IndexedProgram, Tuple};
use crate::types::{EvalError, EvalErrorKind};

const MAX_VALUES: usize = 10_000_000;

/// Only what differs from the facts is held. `None` is a fact's value that was retracted.
#[derive(Default)]
pub(crate) struct Attributes {
    changes: HashMap<PredicateId, HashMap<Term, Option<Term>>>,
    count: usize,
}

/// The value that a fact gives a vertex.
pub(crate) fn first_value<'a>(
    knowledge: IndexedProgram<'a>,
    attribute: PredicateId,
    vertex: &Term,
) -> Option<&'a Term> {
    let facts = &knowledge.logic.predicates[attribute].facts;
    let rows = knowledge.index.candidates(attribute, facts, std::slice::from_ref(vertex));
    rows.map(|row| facts.row(row)).find(|fact| fact[0] == *vertex).map(|fact| &fact[1])
}

/// Each `[vertex, value]`, or that of one vertex. Vertices with a fact come in written order, and
/// then the others that were `assigned`, in the order of terms.
pub(crate) fn values<'a>(
    knowledge: IndexedProgram<'a>,
    attribute: PredicateId,
    vertex: Option<&Term>,
    assigned: impl Iterator<Item = &'a Term>,
    value_of: impl Fn(&Term) -> Option<Term>,
) -> Vec<Tuple> {
    let with_value = |vertex: &Term| Some(vec![vertex.clone(), value_of(vertex)?]);
    if let Some(vertex) = vertex {
        return Vec::from_iter(with_value(vertex));
    }
    let mut unwritten: Vec<&Term> =
        assigned.filter(|vertex| first_value(knowledge, attribute, vertex).is_none()).collect();
    unwritten.sort_unstable();
    let written = knowledge.logic.predicates[attribute].facts.iter().map(|fact| &fact[0]);
    written.chain(unwritten).filter_map(with_value).collect()
}

impl Attributes {
    pub(super) fn get(
        &self,
        knowledge: IndexedProgram<'_>,
        attribute: PredicateId,
        vertex: &Term,
    ) -> Option<Term> {
        let changed = self.changes.get(&attribute).and_then(|changes| changes.get(vertex));
        changed.cloned().unwrap_or_else(|| first_value(knowledge, attribute, vertex).cloned())
    }

    pub(crate) fn set(
        &mut self,
        knowledge: IndexedProgram<'_>,
        attribute: PredicateId,
        vertex: Term,
        value: Option<Term>,
    ) -> Result<(), EvalError> {
        let changes = self.changes.entry(attribute).or_default();
        if value.as_ref() == first_value(knowledge, attribute, &vertex) {
            self.count -= usize::from(changes.remove(&vertex).is_some());
        } else if self.count >= MAX_VALUES && !changes.contains_key(&vertex) {
            return Err(EvalErrorKind::Full(MAX_VALUES, "attribute values on a shard").into());
        } else {
            self.count += usize::from(changes.insert(vertex, value).is_none());
        }
        Ok(())
    }

    pub(crate) fn changes(
        &self,
        attribute: PredicateId,
    ) -> impl Iterator<Item = (&Term, &Option<Term>)> {
        self.changes.get(&attribute).into_iter().flatten()
    }

    pub(super) fn into_changes(self) -> impl Iterator<Item = (PredicateId, Term, Option<Term>)> {
        let flatten = |(attribute, changes): (_, HashMap<_, _>)| {
            changes.into_iter().map(move |(vertex, value)| (attribute, vertex, value))
        };
        self.changes.into_iter().flat_map(flatten)
    }
}
