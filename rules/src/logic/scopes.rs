//! Scope analysis: removes the brackets that do not matter, and finds the variables that cross
//! the remaining ones.

use std::collections::BTreeSet;

use super::Rule;
use super::goal::{Goal, Scope, each_variable_in};
use crate::term::Term;

type VariableSet = BTreeSet<u32>;

/// Whether a rule's predicate can have side effects, which makes the order of goals matter.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Effects {
    None,
    Possible,
}

/// Which way values pass through the head of a rule.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum HeadMode {
    /// The caller may bind the arguments, as in an ordinary rule.
    InputOrOutput,
    /// Only the body binds them, as in a query or a rule that fires backward.
    Output,
}

/// Flattens a rule's body as far as its meaning allows, and fills in each [`Scope::shared`].
pub(super) fn normalise(rule: &mut Rule, effects: Effects, head_mode: HeadMode) {
    let body = std::mem::take(&mut rule.body);
    let is_pure = effects == Effects::None && !body.iter().any(Goal::has_cut);
    let has_branches = body.iter().any(|goal| goal.contains(|goal| matches!(goal, Goal::Both(..))));
    rule.branching =
        if is_pure && has_branches { Some(flatten(body.clone(), Keep::Branches)) } else { None };
    rule.body = flatten(body, if is_pure { Keep::Nothing } else { Keep::All });

    let mut clause_counts = count_occurrences(&rule.body, rule.variables.len());
    let mut inputs = VariableSet::new();
    each_variable_in(&rule.head, &mut |variable| {
        clause_counts[variable as usize] += 1;
        if head_mode == HeadMode::InputOrOutput {
            inputs.insert(variable);
        }
    });
    find_shared(&mut rule.body, &clause_counts, &inputs, &inputs);
    if let Some(branching) = &mut rule.branching {
        find_shared(branching, &clause_counts, &inputs, &inputs);
    }
}

/// The structure that [`flatten`] preserves.
#[derive(Clone, Copy, PartialEq)]
enum Keep {
    Nothing,
    /// Each `|`, but no brackets.
    Branches,
    All,
}

/// Replaces `[…]`, `(…)` and `|` with the goals inside them.
///
/// Without effects or a cut they all just mean "and". That is always so inside an aggregate.
fn flatten(goals: Vec<Goal>, keep: Keep) -> Vec<Goal> {
    let inside = |scope: Scope, keep| Scope::of(flatten(scope.goals, keep));
    let mut flat = Vec::new();
    for goal in goals {
        match goal {
            Goal::Group(scope) if keep != Keep::All => flat.extend(flatten(scope.goals, keep)),
            Goal::Both(left, right) if keep == Keep::Nothing => {
                flat.extend(flatten(left.goals, keep));
                flat.extend(flatten(right.goals, keep));
            }
            Goal::Group(scope) => flat.push(Goal::Group(inside(scope, keep))),
            Goal::Both(left, right) => {
                flat.push(Goal::Both(inside(left, keep), inside(right, keep)))
            }
            Goal::Not(scope) => flat.push(Goal::Not(inside(scope, keep))),
            Goal::Aggregate { fold, value, over, result } => {
                let over = inside(over, Keep::Nothing);
                flat.push(Goal::Aggregate { fold, value, over, result });
            }
            other => flat.push(other),
        }
    }
    flat
}

/// How often each variable of the clause occurs in the goals.
fn count_occurrences(goals: &[Goal], variable_count: usize) -> Vec<usize> {
    let mut counts = vec![0; variable_count];
    for goal in goals {
        goal.each_variable(&mut |variable| counts[variable as usize] += 1);
    }
    counts
}

/// The variables that the goals can bind. Goals inside `not` or an aggregate bind none.
pub(super) fn bound_by(goals: &[Goal]) -> VariableSet {
    let mut bound = VariableSet::new();
    for goal in goals {
        match goal {
            Goal::Group(scope) => bound.extend(bound_by(&scope.goals)),
            Goal::Both(left, right) => {
                bound.extend(bound_by(&left.goals));
                bound.extend(bound_by(&right.goals));
            }
            _ => goal.each_given_variable(&mut |variable| {
                bound.insert(variable);
            }),
        }
    }
    bound
}

/// Fills in [`Scope::shared`] for every scope in the goals.
///
/// `clause_counts` says how often each variable occurs in the whole clause. `before` has the
/// variables that earlier goals bind, and `around` those that any enclosing goals bind.
///
/// `not` takes values from any goal around it, so that its position does not matter. An aggregate
/// takes them only from goals before it, as in Prolog, where its variables are often used again.
fn find_shared(
    goals: &mut [Goal],
    clause_counts: &[usize],
    before: &VariableSet,
    around: &VariableSet,
) {
    let mut before = before.clone();
    let around = around | &bound_by(goals);
    for goal in goals {
        match goal {
            Goal::Group(scope) => share_in_group(scope, clause_counts, &before, &around),
            Goal::Both(left, right) => {
                share_in_group(left, clause_counts, &before, &around);
                let before_right = &before | &bound_by(&left.goals);
                share_in_group(right, clause_counts, &before_right, &around);
            }
            Goal::Not(scope) => {
                let counts = count_occurrences(&scope.goals, clause_counts.len());
                share_inputs(scope, &counts, clause_counts, &around);
            }
            Goal::Aggregate { over, value, .. } => {
                let mut counts = count_occurrences(&over.goals, clause_counts.len());
                value.each_variable(&mut |variable| counts[variable as usize] += 1);
                share_inputs(over, &counts, clause_counts, &before);
            }
            _ => {}
        }
        before.extend(bound_by(std::slice::from_ref(goal)));
    }
}

/// A group shares the variables that occur both inside and outside it.
fn share_in_group(
    scope: &mut Scope,
    clause_counts: &[usize],
    before: &VariableSet,
    around: &VariableSet,
) {
    let counts = count_occurrences(&scope.goals, clause_counts.len());
    scope.shared = (0..counts.len())
        .filter(|&variable| 0 < counts[variable] && counts[variable] < clause_counts[variable])
        .map(|variable| Term::Var(variable as u32))
        .collect();
    find_shared(&mut scope.goals, clause_counts, before, around);
}

/// `not` and an aggregate share only the variables that they use and that are bound `outside`.
fn share_inputs(
    scope: &mut Scope,
    counts: &[usize],
    clause_counts: &[usize],
    outside: &VariableSet,
) {
    scope.shared = outside
        .iter()
        .filter(|&&variable| counts[variable as usize] > 0)
        .map(|&variable| Term::Var(variable))
        .collect();
    find_shared(&mut scope.goals, clause_counts, outside, outside);
}
