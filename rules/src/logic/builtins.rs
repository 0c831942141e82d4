//! The built-in predicates and arithmetic functions, by name and arity.

use super::goal::{Action, Aggregation, Expression, Function, Goal, ReadBuiltin, Scope};
use crate::condition::Comparison;
use crate::term::{Arithmetic, Term};

/// Whose clauses are being compiled, which decides the built-ins that they can call.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Dialect {
    User,
    /// The library can also call the engine's primitives.
    Library,
}

/// The built-ins that "did you mean" can suggest.
pub(super) const NAMES: [&str; 9] =
    ["aggregate_all", "after", "cancel", "alert", "raise", "clear", "assert", "retract", "member"];

/// The goal for `name(args…)`, if that is a built-in of the dialect.
pub(super) fn builtin(name: &str, args: &[Term], dialect: Dialect) -> Option<Goal> {
    let act = |action| Goal::Act(action, args.to_vec());
    if let [left, right] = args
        && let Some(comparison) = Comparison::from_symbol(name)
    {
        return Some(Goal::Compare(comparison, expression(left), expression(right)));
    }
    // `+(A, B, Sum)` means `Sum is A + B`.
    if let [left, right, result] = args
        && let Some(function @ Function::Arithmetic(_)) = function(name, 2)
    {
        return Some(Goal::Is(
            result.clone(),
            Expression::Apply(function, vec![expression(left), expression(right)]),
        ));
    }
    Some(match (name, args) {
        ("true", []) => Goal::Group(Scope::of(Vec::new())),
        ("fail" | "false", []) => Goal::Not(Scope::of(Vec::new())),
        ("=", [left, right]) => Goal::Unify(left.clone(), right.clone()),
        ("is", [result, value]) => Goal::Is(result.clone(), expression(value)),
        ("member", [item, list]) => Goal::Member(item.clone(), list.clone()),
        ("after", [_, _]) => act(Action::After),
        ("cancel", [_]) => act(Action::Cancel),
        ("alert", [_, _]) => act(Action::Alert),
        _ if dialect == Dialect::Library => return primitive(name, args),
        ("raise", [_, _, _]) => act(Action::Raise),
        ("clear", [_]) => act(Action::Resolve),
        _ => return None,
    })
}

/// The built-ins that only the library can call.
fn primitive(name: &str, args: &[Term]) -> Option<Goal> {
    let act = |action| Goal::Act(action, args.to_vec());
    // `true` fills in for a subject or a result that the built-in does not have.
    let filler = || Term::atom("true");
    let test = |builtin, subject| Goal::Probe(builtin, subject, filler());
    let read = |builtin, result: &Term| Goal::Probe(builtin, filler(), result.clone());
    Some(match (name, args) {
        ("later", [_]) => act(Action::Later),
        ("mark", [_]) => act(Action::Mark),
        ("suspect", [_]) => act(Action::Suspect),
        ("evidence", [_, _, _]) => act(Action::Evidence),
        ("raise", [_, _]) => act(Action::Raise),
        ("report", [_]) => act(Action::Report),
        ("resolve", [_, _]) => act(Action::Resolve),
        ("show", [_]) => act(Action::Show),
        ("tally", [_]) => act(Action::Tally),
        ("forget", []) => act(Action::Forget),
        ("marked", [mark]) => test(ReadBuiltin::Marked, mark.clone()),
        ("pending", [goal]) => test(ReadBuiltin::Pending, goal.clone()),
        ("quiet", []) => test(ReadBuiltin::Quiet, filler()),
        ("listed", []) => test(ReadBuiltin::Listed, filler()),
        ("alerting", []) => test(ReadBuiltin::Alerting, filler()),
        ("clock", [micros]) => read(ReadBuiltin::Clock, micros),
        ("watched_since", [micros]) => read(ReadBuiltin::WatchedSince, micros),
        ("topic", [topic]) => read(ReadBuiltin::Topic, topic),
        _ => return None,
    })
}

/// Parses the first argument of `aggregate_all/3`, such as `sum(X)`.
pub(super) fn aggregation(term: &Term) -> Option<(Aggregation, Expression)> {
    let (aggregation, value) = match term.as_goal()? {
        ("count", []) => (Aggregation::Count, &Term::Int(1)),
        ("sum", [value]) => (Aggregation::Sum, value),
        ("min", [value]) => (Aggregation::Min, value),
        ("max", [value]) => (Aggregation::Max, value),
        ("avg", [value]) => (Aggregation::Average, value),
        _ => return None,
    };
    Some((aggregation, expression(value)))
}

fn expression(term: &Term) -> Expression {
    match term.as_goal().and_then(|(name, args)| function(name, args.len())) {
        Some(function) => Expression::Apply(function, term.args().iter().map(expression).collect()),
        None => Expression::Term(term.clone()),
    }
}

fn function(name: &str, arity: usize) -> Option<Function> {
    Some(match (name, arity) {
        ("+", 2) => Function::Arithmetic(Arithmetic::Add),
        ("-", 2) => Function::Arithmetic(Arithmetic::Subtract),
        ("*", 2) => Function::Arithmetic(Arithmetic::Multiply),
        ("/", 2) => Function::Arithmetic(Arithmetic::Divide),
        ("//", 2) => Function::Quotient,
        ("mod", 2) => Function::Modulo,
        ("-", 1) => Function::Negate,
        ("abs", 1) => Function::Abs,
        ("round", 1) => Function::Round,
        ("min", 2) => Function::Min,
        ("max", 2) => Function::Max,
        _ => return None,
    })
}
