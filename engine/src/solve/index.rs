//! An inverted index of facts, which finds those that can match a goal without a scan.

use std::sync::OnceLock;

use foldhash::HashMap;
use knomes_rules::{Facts, Logic, PredicateId, Term};

/// The postings of each argument of each predicate. Each is built when it is first used.
pub(crate) struct FactIndex(Vec<Box<[OnceLock<Postings>]>>);

/// For each value in a column, the rows that have it, in written order.
type Postings = HashMap<Term, Vec<u32>>;

/// Up to this many facts are quicker to scan than to look up.
const MAX_SCANNED_FACTS: usize = 4;

impl FactIndex {
    pub(crate) fn new(logic: &Logic) -> Self {
        let columns = |arity| (0..arity).map(|_| OnceLock::new()).collect();
        Self(logic.predicates.iter().map(|predicate| columns(predicate.arity())).collect())
    }

    /// The rows that may match the pattern, in written order. They include all that do match.
    pub(crate) fn candidates<'a>(
        &'a self,
        predicate: PredicateId,
        facts: &Facts,
        pattern: &[Term],
    ) -> impl Iterator<Item = usize> + use<'a> {
        // One of the two parts is empty. Chaining them gives both cases the same type.
        let (listed, scanned) = match self.shortest_postings(predicate, facts, pattern) {
            Some(rows) => (rows, 0..0),
            None => (&[][..], 0..facts.len()),
        };
        listed.iter().map(|row| *row as usize).chain(scanned)
    }

    /// The rows for the most selective ground argument, or `None` if the facts have to be scanned.
    fn shortest_postings(
        &self,
        predicate: PredicateId,
        facts: &Facts,
        pattern: &[Term],
    ) -> Option<&[u32]> {
        if facts.len() <= MAX_SCANNED_FACTS {
            return None;
        }
        let ground_args = pattern.iter().enumerate().filter(|(_, arg)| arg.is_ground());
        let row_lists = ground_args.map(|(column, value)| {
            let postings = self.0[predicate][column].get_or_init(|| postings_of(facts, column));
            postings.get(value).map_or(&[][..], Vec::as_slice)
        });
        row_lists.min_by_key(|rows| rows.len())
    }
}

fn postings_of(facts: &Facts, column: usize) -> Postings {
    let mut postings = Postings::default();
    for (row, args) in (0..).zip(facts.iter()) {
        postings.entry(args[column].clone()).or_default().push(row);
    }
    postings
}
