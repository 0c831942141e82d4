//! What follows from who calls whom: effects, recursion, and whether negation is stratified.

use petgraph::Incoming;
use petgraph::algo::{astar, kosaraju_scc};
use petgraph::graph::{DiGraph, NodeIndex};

use super::goal::Goal;
use super::{Logic, PredicateId, Recursion, Rule, builtins};
use crate::diagnostic::{Diagnostic, Diagnostics};
use crate::term::Term;

pub(super) fn analyse(logic: &mut Logic, diagnostics: &mut Diagnostics) {
    let calls = relate(logic, diagnostics);
    warn_of_unused_attributes(logic, &calls, diagnostics);
    let rules = logic.predicates.iter().flat_map(|predicate| &predicate.rules);
    rules.for_each(|rule| check_rule(logic, rule, diagnostics));
}

/// Returns who calls whom.
pub(super) fn relate(logic: &mut Logic, diagnostics: &mut Diagnostics) -> DiGraph<(), ()> {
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
    }
    // A net is run as a whole, so each of its places depends on all.
    for (a, b) in logic.nets.iter().flat_map(|net| net.iter().zip(net.iter().cycle().skip(1))) {
        calls.add_edge(NodeIndex::new(*a), NodeIndex::new(*b), ());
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
    calls
}

/// `alrt(Pump, "too hot")` is a legal assignment, and most likely a slip.
fn warn_of_unused_attributes(
    logic: &Logic,
    calls: &DiGraph<(), ()>,
    diagnostics: &mut Diagnostics,
) {
    let is_unused = |id: PredicateId| {
        logic.predicates[id].facts.is_empty()
            && calls.neighbors_directed(NodeIndex::new(id), Incoming).next().is_none()
    };
    for rule in logic.predicates.iter().flat_map(|predicate| &predicate.rules) {
        for goal in &rule.body {
            goal.walk(&mut |goal| {
                let Goal::Assign { attribute, .. } = *goal else { return };
                if is_unused(attribute) {
                    let name = logic.predicates[attribute].name.to_plain_string();
                    let warning = Diagnostic::warning(
                        rule.span,
                        format!(
                            "this assigns `{name}/2`, which has no fact and which no clause reads"
                        ),
                    );
                    diagnostics.push(
                        warning
                            .hint("if only queries read it, give it a first value with a fact")
                            .suggest(&name, builtins::NAMES),
                    );
                }
            });
        }
    }
}

fn classify(logic: &mut Logic, group: &[PredicateId], cycle: Option<usize>) {
    let goals = || {
        group.iter().flat_map(|member| &logic.predicates[*member].rules).flat_map(|rule| &rule.body)
    };
    let has_effects = goals().any(|goal| goal.has_effects(logic));
    let reads_state = goals().any(|goal| goal.reads_state(logic));
    let computes = goals().any(|goal| goal.computes(logic));
    let recursion = match cycle {
        None => Recursion::None,
        Some(_) if has_effects || goals().any(Goal::has_cut) => Recursion::Ordered,
        Some(number) => Recursion::Tabled(number),
    };
    for member in group {
        let predicate = &mut logic.predicates[*member];
        predicate.has_effects = has_effects;
        predicate.reads_state = reads_state || predicate.is_attribute || predicate.view.is_some();
        predicate.computes = computes;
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
            let Some((through, negated)) = settled_callees(rule)
                .into_iter()
                .find(|(_, callee)| group.binary_search(callee).is_ok())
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
                "`{caller}` depends on itself through `{through}`: {caller} -> {through} {}",
                cycle.join(" -> ")
            );
            let hint =
                format!("what `{through}` asks must be settled before the clause that asks it");
            diagnostics.push(Diagnostic::error(rule.span, message).hint(hint));
        }
    }
}

/// The predicates that a rule needs all the answers of, each with the word that asks for them.
fn settled_callees(rule: &Rule) -> Vec<(&'static str, PredicateId)> {
    let mut callees = Vec::new();
    for goal in &rule.body {
        goal.walk(&mut |goal| {
            let through = match goal {
                Goal::Not(_) => "not",
                Goal::Aggregate { .. } => "aggregate_all",
                _ => return,
            };
            goal.walk(&mut |inner| {
                if let Goal::Call { predicate, .. } = inner {
                    callees.push((through, *predicate));
                }
            });
        });
    }
    callees
}

pub(super) fn check_rule(logic: &Logic, rule: &Rule, diagnostics: &mut Diagnostics) {
    let aggregates_effects =
        |goal: &Goal| matches!(goal, Goal::Aggregate { .. }) && goal.has_effects(logic);
    if rule.body.iter().any(|goal| goal.contains(aggregates_effects)) {
        let error = Diagnostic::error(rule.span, "the goal of `aggregate_all` has effects");
        diagnostics.push(error.hint("it may only ask; assign or alert before or after it"));
    }
    // A variable that is only ever compared, computed with or stored can never have a value.
    let mut has_source = vec![false; rule.variables.len()];
    let mut needed = Vec::new();
    rule.head
        .iter()
        .for_each(|arg| arg.each_variable(&mut |variable| has_source[variable as usize] = true));
    for goal in &rule.body {
        goal.walk(&mut |goal| {
            goal.each_given_variable(&mut |variable| has_source[variable as usize] = true);
            goal.each_needed_variable(&mut |variable| needed.push(variable as usize));
        });
    }
    if let Some(&variable) = needed.iter().find(|variable| !has_source[**variable]) {
        let name = &rule.variables[variable];
        let assigns_there = |goal: &Goal| matches!(goal, Goal::Assign { vertex, .. } if *vertex == Term::Var(variable as u32));
        let hint = match rule.body.iter().any(|goal| goal.contains(assigns_there)) {
            true => {
                "double quotes around a second argument assign it; to match text, use single quotes"
            }
            false => {
                "a word that begins with a capital is a variable; an atom that does goes in single quotes"
            }
        };
        diagnostics.push(
            Diagnostic::error(rule.span, format!("nothing in this clause gives `{name}` a value"))
                .hint(hint)
                .suggest(name, rule.variables.iter().map(String::as_str)),
        );
    }
}
