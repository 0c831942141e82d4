//! What the body of a clause is made of.

use super::{Logic, PredicateId};
use crate::condition::{Arithmetic, Comparison};
use crate::term::Term;

#[derive(Debug, Clone)]
pub enum Goal {
    /// `order` is the `<2,1>`, counted from 0, and is empty for `<>`.
    Call {
        predicate: PredicateId,
        args: Vec<Term>,
        order: Option<Vec<usize>>,
    },
    Assign {
        attribute: PredicateId,
        vertex: Term,
        value: Term,
    },
    Retract {
        attribute: PredicateId,
        vertex: Term,
        value: Term,
    },
    Unify(Term, Term),
    Compare(Comparison, Expression, Expression),
    Is(Term, Expression),
    Member(Term, Term),
    Not(Scope),
    /// Folds `value` over the distinct solutions of the scope.
    Aggregate {
        fold: Aggregation,
        value: Expression,
        over: Scope,
        result: Term,
    },
    /// The facts of every predicate with this many arguments.
    Relation {
        name: Term,
        args: Vec<Term>,
    },
    /// A goal with its sub-query, or goals in brackets. It finishes before what follows begins.
    Group(Scope),
    /// `left | rest`
    Both(Scope, Scope),
    Cut,
    /// Always succeeds, once its arguments are ground.
    Act(Action, Vec<Term>),
    /// Unifies the last term with what the probe says of the subject before it.
    Probe(ReadBuiltin, Term, Term),
}

/// Goals whose solutions differ only in the variables that the rest of the clause can see.
#[derive(Debug, Clone)]
pub struct Scope {
    pub goals: Vec<Goal>,
    /// The variables that also occur outside these goals. For `not` and an aggregate, those that
    /// get their values outside; the others are their own.
    pub shared: Vec<Term>,
}

impl Scope {
    /// `shared` is filled in once the whole clause is known.
    pub(super) fn of(goals: Vec<Goal>) -> Self {
        Self { goals, shared: Vec::new() }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Aggregation {
    Count,
    Sum,
    Min,
    Max,
    Average,
}

#[derive(Debug, Clone)]
pub enum Expression {
    Term(Term),
    Apply(Function, Vec<Expression>),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Function {
    Arithmetic(Arithmetic),
    /// `//`, rounding towards zero.
    Quotient,
    /// With the sign of the divisor.
    Modulo,
    Negate,
    Abs,
    Round,
    Min,
    Max,
}

/// The first three are open to users. The rest are the library's: see `library/README.md`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Action {
    After,
    Cancel,
    Alert,
    Later,
    Mark,
    Suspect,
    Evidence,
    Raise,
    Report,
    Resolve,
    Forget,
    Show,
    Tally,
}

/// What the library can ask the engine: see `library/README.md`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ReadBuiltin {
    Marked,
    Pending,
    Quiet,
    Listed,
    Alerting,
    Clock,
    WatchedSince,
    Topic,
}

impl Goal {
    /// Visits this goal and then those inside it.
    pub fn walk<'a>(&'a self, visit: &mut impl FnMut(&'a Goal)) {
        visit(self);
        match self {
            Goal::Not(scope) | Goal::Group(scope) | Goal::Aggregate { over: scope, .. } => {
                scope.goals.iter().for_each(|goal| goal.walk(visit))
            }
            Goal::Both(left, right) => {
                left.goals.iter().chain(&right.goals).for_each(|goal| goal.walk(visit))
            }
            _ => {}
        }
    }

    pub fn contains(&self, mut is_wanted: impl FnMut(&Goal) -> bool) -> bool {
        let mut found = false;
        self.walk(&mut |goal| found |= is_wanted(goal));
        found
    }

    pub fn has_effects(&self, logic: &Logic) -> bool {
        self.contains(|goal| match goal {
            Goal::Assign { .. } | Goal::Retract { .. } | Goal::Act(..) => true,
            Goal::Call { predicate, .. } => logic.predicates[*predicate].has_effects,
            _ => false,
        })
    }

    pub fn reads_state(&self, logic: &Logic) -> bool {
        self.contains(|goal| match goal {
            Goal::Probe(..) => true,
            Goal::Relation { args, .. } => args.len() == 2,
            Goal::Call { predicate, .. } => logic.predicates[*predicate].reads_state,
            _ => false,
        })
    }

    pub fn has_cut(&self) -> bool {
        self.contains(|goal| matches!(goal, Goal::Cut))
    }

    /// Whether it does arithmetic or takes a list apart, which can end a query with an error.
    pub fn computes(&self, logic: &Logic) -> bool {
        self.contains(|goal| match goal {
            Goal::Is(..) | Goal::Member(..) => true,
            Goal::Aggregate { fold, .. } => *fold != Aggregation::Count,
            Goal::Compare(_, a, b) => !matches!((a, b), (Expression::Term(_), Expression::Term(_))),
            Goal::Call { predicate, .. } => logic.predicates[*predicate].computes,
            _ => false,
        })
    }

    /// Visits each occurrence of a variable, in this goal and those inside it.
    pub fn each_variable(&self, visit: &mut impl FnMut(u32)) {
        self.walk(&mut |goal| {
            goal.each_needed_variable(visit);
            goal.each_given_variable(visit);
        });
    }

    /// The variables that this goal itself can give values to.
    pub fn each_given_variable(&self, visit: &mut impl FnMut(u32)) {
        let (several, more): (&[Term], &[&Term]) = match self {
            Goal::Call { args, .. } => (args, &[]),
            Goal::Relation { name, args } => (args, &[name]),
            Goal::Unify(a, b) => (&[], &[a, b]),
            Goal::Is(result, _)
            | Goal::Member(result, _)
            | Goal::Probe(_, _, result)
            | Goal::Retract { value: result, .. }
            | Goal::Aggregate { result, .. } => (&[], &[result]),
            _ => return,
        };
        several.iter().chain(more.iter().copied()).for_each(|term| term.each_variable(visit));
    }

    /// The variables that must have values when this goal itself uses them.
    pub fn each_needed_variable(&self, visit: &mut impl FnMut(u32)) {
        match self {
            Goal::Act(_, args) => args.iter().for_each(|arg| arg.each_variable(visit)),
            Goal::Assign { vertex, value, .. } => {
                [vertex, value].iter().for_each(|term| term.each_variable(visit))
            }
            Goal::Compare(_, a, b) => [a, b].iter().for_each(|side| side.each_variable(visit)),
            Goal::Is(_, value) | Goal::Aggregate { value, .. } => value.each_variable(visit),
            Goal::Member(_, term)
            | Goal::Probe(_, term, _)
            | Goal::Retract { vertex: term, .. } => term.each_variable(visit),
            _ => {}
        }
    }
}

impl Expression {
    pub fn each_variable(&self, visit: &mut impl FnMut(u32)) {
        match self {
            Expression::Term(term) => term.each_variable(visit),
            Expression::Apply(_, operands) => {
                operands.iter().for_each(|operand| operand.each_variable(visit))
            }
        }
    }
}
