//! The predicates that need no clauses.

use super::goal::{Action, Aggregation, Expression, Function, Goal, ReadBuiltin, Scope};
use super::lower::Dialect;
use crate::condition::{Arithmetic, Comparison};
use crate::term::Term;

/// For "did you mean".
pub(super) const NAMES: [&str; 7] =
    ["aggregate_all", "after", "cancel", "alert", "assert", "retract", "member"];

pub(super) fn builtin(name: &str, args: &[Term], dialect: Dialect) -> Option<Goal> {
    let act = |action| Goal::Act(action, args.to_vec());
    if let ([left, right], Some(comparison)) = (args, Comparison::from_symbol(name)) {
        return Some(Goal::Compare(comparison, expression(left), expression(right)));
    }
    if let ([left, right, result], Some(function @ Function::Arithmetic(_))) =
        (args, function(name, 2))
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
        _ => return None,
    })
}

fn primitive(name: &str, args: &[Term]) -> Option<Goal> {
    let act = |action| Goal::Act(action, args.to_vec());
    let yes = Term::atom("true");
    Some(match (name, args) {
        ("later", [_]) => act(Action::Later),
        ("mark", [_]) => act(Action::Mark),
        ("suspect", [_]) => act(Action::Suspect),
        ("evidence", [_, _, _]) => act(Action::Evidence),
        ("raise", [_, _]) => act(Action::Raise),
        ("report", [_]) => act(Action::Report),
        ("resolve", [_]) => act(Action::Resolve),
        ("show", [_]) => act(Action::Show),
        ("tally", [_]) => act(Action::Tally),
        ("forget", []) => act(Action::Forget),
        ("marked", [mark]) => Goal::Probe(ReadBuiltin::Marked, mark.clone(), yes),
        ("pending", [goal]) => Goal::Probe(ReadBuiltin::Pending, goal.clone(), yes),
        ("quiet", []) => Goal::Probe(ReadBuiltin::Quiet, yes.clone(), yes),
        ("listed", []) => Goal::Probe(ReadBuiltin::Listed, yes.clone(), yes),
        ("alerting", []) => Goal::Probe(ReadBuiltin::Alerting, yes.clone(), yes),
        ("clock", [micros]) => Goal::Probe(ReadBuiltin::Clock, yes, micros.clone()),
        ("watched_since", [micros]) => Goal::Probe(ReadBuiltin::WatchedSince, yes, micros.clone()),
        ("topic", [topic]) => Goal::Probe(ReadBuiltin::Topic, yes, topic.clone()),
        _ => return None,
    })
}

/// What `aggregate_all` is asked for.
pub(super) fn fold(wanted: &Term) -> Option<(Aggregation, Expression)> {
    let (fold, value) = match wanted.as_goal()? {
        ("count", []) => (Aggregation::Count, &Term::Int(1)),
        ("sum", [value]) => (Aggregation::Sum, value),
        ("min", [value]) => (Aggregation::Min, value),
        ("max", [value]) => (Aggregation::Max, value),
        ("avg", [value]) => (Aggregation::Average, value),
        _ => return None,
    };
    Some((fold, expression(value)))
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
