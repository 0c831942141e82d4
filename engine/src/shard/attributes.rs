//! The attribute values that users' clauses have assigned, kept as an overlay on the facts.

use foldhash::HashMap;
use knomes_rules::{PredicateId, Term};

use crate::solve::{IndexedProgram, Tuple};
use crate::types::{EvalError, EvalErrorKind};

const MAX_VALUES: usize = 10_000_000;

/// The changed values of one attribute, by vertex. `None` means that a fact's value was retracted.
type ChangesByVertex = HashMap<Term, Option<Term>>;

/// The values on one shard's vertices that differ from what the facts say.
#[derive(Default)]
pub(crate) struct Attributes {
    changes: HashMap<PredicateId, ChangesByVertex>,
    /// The number of values in `changes`, over all attributes.
    count: usize,
}

impl Attributes {
    /// An attribute is a predicate with two arguments: the vertex and the value.
    pub(crate) const ARITY: usize = 2;

    /// The current value: the assigned one if there is one, and otherwise that of the fact.
    pub(super) fn get(
        &self,
        program: IndexedProgram<'_>,
        attribute: PredicateId,
        vertex: &Term,
    ) -> Option<Term> {
        match self.changes.get(&attribute).and_then(|changes| changes.get(vertex)) {
            Some(changed) => changed.clone(),
            None => initial_value(program, attribute, vertex).cloned(),
        }
    }

    /// Assigns a value, or retracts it if `value` is `None`. It fails only if the shard is full.
    pub(crate) fn set(
        &mut self,
        program: IndexedProgram<'_>,
        attribute: PredicateId,
        vertex: Term,
        value: Option<Term>,
    ) -> Result<(), EvalError> {
        let changes = self.changes.entry(attribute).or_default();
        if value.as_ref() == initial_value(program, attribute, &vertex) {
            if changes.remove(&vertex).is_some() {
                self.count -= 1;
            }
            return Ok(());
        }
        if self.count >= MAX_VALUES && !changes.contains_key(&vertex) {
            return Err(EvalErrorKind::Full(MAX_VALUES, "attribute values on a shard").into());
        }
        if changes.insert(vertex, value).is_none() {
            self.count += 1;
        }
        Ok(())
    }

    /// Each vertex whose value of this attribute has changed, with the new value, in no order.
    pub(crate) fn changes(
        &self,
        attribute: PredicateId,
    ) -> impl Iterator<Item = (&Term, &Option<Term>)> {
        self.changes.get(&attribute).into_iter().flatten()
    }

    /// All changes, by attribute.
    pub(super) fn into_changes(self) -> HashMap<PredicateId, ChangesByVertex> {
        self.changes
    }
}

/// The value that a fact gives to a vertex.
pub(super) fn initial_value<'a>(
    program: IndexedProgram<'a>,
    attribute: PredicateId,
    vertex: &Term,
) -> Option<&'a Term> {
    let facts = &program.logic.predicates[attribute].facts;
    let rows = program.index.candidates(attribute, facts, std::slice::from_ref(vertex));
    let fact = rows.map(|row| facts.row(row)).find(|fact| fact[0] == *vertex)?;
    Some(&fact[1])
}

/// The `[vertex, value]` rows of an attribute, for one vertex or for all.
///
/// The order does not depend on the shards. Vertices that have a fact come first, in written
/// order. The other `assigned` vertices follow, sorted.
pub(super) fn attribute_rows<'a>(
    program: IndexedProgram<'a>,
    attribute: PredicateId,
    vertex: Option<&Term>,
    assigned: impl Iterator<Item = &'a Term>,
    value_of: impl Fn(&Term) -> Option<Term>,
) -> Vec<Tuple> {
    let row_of = |vertex: &Term| Some(vec![vertex.clone(), value_of(vertex)?]);
    if let Some(vertex) = vertex {
        return row_of(vertex).into_iter().collect();
    }
    let with_fact = program.logic.predicates[attribute].facts.iter().map(|fact| &fact[0]);
    let mut without_fact: Vec<&Term> =
        assigned.filter(|vertex| initial_value(program, attribute, vertex).is_none()).collect();
    without_fact.sort_unstable();
    with_fact.chain(without_fact).filter_map(row_of).collect()
}
