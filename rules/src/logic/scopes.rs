//! Settles the shape of each body: which brackets matter, and which variables cross them.

use std::collections::BTreeSet;

use super::Rule;
use super::goal::{Goal, Scope};
use crate::term::Term;

/// The head of a query only takes values, where that of a rule may also give them.
pub(super) fn arrange(rule: &mut Rule, has_effects: bool, is_query: bool) {
    let body = std::mem::take(&mut rule.body);
    let is_plain = !has_effects && !body.iter().any(Goal::has_cut);
    let mut has_both = false;
    body.iter().for_each(|goal| goal.walk(&mut |goal| has_both |= matches!(goal, Goal::Both(..))));
    rule.branching = (is_plain && has_both).then(|| flatten(body.clone(), Keep::Branches));
    rule.body = flatten(body, if is_plain { Keep::Nothing } else { Keep::All });
    let mut in_clause = occurrences(&rule.body, rule.variables.len());
    let mut in_head = BTreeSet::new();
    for arg in &rule.head {
        arg.each_variable(&mut |variable| {
            in_clause[variable as usize] += 1;
            in_head.extend((!is_query).then_some(variable));
        });
    }
    for body in [&mut rule.body].into_iter().chain(&mut rule.branching) {
        find_shared(body, &in_clause, &in_head, &in_head);
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Keep {
    Nothing,
    /// Each `|`.
    Branches,
    All,
}

/// Without effects or a cut, `[…]`, `(…)` and `|` all just mean "and". That is so in any aggregate.
fn flatten(goals: Vec<Goal>, keep: Keep) -> Vec<Goal> {
    let inside = |scope: Scope, keep| Scope::of(flatten(scope.goals, keep));
    let flat = goals.into_iter().flat_map(|goal| match goal {
        Goal::Group(scope) if keep != Keep::All => flatten(scope.goals, keep),
        Goal::Both(left, right) if keep == Keep::Nothing => {
            flatten(left.goals.into_iter().chain(right.goals).collect(), keep)
        }
        Goal::Group(scope) => vec![Goal::Group(inside(scope, keep))],
        Goal::Both(left, right) => vec![Goal::Both(inside(left, keep), inside(right, keep))],
        Goal::Not(scope) => vec![Goal::Not(inside(scope, keep))],
        Goal::Aggregate { fold, value, over, result } => {
            vec![Goal::Aggregate { fold, value, over: inside(over, Keep::Nothing), result }]
        }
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

/// The variables that the goals can give values to. What is inside `not` or an aggregate gives none.
pub(super) fn given_by(goals: &[Goal]) -> BTreeSet<u32> {
    let mut given = BTreeSet::new();
    for goal in goals {
        match goal {
            Goal::Group(scope) => given.extend(given_by(&scope.goals)),
            Goal::Both(left, right) => {
                given.extend(given_by(&left.goals).union(&given_by(&right.goals)))
            }
            _ => goal.each_given_variable(&mut |variable| given.extend([variable])),
        }
    }
    given
}

/// `not` takes values from any goal around it, so that its place does not matter. An aggregate
/// takes them only from goals before it, as in Prolog, where its variables are often used again.
fn find_shared(
    goals: &mut [Goal],
    in_clause: &[usize],
    before: &BTreeSet<u32>,
    around: &BTreeSet<u32>,
) {
    let (mut before, around) = (before.clone(), around | &given_by(goals));
    for goal in goals {
        let is_used = occurrences(std::slice::from_ref(goal), in_clause.len());
        let fill_from = |scope: &mut Scope, outside: &BTreeSet<u32>, is_used: &[usize]| {
            scope.shared = outside
                .iter()
                .filter(|variable| is_used[**variable as usize] > 0)
                .map(|variable| Term::Var(*variable))
                .collect();
            find_shared(&mut scope.goals, in_clause, outside, outside);
        };
        let fill = |scope: &mut Scope, before: &BTreeSet<u32>| {
            let inside = occurrences(&scope.goals, in_clause.len());
            let crossing = (0..)
                .zip(inside.iter().zip(in_clause))
                .filter(|(_, (inside, all))| (1..**all).contains(*inside));
            scope.shared = crossing.map(|(variable, _)| Term::Var(variable)).collect();
            find_shared(&mut scope.goals, in_clause, before, &around);
        };
        match goal {
            Goal::Group(scope) => fill(scope, &before),
            Goal::Both(left, right) => {
                fill(left, &before);
                fill(right, &(&before | &given_by(&left.goals)));
            }
            Goal::Not(scope) => fill_from(scope, &around, &is_used),
            Goal::Aggregate { over, value, .. } => {
                let mut is_used = occurrences(&over.goals, in_clause.len());
                value.each_variable(&mut |variable| is_used[variable as usize] += 1);
                fill_from(over, &before, &is_used);
            }
            _ => {}
        }
        before.extend(given_by(std::slice::from_ref(goal)));
    }
}
