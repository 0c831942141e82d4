//! What follows from who calls whom: effects, recursion, and whether negation is stratified.

use petgraph::algo::{astar, kosaraju_scc};
use petgraph::graph::{DiGraph, NodeIndex};

use super::goal::{Expression, Goal};
use super::{Logic, PredicateId, Recursion, Rule};
use crate::diagnostic::{Diagnostic, Diagnostics};

pub(super) fn analyse(logic: &mut Logic, diagnostics: &mut Diagnostics) {
    let mut calls = DiGraph::<(), ()>::new();
    for _ in &logic.predicates {
        calls.add_node(());
    }
    for (caller, predicate) in logic.predicates.iter().enumerate() {
        predicate.each_goal(&mut |goal| {
            if let Goal::Call { predicate: callee, .. } = goal {
                calls.add_edge(NodeIndex::new(caller), NodeIndex::new(*callee), ());
            }
        });
        predicate.rules.iter().for_each(|rule| check_values_have_a_source(rule, diagnostics));
    }
    // Callees come before their callers.
    for (number, nodes) in kosaraju_scc(&calls).into_iter().enumerate() {
        let is_cycle = nodes.len() > 1 || calls.contains_edge(nodes[0], nodes[0]);
        let mut group: Vec<PredicateId> = nodes.into_iter().map(NodeIndex::index).collect();
        group.sort_unstable();
        classify(logic, &group, is_cycle.then_some(number));
        if is_cycle {
            check_stratified(logic, &group, &calls, diagnostics);
        }
    }
}

fn classify(logic: &mut Logic, group: &[PredicateId], cycle: Option<usize>) {
    let goals = || {
        group.iter().flat_map(|member| &logic.predicates[*member].rules).flat_map(|rule| &rule.body)
    };
    let has_effects = goals().any(|goal| goal.has_effects(logic));
    let reads_state = goals().any(|goal| goal.reads_state(logic));
    let recursion = match cycle {
        None => Recursion::None,
        Some(_) if has_effects || goals().any(Goal::has_cut) => Recursion::Ordered,
        Some(number) => Recursion::Tabled(number),
    };
    for member in group {
        let predicate = &mut logic.predicates[*member];
        predicate.has_effects = has_effects;
        predicate.reads_state = reads_state || predicate.is_attribute;
        predicate.recursion = recursion;
    }
}

fn check_stratified(
    logic: &Logic,
    group: &[PredicateId],
    calls: &DiGraph<(), ()>,
    diagnostics: &mut Diagnostics,
) {
    for &caller in group {
        for rule in &logic.predicates[caller].rules {
            let Some(negated) = negated_callees(rule)
                .into_iter()
                .find(|callee| group.binary_search(callee).is_ok())
            else {
                continue;
            };
            let way_back =
                astar(calls, NodeIndex::new(negated), |node| node.index() == caller, |_| 1, |_| 0);
            let way_back = way_back.into_iter().flat_map(|(_, path)| path);
            let cycle: Vec<String> =
                way_back.map(|node| logic.predicates[node.index()].signature()).collect();
            let caller = logic.predicates[caller].signature();
            let message = format!(
                "`{caller}` depends on itself through `not`: {caller} -> not {}",
                cycle.join(" -> ")
            );
            let hint = "what `not` asks must be settled before the clause that asks it";
            diagnostics.push(Diagnostic::error(rule.span, message).hint(hint));
        }
    }
}

fn negated_callees(rule: &Rule) -> Vec<PredicateId> {
    let mut callees = Vec::new();
    for goal in &rule.body {
        goal.walk(&mut |goal| {
            if let Goal::Not(_) = goal {
                goal.walk(&mut |inner| {
                    if let Goal::Call { predicate, .. } = inner {
                        callees.push(*predicate);
                    }
                });
            }
        });
    }
    callees
}

/// A variable that is only ever compared, computed with or stored can never have a value.
fn check_values_have_a_source(rule: &Rule, diagnostics: &mut Diagnostics) {
    let mut has_source = vec![false; rule.variables.len()];
    let mut needed = Vec::new();
    rule.head
        .iter()
        .for_each(|arg| arg.each_variable(&mut |variable| has_source[variable as usize] = true));
    for goal in &rule.body {
        goal.walk(&mut |goal| {
            let mut gives = |variable: u32| has_source[variable as usize] = true;
            let mut needs = |variable: u32| needed.push(variable as usize);
            match goal {
                Goal::Compare(..) | Goal::Assign { .. } | Goal::Act(..) => {
                    goal.each_variable(&mut needs)
                }
                Goal::Is(result, expression) => {
                    result.each_variable(&mut gives);
                    Expression::each_variable(expression, &mut needs);
                }
                Goal::Not(_) | Goal::Group(_) | Goal::Both(..) => {}
                _ => goal.each_variable(&mut gives),
            }
        });
    }
    if let Some(&variable) = needed.iter().find(|variable| !has_source[**variable]) {
        let name = &rule.variables[variable];
        diagnostics.push(
            Diagnostic::error(rule.span, format!("nothing in this clause gives `{name}` a value"))
                .hint("a word that begins with a capital is a variable; an atom that does goes in single quotes")
                .suggest(name, rule.variables.iter().map(String::as_str)),
        );
    }
}
