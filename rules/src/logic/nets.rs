//! Diagnostic rules as Petri nets, after Bhattacharya, Konar and Mandal (3.4 and 3.5).
//!
//! A predicate that can be known to be false is a place, and so is its opposite, `~name`. A rule
//! for a place is a transition. For each place in its body it gets a copy that fires backward,
//! which is its contrapositive.

use std::collections::BTreeMap;

use foldhash::HashMap;
use petgraph::unionfind::UnionFind;

use super::builtins::builtin;
use super::goal::each_variable_in;
use super::scopes::{self, Effects, HeadMode};
use super::{Dialect, Goal, Logic, Place, PredicateId, Recursion, Rule, analysis};
use crate::diagnostic::{Diagnostic, Diagnostics, closest};
use crate::syntax::ast::{Clause, Syntax, opposite_name};
use crate::term::Term;

/// A predicate with a special meaning in the diagnosis of an alert.
#[derive(Clone, Copy)]
struct DiagnosisPredicate {
    name: &'static str,
    arity: usize,
}

/// The conclusion of a diagnosis.
const FAULTY: DiagnosisPredicate = DiagnosisPredicate { name: "faulty", arity: 1 };
const HOLDS: DiagnosisPredicate = DiagnosisPredicate { name: "holds", arity: 1 };
const RAISED: DiagnosisPredicate = DiagnosisPredicate { name: "raised", arity: 1 };
const SIGNAL: DiagnosisPredicate = DiagnosisPredicate { name: "signal", arity: 1 };
const ABOUT: DiagnosisPredicate = DiagnosisPredicate { name: "about", arity: 2 };
/// The observations that the engine supplies to a diagnosis.
const OBSERVED: [DiagnosisPredicate; 4] = [HOLDS, RAISED, SIGNAL, ABOUT];

impl DiagnosisPredicate {
    /// Whether the goal calls this predicate or its opposite.
    fn matches(self, goal: &Term) -> bool {
        goal.as_goal().is_some_and(|(name, args)| {
            name.trim_start_matches('~') == self.name && args.len() == self.arity
        })
    }

    /// The first head or call that is of this predicate or its opposite.
    fn first_mention(self, syntax: &Syntax) -> Option<&Term> {
        syntax.clauses.iter().find_map(|clause| {
            let calls = clause.calls().map(|(goal, _)| goal);
            clause.heads().chain(calls).find(|goal| self.matches(goal))
        })
    }
}

/// Whether the clause concludes that something is false, or has alternative heads.
fn is_diagnostic(clause: &Clause) -> bool {
    let is_denial = clause.head.as_goal().is_some_and(|(name, _)| name.starts_with('~'));
    is_denial || !clause.alternatives.is_empty()
}

/// The predicates that must be places. The nets grow from them.
pub(super) struct Roots {
    /// The heads of the diagnostic clauses.
    heads: Vec<PredicateId>,
    /// `faulty`, and then the observations in use. Empty if the rules do not diagnose alerts.
    of_alerts: Vec<PredicateId>,
}

impl Roots {
    fn all(&self) -> impl Iterator<Item = PredicateId> {
        self.heads.iter().chain(&self.of_alerts).copied()
    }

    fn is_empty(&self) -> bool {
        self.heads.is_empty() && self.of_alerts.is_empty()
    }
}

/// Defines every predicate that a diagnostic rule can reach, and its opposite.
///
/// This runs before bodies are resolved, because a rule that fires backward can conclude a
/// predicate that has no clause of its own.
pub(super) fn define(logic: &mut Logic, syntax: &Syntax, diagnostics: &mut Diagnostics) -> Roots {
    let diagnostic_clauses = syntax.clauses.iter().filter(|clause| is_diagnostic(clause));
    let heads: Vec<&Term> = diagnostic_clauses.flat_map(Clause::heads).collect();
    let diagnoses_alerts = heads.iter().any(|head| FAULTY.matches(head))
        || HOLDS.first_mention(syntax).is_some()
        || RAISED.first_mention(syntax).is_some();
    let mut of_alerts = Vec::new();
    if diagnoses_alerts && let Some(faulty) = FAULTY.first_mention(syntax) {
        of_alerts.push(faulty);
        of_alerts.extend(OBSERVED.iter().filter_map(|observed| observed.first_mention(syntax)));
    }
    let roots = Roots {
        heads: define_with_opposites(logic, &heads),
        of_alerts: define_with_opposites(logic, &of_alerts),
    };
    if !roots.is_empty() {
        define_bodies(logic, syntax, &roots, diagnostics);
    }
    roots
}

/// Defines the predicate of each goal and its opposite, and returns the former.
fn define_with_opposites(logic: &mut Logic, goals: &[&Term]) -> Vec<PredicateId> {
    let mut predicates = Vec::new();
    for (name, args) in goals.iter().filter_map(|goal| goal.as_goal()) {
        logic.define(&Term::atom(&opposite_name(name)), args.len());
        predicates.push(logic.define(&Term::atom(name), args.len()));
    }
    predicates
}

/// Follows the calls from the roots, and defines each callee and its opposite.
fn define_bodies(logic: &mut Logic, syntax: &Syntax, roots: &Roots, diagnostics: &mut Diagnostics) {
    let mut unvisited = HashMap::<PredicateId, Vec<&Clause>>::default();
    for clause in &syntax.clauses {
        if !clause.body.is_empty()
            && let Some(id) = logic.predicate_of(&clause.head)
        {
            unvisited.entry(id).or_default().push(clause);
        }
    }
    let known_names: Vec<String> = logic
        .predicates
        .iter()
        .map(|predicate| predicate.name.to_plain_string())
        .filter(|name| !name.starts_with('~'))
        .collect();
    let mut pending = Vec::new();
    for id in roots.all() {
        pending.push(id);
        pending.extend(logic.opposite(id));
    }
    while let Some(id) = pending.pop() {
        let clauses = unvisited.remove(&id).unwrap_or_default();
        for (goal, literal) in clauses.into_iter().flat_map(Clause::calls) {
            let Some((name, args)) = goal.as_goal() else { continue };
            let positive = name.trim_start_matches('~');
            if let Some(known) = logic.find(&Term::atom(positive), args.len()) {
                if logic.predicates[known].is_attribute || logic.view(known).is_some() {
                    continue;
                }
            } else if is_built_in(positive, args) {
                continue;
            } else if let Some(near) = closest(positive, known_names.iter().map(String::as_str)) {
                let message = format!("no fact or head has `{positive}`");
                let warning = Diagnostic::warning(literal.span, message);
                diagnostics.push(warning.hint(format!("did you mean `{near}`?")));
            }
            pending.push(logic.define(&Term::atom(name), args.len()));
            pending.push(logic.define(&Term::atom(&opposite_name(name)), args.len()));
        }
    }
}

/// `raise/3` and `clear/1` do not count. A diagnostic rule can have no effects, so there they are
/// ordinary predicates, as in `~clear(pipe)`.
fn is_built_in(name: &str, args: &[Term]) -> bool {
    builtin(name, args, Dialect::User).is_some_and(|goal| goal.alert_name().is_none())
        || matches!(name, "assert" | "retract")
}

/// Groups the places into nets, and adds the rules that fire backward.
///
/// The predicates must be analysed and their bodies normalised first.
pub(super) fn build(logic: &mut Logic, roots: &Roots, diagnostics: &mut Diagnostics) {
    if roots.is_empty() || diagnostics.errors() > 0 {
        return;
    }
    let places = assign_places(logic, roots, diagnostics);
    add_backward_rules(logic, &places);
    analysis::classify_predicates(logic, diagnostics);
    for &id in &places {
        logic.predicates[id].recursion = Recursion::None;
    }
    if !roots.of_alerts.is_empty() {
        logic.faulty = logic.find(&Term::atom(FAULTY.name), FAULTY.arity);
    }
    warn_of_reading_state(logic, diagnostics);
}

/// Makes a net of each connected set of places. Returns all places, in ascending order.
fn assign_places(
    logic: &mut Logic,
    roots: &Roots,
    diagnostics: &mut Diagnostics,
) -> Vec<PredicateId> {
    let mut components = UnionFind::new(logic.predicates.len());
    for pair in roots.of_alerts.windows(2) {
        components.union(pair[0], pair[1]);
    }
    let mut opposites = BTreeMap::new();
    let mut pending: Vec<PredicateId> = roots.all().collect();
    while let Some(id) = pending.pop() {
        let Some(opposite) = logic.opposite(id) else { continue };
        if opposites.insert(id, opposite).is_some() {
            continue;
        }
        if let Some(error) = place_error(logic, id) {
            diagnostics.push(error);
        }
        let calls = logic.predicates[id].rules.iter().flat_map(body_calls);
        let callees = calls.map(|call| call.callee).filter(|&callee| can_be_place(logic, callee));
        for neighbour in callees.chain([opposite]) {
            components.union(id, neighbour);
            pending.push(neighbour);
        }
    }
    let mut nets = HashMap::default();
    for (&id, &opposite) in &opposites {
        let net = *nets.entry(components.find(id)).or_insert_with(|| {
            logic.nets.push(Vec::new());
            logic.nets.len() - 1
        });
        logic.nets[net].push(id);
        logic.predicates[id].place = Some(Place { net, opposite });
    }
    opposites.into_keys().collect()
}

/// An ordinary call at the top level of a rule's body.
struct BodyCall<'a> {
    /// An index into the body.
    position: usize,
    callee: PredicateId,
    args: &'a [Term],
}

fn body_calls(rule: &Rule) -> impl Iterator<Item = BodyCall<'_>> {
    rule.body.iter().enumerate().filter_map(|(position, goal)| match goal {
        Goal::Call { predicate, args, order: None } => {
            Some(BodyCall { position, callee: *predicate, args })
        }
        _ => None,
    })
}

/// The name of the first variable of the head that the body does not bind.
fn unbound_head_variable(rule: &Rule) -> Option<&str> {
    let bound = scopes::bound_by(&rule.body);
    let mut in_head = Vec::new();
    each_variable_in(&rule.head, &mut |variable| in_head.push(variable));
    let unbound = in_head.into_iter().find(|variable| !bound.contains(variable))?;
    Some(&rule.variables[unbound as usize])
}

fn can_be_place(logic: &Logic, id: PredicateId) -> bool {
    logic.opposite(id).is_some_and(|opposite| {
        place_error(logic, id).is_none() && place_error(logic, opposite).is_none()
    })
}

/// The error that says why the predicate cannot be a place, if one of its rules prevents it.
fn place_error(logic: &Logic, id: PredicateId) -> Option<Diagnostic> {
    let predicate = &logic.predicates[id];
    for rule in &predicate.rules {
        let reason = if rule.body.iter().any(|goal| goal.has_effects(logic) || goal.has_cut()) {
            "has effects or a cut".into()
        } else if let Some(variable) = unbound_head_variable(rule) {
            format!("gives `{variable}` no value")
        } else {
            continue;
        };
        let hint = format!(
            "`{}` can be known to be false, so its rules fire both ways, and only on known values",
            predicate.name.to_plain_string().trim_start_matches('~')
        );
        let error = Diagnostic::error(rule.span, format!("this diagnostic rule {reason}"));
        return Some(error.hint(hint));
    }
    None
}

/// For `a :- b, c.` adds `~b :- ~a, c.` and `~c :- ~a, b.`, each only if it binds its whole head.
fn add_backward_rules(logic: &mut Logic, places: &[PredicateId]) {
    let mut backward = Vec::new();
    for &id in places {
        let predicate = &logic.predicates[id];
        let Some(head_place) = predicate.place else { continue };
        for rule in &predicate.rules {
            for call in body_calls(rule) {
                let Some(callee_place) = logic.predicates[call.callee].place else { continue };
                let reversed = contrapositive(rule, head_place.opposite, &call);
                if unbound_head_variable(&reversed).is_none() {
                    backward.push((callee_place.opposite, reversed));
                }
            }
        }
    }
    for (id, rule) in backward {
        logic.predicates[id].rules.push(rule);
    }
}

/// The rule that concludes the opposite of `call` from the head's opposite and the other goals.
fn contrapositive(rule: &Rule, head_opposite: PredicateId, call: &BodyCall<'_>) -> Rule {
    let mut body = rule.body.clone();
    body.remove(call.position);
    body.insert(0, Goal::Call { predicate: head_opposite, args: rule.head.clone(), order: None });
    let mut reversed = Rule { head: call.args.to_vec(), body, branching: None, ..rule.clone() };
    scopes::normalise(&mut reversed, Effects::None, HeadMode::Output);
    reversed
}

/// Warns if the net that diagnoses alerts reads attributes or views, which it cannot see.
fn warn_of_reading_state(logic: &Logic, diagnostics: &mut Diagnostics) {
    let Some(place) = logic.faulty.and_then(|faulty| logic.predicates[faulty].place) else {
        return;
    };
    let calls_place = |goal: &Goal| match goal {
        Goal::Call { predicate, .. } => logic.predicates[*predicate].place.is_some(),
        _ => false,
    };
    let reads_state =
        |rule: &&Rule| rule.body.iter().any(|goal| !calls_place(goal) && goal.reads_state(logic));
    let mut rules = logic.nets[place.net].iter().flat_map(|id| &logic.predicates[*id].rules);
    if let Some(rule) = rules.find(reads_state) {
        let message = "an alert's diagnosis sees no attribute and no other instance";
        let hint = "`holds(State)` and `~holds(State)` read the instance's own states";
        diagnostics.push(Diagnostic::warning(rule.span, message).hint(hint));
    }
}
