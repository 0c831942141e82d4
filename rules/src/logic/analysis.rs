//! Call-graph analysis: finds effects and recursion, and checks that negation is stratified.

use indexmap::IndexSet;
use petgraph::Incoming;
use petgraph::algo::{astar, kosaraju_scc};
use petgraph::graph::{DiGraph, NodeIndex};

use super::goal::{Goal, each_variable_in};
use super::{Logic, PredicateId, Recursion, Rule, builtins};
use crate::diagnostic::{Diagnostic, Diagnostics};
use crate::term::Term;

/// The index of a node is a [`PredicateId`], and an edge goes from a caller to its callee.
type CallGraph = DiGraph<(), ()>;

/// Classifies every predicate, and checks every rule.
pub(super) fn analyse(logic: &mut Logic, diagnostics: &mut Diagnostics) {
    let calls = classify_predicates(logic, diagnostics);
    warn_of_unused_attributes(logic, &calls, diagnostics);
    for rule in logic.predicates.iter().flat_map(|predicate| &predicate.rules) {
        check_rule(logic, rule, diagnostics);
    }
}

fn call_graph(logic: &Logic) -> CallGraph {
    let mut calls = CallGraph::new();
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
    // A net runs as a whole, so a ring of edges makes each of its places depend on all others.
    for net in &logic.nets {
        for (position, &place) in net.iter().enumerate() {
            let next = net[(position + 1) % net.len()];
            calls.add_edge(NodeIndex::new(place), NodeIndex::new(next), ());
        }
    }
    calls
}

/// Sets the effects and the recursion of every predicate, and checks stratification.
pub(super) fn classify_predicates(logic: &mut Logic, diagnostics: &mut Diagnostics) -> CallGraph {
    let calls = call_graph(logic);
    // The strongly connected components come with callees before their callers.
    for (number, nodes) in kosaraju_scc(&calls).into_iter().enumerate() {
        let is_cycle = nodes.len() > 1 || calls.contains_edge(nodes[0], nodes[0]);
        let mut group: Vec<PredicateId> = nodes.into_iter().map(NodeIndex::index).collect();
        group.sort_unstable();
        if is_cycle {
            classify_group(logic, &group, Some(number));
            check_stratified(logic, &group, &calls, diagnostics);
        } else {
            classify_group(logic, &group, None);
        }
    }
    calls
}

/// Catches `alrt(Pump, "too hot")`, which is a legal assignment but probably a misspelling.
fn warn_of_unused_attributes(logic: &Logic, calls: &CallGraph, diagnostics: &mut Diagnostics) {
    let is_unused = |id: PredicateId| {
        logic.predicates[id].facts.is_empty()
            && calls.neighbors_directed(NodeIndex::new(id), Incoming).next().is_none()
    };
    for rule in logic.predicates.iter().flat_map(|predicate| &predicate.rules) {
        // The warning points at the rule's head, so a second assignment would only repeat it.
        let mut unused = IndexSet::new();
        rule.each_goal(&mut |goal| {
            if let Goal::Assign { attribute, .. } = *goal
                && is_unused(attribute)
            {
                unused.insert(attribute);
            }
        });
        for attribute in unused {
            let name = logic.predicates[attribute].name.to_plain_string();
            let message =
                format!("this assigns `{name}/2`, which has no fact and which no clause reads");
            let warning = Diagnostic::warning(rule.span, message)
                .hint("if only queries read it, give it a first value with a fact")
                .suggest(&name, builtins::NAMES);
            diagnostics.push(warning);
        }
    }
}

/// Classifies one component of the call graph. `cycle` is its number, if it is recursive.
fn classify_group(logic: &mut Logic, group: &[PredicateId], cycle: Option<usize>) {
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
        let is_view = logic.view(*member).is_some();
        let predicate = &mut logic.predicates[*member];
        predicate.has_effects = has_effects;
        predicate.reads_state = reads_state || predicate.is_attribute || is_view;
        predicate.computes = computes;
        predicate.recursion = recursion;
    }
}

/// Reports recursion through `not` or an aggregate, which has no well-defined set of answers.
fn check_stratified(
    logic: &Logic,
    group: &[PredicateId],
    calls: &CallGraph,
    diagnostics: &mut Diagnostics,
) {
    let is_in_group = |call: &NegativeCall| group.binary_search(&call.callee).is_ok();
    for &caller in group {
        for rule in &logic.predicates[caller].rules {
            let Some(call) = negative_calls(rule).into_iter().find(is_in_group) else { continue };
            let through = call.through;
            let cycle = describe_path(logic, calls, call.callee, caller);
            let caller = logic.predicates[caller].signature();
            let message = format!(
                "`{caller}` depends on itself through `{through}`: {caller} -> {through} {cycle}"
            );
            let hint =
                format!("what `{through}` asks must be settled before the clause that asks it");
            diagnostics.push(Diagnostic::error(rule.span, message).hint(hint));
        }
    }
}

/// The shortest chain of calls between two predicates, as `a/1 -> b/2`.
fn describe_path(logic: &Logic, calls: &CallGraph, from: PredicateId, to: PredicateId) -> String {
    let shortest = astar(calls, NodeIndex::new(from), |node| node.index() == to, |_| 1, |_| 0);
    let (_length, path) = shortest.unwrap_or_default();
    let signatures: Vec<String> =
        path.iter().map(|node| logic.predicates[node.index()].signature()).collect();
    signatures.join(" -> ")
}

/// A call that needs all the answers of its callee, which must therefore be in a lower stratum.
struct NegativeCall {
    /// The construct that the call is in: `not` or `aggregate_all`.
    through: &'static str,
    callee: PredicateId,
}

fn negative_calls(rule: &Rule) -> Vec<NegativeCall> {
    let mut calls = Vec::new();
    rule.each_goal(&mut |goal| {
        let through = match goal {
            Goal::Not(_) => "not",
            Goal::Aggregate { .. } => "aggregate_all",
            _ => return,
        };
        goal.walk(&mut |inner| {
            if let Goal::Call { predicate, .. } = inner {
                calls.push(NegativeCall { through, callee: *predicate });
            }
        });
    });
    calls
}

/// The checks on a single rule or query. The predicates must be classified first.
pub(super) fn check_rule(logic: &Logic, rule: &Rule, diagnostics: &mut Diagnostics) {
    check_aggregates(logic, rule, diagnostics);
    check_variables_are_bound(rule, diagnostics);
}

fn check_aggregates(logic: &Logic, rule: &Rule, diagnostics: &mut Diagnostics) {
    let aggregates_effects =
        |goal: &Goal| matches!(goal, Goal::Aggregate { .. }) && goal.has_effects(logic);
    if rule.body.iter().any(|goal| goal.contains(aggregates_effects)) {
        let error = Diagnostic::error(rule.span, "the goal of `aggregate_all` has effects");
        diagnostics.push(error.hint("it may only ask; assign or alert before or after it"));
    }
}

/// Reports a variable that is only compared, computed with or stored, and so never has a value.
fn check_variables_are_bound(rule: &Rule, diagnostics: &mut Diagnostics) {
    let mut can_be_bound = vec![false; rule.variables.len()];
    let mut needed = Vec::new();
    each_variable_in(&rule.head, &mut |variable| can_be_bound[variable as usize] = true);
    rule.each_goal(&mut |goal| {
        goal.each_given_variable(&mut |variable| can_be_bound[variable as usize] = true);
        goal.each_needed_variable(&mut |variable| needed.push(variable));
    });
    let Some(unbound) = needed.into_iter().find(|&variable| !can_be_bound[variable as usize])
    else {
        return;
    };
    let name = &rule.variables[unbound as usize];
    let assigns_there =
        |goal: &Goal| matches!(goal, Goal::Assign { vertex, .. } if *vertex == Term::Var(unbound));
    let hint = if rule.body.iter().any(|goal| goal.contains(assigns_there)) {
        "double quotes around a second argument assign it; to match text, use single quotes"
    } else {
        "a word that begins with a capital is a variable; an atom that does goes in single quotes"
    };
    let message = format!("nothing in this clause gives `{name}` a value");
    let variables = rule.variables.iter().map(String::as_str);
    diagnostics.push(Diagnostic::error(rule.span, message).hint(hint).suggest(name, variables));
}
