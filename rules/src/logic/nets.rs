//! Diagnostic rules as Petri nets, after Bhattacharya, Konar and Mandal (3.4 and 3.5).
//!
//! A predicate that can be known to be false is a place, and so is its opposite, `~name`. A rule for a
//! place is a transition. It gets a copy for each place in its body, which fires it backward.

use foldhash::{HashMap, HashSet};
use petgraph::unionfind::UnionFind;

use super::builtins::builtin;
use super::{Dialect, Goal, Logic, Place, PredicateId, Recursion, Rule, analysis, scopes};
use crate::diagnostic::{Diagnostic, Diagnostics};
use crate::syntax::ast::{Clause, Literal, Syntax};
use crate::term::Term;

/// What the diagnosis of an alert concludes.
const FAULTY: (&str, usize) = ("faulty", 1);
/// What it is given.
const OBSERVED: [(&str, usize); 4] = [("holds", 1), ("raised", 1), ("signal", 1), ("about", 2)];

/// `~p` for `p`, and `p` for `~p`.
pub(crate) fn opposite_name(name: &str) -> String {
    name.strip_prefix('~').map_or_else(|| format!("~{name}"), String::from)
}

fn is_denial(goal: &Term) -> bool {
    goal.as_goal().is_some_and(|(name, _)| name.starts_with('~'))
}

fn is_of(goal: &Term, (wanted, arity): (&str, usize)) -> bool {
    goal.as_goal()
        .is_some_and(|(name, args)| name.trim_start_matches('~') == wanted && args.len() == arity)
}

/// The predicates that have to be places.
#[derive(Default)]
pub(super) struct Seeds {
    written: Vec<PredicateId>,
    /// `faulty` first. Empty if the rules do not diagnose alerts.
    of_alerts: Vec<PredicateId>,
}

/// Defines both sides of all that a diagnostic rule can reach. Backward, a rule defines its body.
pub(super) fn define(logic: &mut Logic, syntax: &Syntax, diagnostics: &mut Diagnostics) -> Seeds {
    let mut both_sides = |goal: &Term| {
        let (name, args) = goal.as_goal()?;
        logic.define(&Term::atom(&opposite_name(name)), args.len());
        Some(logic.define(&Term::atom(name), args.len()))
    };
    let is_diagnostic =
        |clause: &&Clause| is_denial(&clause.head) || !clause.alternatives.is_empty();
    let heads = || syntax.clauses.iter().filter(is_diagnostic).flat_map(Clause::heads);
    let goals =
        || syntax.clauses.iter().flat_map(|it| it.heads().chain(it.calls().map(|(goal, _)| goal)));
    let mention = |predicate| goals().find(|goal| is_of(goal, predicate));
    let diagnoses = heads().any(|head| is_of(head, FAULTY))
        || OBSERVED[..2].iter().any(|observed| mention(*observed).is_some());
    let of_alerts = mention(FAULTY).filter(|_| diagnoses).into_iter();
    let of_alerts = of_alerts
        .flat_map(|faulty| [faulty].into_iter().chain(OBSERVED.into_iter().filter_map(mention)));
    let seeds = Seeds {
        written: heads().filter_map(&mut both_sides).collect(),
        of_alerts: of_alerts.filter_map(&mut both_sides).collect(),
    };
    if !seeds.is_empty() {
        define_bodies(logic, syntax, &seeds, diagnostics);
    }
    seeds
}

impl Seeds {
    fn all(&self) -> impl Iterator<Item = PredicateId> {
        self.written.iter().chain(&self.of_alerts).copied()
    }

    fn is_empty(&self) -> bool {
        self.all().next().is_none()
    }
}

fn define_bodies(logic: &mut Logic, syntax: &Syntax, seeds: &Seeds, diagnostics: &mut Diagnostics) {
    let mut rules_of = HashMap::<_, Vec<&Clause>>::default();
    for clause in syntax.clauses.iter().filter(|clause| !clause.body.is_empty()) {
        rules_of.entry(logic.predicate_of(&clause.head)).or_default().push(clause);
    }
    let written = Vec::from_iter(logic.predicates.iter().map(|it| it.name.to_plain_string()));
    let mut pending = Vec::from_iter(seeds.all().flat_map(|id| [Some(id), logic.opposite(id)]));
    while let Some(id) = pending.pop() {
        for (goal, Literal { span, .. }) in
            rules_of.remove(&id).into_iter().flatten().flat_map(Clause::calls)
        {
            let Some((name, args)) = goal.as_goal() else { continue };
            let plain = name.trim_start_matches('~');
            match logic.find(&Term::atom(plain), args.len()).map(|id| &logic.predicates[id]) {
                Some(known) if known.is_attribute || known.view.is_some() => continue,
                None if builtin(plain, args, Dialect::User).is_some()
                    || ["assert", "retract"].contains(&plain) =>
                {
                    continue;
                }
                None if let Some(near) = crate::closest(
                    plain,
                    written.iter().map(String::as_str).filter(|it| !it.starts_with('~')),
                ) =>
                {
                    let warning =
                        Diagnostic::warning(*span, format!("no fact or head has `{plain}`"));
                    diagnostics.push(warning.hint(format!("did you mean `{near}`?")));
                }
                _ => {}
            }
            let sides = [name.into(), opposite_name(name)];
            pending.extend(
                sides.map(|side: String| Some(logic.define(&Term::atom(&side), args.len()))),
            );
        }
    }
}

/// After the analysis, and with the bodies arranged.
pub(super) fn build(logic: &mut Logic, seeds: &Seeds, diagnostics: &mut Diagnostics) {
    if seeds.is_empty() || diagnostics.errors() > 0 {
        return;
    }
    let (mut groups, mut places) = (UnionFind::new(logic.predicates.len()), Vec::new());
    seeds.of_alerts.windows(2).for_each(|pair| _ = groups.union(pair[0], pair[1]));
    let (mut pending, mut is_seen) = (Vec::from_iter(seeds.all()), HashSet::default());
    while let Some(id) = pending.pop() {
        let Some(opposite) = logic.opposite(id).filter(|_| is_seen.insert(id)) else { continue };
        if let Some(error) = unfit(logic, id) {
            diagnostics.push(error);
        }
        places.push((id, opposite));
        let is_fit = |id: &PredicateId| {
            logic
                .opposite(*id)
                .is_some_and(|other| unfit(logic, *id).or_else(|| unfit(logic, other)).is_none())
        };
        let callees =
            logic.predicates[id].rules.iter().flat_map(calls).map(|(_, callee, _)| callee);
        for other in callees.filter(is_fit).chain([opposite]) {
            groups.union(id, other);
            pending.push(other);
        }
    }
    places.sort_unstable();
    let mut nets = HashMap::default();
    for &(id, opposite) in &places {
        let net = *nets.entry(groups.find(id)).or_insert_with(|| {
            logic.nets.push(Vec::new());
            logic.nets.len() - 1
        });
        logic.nets[net].push(id);
        logic.predicates[id].place = Some(Place { net, opposite });
    }
    let rules = places.iter().flat_map(|(id, opposite)| {
        logic.predicates[*id].rules.iter().map(move |rule| (*opposite, rule))
    });
    let backward = Vec::from_iter(rules.flat_map(|(denial, rule)| backward(logic, denial, rule)));
    backward.into_iter().for_each(|(place, rule)| logic.predicates[place].rules.push(rule));
    analysis::relate(logic, diagnostics);
    places.iter().for_each(|(id, _)| logic.predicates[*id].recursion = Recursion::None);
    logic.faulty =
        seeds.of_alerts.first().and_then(|_| logic.find(&Term::atom(FAULTY.0), FAULTY.1));
    warn_of_state(logic, diagnostics);
}

/// Each with its position in the body.
fn calls(rule: &Rule) -> impl Iterator<Item = (usize, PredicateId, &[Term])> {
    rule.body.iter().enumerate().filter_map(|(position, goal)| match goal {
        Goal::Call { predicate, args, order: None } => Some((position, *predicate, &args[..])),
        _ => None,
    })
}

/// A variable of the head that the body gives no value.
fn open_variable(rule: &Rule) -> Option<&str> {
    let (given, mut open) = (scopes::given_by(&rule.body), None);
    for arg in &rule.head {
        arg.each_variable(&mut |variable| {
            open = open.or(Some(variable).filter(|it| !given.contains(it)))
        });
    }
    open.map(|variable| rule.variables[variable as usize].as_str())
}

/// Why the predicate cannot be a place.
fn unfit(logic: &Logic, id: PredicateId) -> Option<Diagnostic> {
    logic.predicates[id].rules.iter().find_map(|rule| {
        let name = logic.predicates[id].name.to_plain_string();
        let why = match open_variable(rule) {
            _ if rule.body.iter().any(|goal| goal.has_effects(logic) || goal.has_cut()) => {
                "has effects or a cut".into()
            }
            Some(variable) => format!("gives `{variable}` no value"),
            None => return None,
        };
        let error = Diagnostic::error(rule.span, format!("this diagnostic rule {why}"));
        Some(error.hint(format!(
            "`{}` can be known to be false, so its rules fire both ways, and only on known values",
            name.trim_start_matches('~')
        )))
    })
}

/// From `a :- b, c.`, `~b :- ~a, c.` and `~c :- ~a, b.`, each if the rest gives all its variables.
fn backward(logic: &Logic, denial: PredicateId, rule: &Rule) -> Vec<(PredicateId, Rule)> {
    let turned = |(position, callee, args): (usize, PredicateId, &[Term])| {
        let concluded = logic.predicates[callee].place?.opposite;
        let mut body = rule.body.clone();
        body.remove(position);
        body.insert(0, Goal::Call { predicate: denial, args: rule.head.clone(), order: None });
        let mut rule = Rule { head: args.to_vec(), body, branching: None, ..rule.clone() };
        scopes::arrange(&mut rule, false, true);
        open_variable(&rule).is_none().then_some((concluded, rule))
    };
    calls(rule).filter_map(turned).collect()
}

fn warn_of_state(logic: &Logic, diagnostics: &mut Diagnostics) {
    let Some(place) = logic.faulty.and_then(|faulty| logic.predicates[faulty].place) else {
        return;
    };
    let is_outside = |goal: &Goal| !matches!(goal, Goal::Call { predicate, .. } if logic.predicates[*predicate].place.is_some());
    let reads_state =
        |rule: &&Rule| rule.body.iter().any(|goal| is_outside(goal) && goal.reads_state(logic));
    let mut rules = logic.nets[place.net].iter().flat_map(|id| &logic.predicates[*id].rules);
    if let Some(rule) = rules.find(reads_state) {
        let warning = Diagnostic::warning(
            rule.span,
            "an alert's diagnosis sees no attribute and no other instance",
        );
        diagnostics.push(
            warning.hint("`holds(State)` and `~holds(State)` read the instance's own states"),
        );
    }
}
