//! Clause selection: finds the facts and rules that a call has to try, in order.

use knomes_rules::{Logic, Predicate, PredicateId, Rule, Term};

use super::FactIndex;

/// A set of clauses, with the index of its facts.
#[derive(Clone, Copy)]
pub(crate) struct IndexedProgram<'a> {
    pub logic: &'a Logic,
    pub index: &'a FactIndex,
}

/// A fact or a rule of a predicate.
#[derive(Clone, Copy)]
pub(crate) enum Clause<'a> {
    /// The arguments of a ground fact.
    Fact(&'a [Term]),
    Rule(&'a Rule),
}

impl<'a> Clause<'a> {
    /// The arguments, if the clause has no body. A fact with a variable is stored as a rule.
    pub(super) fn as_fact(self) -> Option<&'a [Term]> {
        match self {
            Clause::Fact(args) => Some(args),
            Clause::Rule(rule) if rule.body.is_empty() => Some(&rule.head),
            Clause::Rule(_) => None,
        }
    }
}

impl<'a> IndexedProgram<'a> {
    /// The clauses that may match the pattern.
    ///
    /// They come in written order if `order` is empty. Otherwise `order` lists their numbers,
    /// counted from 0, as the call `p<2,1>(…)` does.
    pub(crate) fn clauses(
        self,
        id: PredicateId,
        pattern: &[Term],
        order: &[usize],
    ) -> Vec<Clause<'a>> {
        let predicate = &self.logic.predicates[id];
        if order.is_empty() {
            let rows = self.index.candidates(id, &predicate.facts, pattern);
            return in_written_order(predicate, rows);
        }
        let all = in_written_order(predicate, 0..predicate.facts.len());
        order.iter().filter_map(|number| all.get(*number).copied()).collect()
    }
}

/// Interleaves the facts in these rows with all of the predicate's rules.
fn in_written_order(predicate: &Predicate, rows: impl Iterator<Item = usize>) -> Vec<Clause<'_>> {
    let mut clauses = Vec::new();
    let mut rules = predicate.rules.iter().peekable();
    for row in rows {
        while let Some(rule) = rules.next_if(|rule| rule.facts_before <= row) {
            clauses.push(Clause::Rule(rule));
        }
        clauses.push(Clause::Fact(predicate.facts.row(row)));
    }
    clauses.extend(rules.map(Clause::Rule));
    clauses
}
