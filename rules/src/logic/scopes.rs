//! Settles the shape of each body: which brackets matter, and which variables cross them.

use super::goal::{Goal, Scope};
use super::{Logic, Rule};
use crate::term::Term;

pub(super) fn arrange(logic: &mut Logic) {
    for predicate in &mut logic.predicates {
        for rule in &mut predicate.rules {
            // Without effects or a cut, `[…]`, `(…)` and `|` all just mean "and".
            if !predicate.has_effects && !rule.body.iter().any(Goal::has_cut) {
                rule.body = flatten(std::mem::take(&mut rule.body));
            }
            let in_clause = occurrences_in_clause(rule);
            find_shared(&mut rule.body, &in_clause);
        }
    }
}

fn flatten(goals: Vec<Goal>) -> Vec<Goal> {
    let flat = goals.into_iter().flat_map(|goal| match goal {
        Goal::Group(scope) => flatten(scope.goals),
        Goal::Both(left, right) => flatten(left.goals.into_iter().chain(right.goals).collect()),
        Goal::Not(inner) => vec![Goal::Not(flatten(inner))],
        other => vec![other],
    });
    flat.collect()
}

fn occurrences(goals: &[Goal], variables: usize) -> Vec<usize> {
    let mut counts = vec![0; variables];
    goals
        .iter()
        .for_each(|goal| goal.each_variable(&mut |variable| counts[variable as usize] += 1));
    counts
}

fn occurrences_in_clause(rule: &Rule) -> Vec<usize> {
    let mut counts = occurrences(&rule.body, rule.variables.len());
    rule.head
        .iter()
        .for_each(|arg| arg.each_variable(&mut |variable| counts[variable as usize] += 1));
    counts
}

fn find_shared(goals: &mut [Goal], in_clause: &[usize]) {
    let fill = |scope: &mut Scope| {
        let inside = occurrences(&scope.goals, in_clause.len());
        let crossing = (0..)
            .zip(inside.iter().zip(in_clause))
            .filter(|(_, (inside, all))| (1..**all).contains(*inside));
        scope.shared = crossing.map(|(variable, _)| Term::Var(variable)).collect();
        find_shared(&mut scope.goals, in_clause);
    };
    for goal in goals {
        match goal {
            Goal::Group(scope) => fill(scope),
            Goal::Both(left, right) => [left, right].into_iter().for_each(fill),
            Goal::Not(inner) => find_shared(inner, in_clause),
            _ => {}
        }
    }
}
