//! Finds the facts that can match a goal without looking at the others.

use std::sync::OnceLock;

use foldhash::HashMap;
use knomes_rules::{Facts, Logic, PredicateId, Term};

/// For each argument of each predicate, the rows that hold each value. Built on first use.
pub(crate) struct FactIndex(Vec<Box<[OnceLock<Postings>]>>);

type Postings = HashMap<Term, Vec<u32>>;

/// Up to this many facts are quicker to read through than to look up.
const FEW: usize = 4;

impl FactIndex {
    pub(crate) fn new(logic: &Logic) -> Self {
        let columns = |arity| (0..arity).map(|_| OnceLock::new()).collect();
        Self(logic.predicates.iter().map(|predicate| columns(predicate.arity())).collect())
    }

    /// In written order, a superset of the rows that match.
    pub(crate) fn candidates<'a>(
        &'a self,
        predicate: PredicateId,
        facts: &Facts,
        pattern: &[Term],
    ) -> impl Iterator<Item = usize> + use<'a> {
        let known =
            pattern.iter().enumerate().filter(|(_, arg)| facts.len() > FEW && arg.is_ground());
        let postings = known.map(|(column, value)| {
            let postings = self.0[predicate][column].get_or_init(|| postings_of(facts, column));
            postings.get(value).map_or(&[][..], Vec::as_slice)
        });
        let shortest = postings.min_by_key(|rows| rows.len());
        let all = if shortest.is_some() { 0..0 } else { 0..facts.len() };
        shortest.unwrap_or_default().iter().map(|row| *row as usize).chain(all)
    }
}

fn postings_of(facts: &Facts, column: usize) -> Postings {
    let mut postings = Postings::default();
    for (row, args) in (0..).zip(facts.iter()) {
        postings.entry(args[column].clone()).or_default().push(row);
    }
    postings
}
