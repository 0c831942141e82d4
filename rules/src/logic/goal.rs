//! Goals, which are what the body of a clause is made of, and ways to traverse them.

use super::{ATTRIBUTE_ARITY, Logic, PredicateId};
use crate::condition::Comparison;
use crate::term::{Arithmetic, Term};

/// One step of a rule's body.
#[derive(Debug, Clone)]
pub enum Goal {
    /// Calls a predicate.
    Call {
        /// The predicate to call.
        predicate: PredicateId,
        /// Its arguments.
        args: Vec<Term>,
        /// Which clauses to try, as in `p<2,1>(…)` but counted from 0. It is empty for `p<>(…)`.
        order: Option<Vec<usize>>,
    },
    /// Sets an attribute of a vertex.
    Assign {
        /// The attribute to set.
        attribute: PredicateId,
        /// The vertex that has the attribute.
        vertex: Term,
        /// The new value.
        value: Term,
    },
    /// Removes the value of an attribute.
    Retract {
        /// The attribute to clear.
        attribute: PredicateId,
        /// The vertex that has the attribute.
        vertex: Term,
        /// A pattern for the value to remove.
        value: Term,
    },
    /// `a = b`
    Unify(Term, Term),
    /// A comparison such as `a < b`.
    Compare(Comparison, Expression, Expression),
    /// `Result is Expression`
    Is(Term, Expression),
    /// `member(Item, List)`
    Member(Term, Term),
    /// Negation as failure: succeeds if the scope has no solution.
    Not(Scope),
    /// `aggregate_all/3`, over the distinct solutions of a scope.
    Aggregate {
        /// The aggregate function.
        fold: Aggregation,
        /// What is aggregated. It is evaluated for each solution.
        value: Expression,
        /// The goals that give the solutions.
        over: Scope,
        /// The term that is unified with the aggregate.
        result: Term,
    },
    /// A call through a relation variable, `R(a, X)`. It matches the facts of every predicate with
    /// this many arguments.
    Relation {
        /// The variable that stands for the predicate's name.
        name: Term,
        /// The arguments.
        args: Vec<Term>,
    },
    /// A goal with its sub-query, or goals in brackets. It finishes before what follows begins.
    Group(Scope),
    /// `left | rest`: a conjunction whose two sides may run in parallel.
    Both(Scope, Scope),
    /// `!`
    Cut,
    /// Performs a side effect. It always succeeds, once its arguments are ground.
    Act(Action, Vec<Term>),
    /// Reads the engine's state about the first term, and unifies the answer with the second.
    Probe(ReadBuiltin, Term, Term),
}

/// Goals whose solutions differ only in the variables that the rest of the clause can see.
#[derive(Debug, Clone)]
pub struct Scope {
    /// The goals that must all succeed.
    pub goals: Vec<Goal>,
    /// The variables that also occur outside these goals. For `not` and an aggregate, these are the
    /// variables that get their values outside, and all others are local.
    pub shared: Vec<Term>,
}

impl Scope {
    /// `shared` is filled in once the whole clause is known.
    pub(super) fn of(goals: Vec<Goal>) -> Self {
        Self { goals, shared: Vec::new() }
    }
}

/// An aggregate function of `aggregate_all/3`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Aggregation {
    /// `count`
    Count,
    /// `sum(X)`
    Sum,
    /// `min(X)`
    Min,
    /// `max(X)`
    Max,
    /// `avg(X)`
    Average,
}

/// An arithmetic expression in a clause.
#[derive(Debug, Clone)]
pub enum Expression {
    /// A constant, a variable, or any other term that is not a function call.
    Term(Term),
    /// A function with its operands.
    Apply(Function, Vec<Expression>),
}

/// An arithmetic function in a clause.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Function {
    /// `+`, `-`, `*` or `/`.
    Arithmetic(Arithmetic),
    /// `//`, rounding towards zero.
    Quotient,
    /// `mod`. The result has the sign of the divisor.
    Modulo,
    /// `-X`
    Negate,
    /// `abs(X)`
    Abs,
    /// `round(X)`
    Round,
    /// `min(X, Y)`
    Min,
    /// `max(X, Y)`
    Max,
}

/// A built-in with a side effect.
///
/// Users can call the first three, and have forms of their own for [`Action::Raise`] and
/// [`Action::Resolve`]. The others are for the library: see `library/README.md`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Action {
    /// `after(Seconds, Goal)` sets a timer.
    After,
    /// `cancel(Goal)` cancels a timer.
    Cancel,
    /// `alert(Name, Part)` raises an alert from a user's clause.
    Alert,
    /// `later(Stage)` runs a stage once, later in the handling of this message.
    Later,
    /// `mark(Marker)` sets a flag that lasts for this message.
    Mark,
    /// `suspect(Part)` adds a suspect to the next alert.
    Suspect,
    /// `evidence(Micros, Signal, Topic)` adds evidence to the next alert.
    Evidence,
    /// `raise(Vertex, Alert)` fires the vertex's alert, unless it is firing already.
    /// In a user's clause, it is `raise(Name, Severity, Part)`.
    Raise,
    /// `report(Alert)` emits an alert that occurs once and is never resolved.
    Report,
    /// `resolve(Vertex, Reason)` resolves the vertex's alert, if it is firing.
    /// In a user's clause, it is `clear(Name)`.
    Resolve,
    /// `forget` removes the instance.
    Forget,
    /// `show(List)` emits one row of a view.
    Show,
    /// `tally(Vertex)` counts a run of a script, or a derived state turning true.
    Tally,
}

/// A built-in with which the library reads the engine's state: see `library/README.md`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ReadBuiltin {
    /// `marked(Marker)`: whether [`Action::Mark`] has set the flag during this message.
    Marked,
    /// `pending(Goal)`: whether the goal's timer is set.
    Pending,
    /// `quiet`: whether the message is retained, or the instance is initialising.
    Quiet,
    /// `listed`: whether the instance is in its unit's `keys`.
    Listed,
    /// `alerting`: whether the instance has a firing alert.
    Alerting,
    /// `clock(Micros)`: the engine's time.
    Clock,
    /// `watched_since(Micros)`: when the last outage of the feed ended.
    WatchedSince,
    /// `topic(Topic)`: the topic of the message.
    Topic,
}

impl Goal {
    /// Visits this goal and then those inside it.
    pub fn walk<'a>(&'a self, visit: &mut impl FnMut(&'a Goal)) {
        visit(self);
        match self {
            Goal::Not(scope) | Goal::Group(scope) | Goal::Aggregate { over: scope, .. } => {
                for goal in &scope.goals {
                    goal.walk(visit);
                }
            }
            Goal::Both(left, right) => {
                for goal in left.goals.iter().chain(&right.goals) {
                    goal.walk(visit);
                }
            }
            Goal::Call { .. }
            | Goal::Assign { .. }
            | Goal::Retract { .. }
            | Goal::Unify(..)
            | Goal::Compare(..)
            | Goal::Is(..)
            | Goal::Member(..)
            | Goal::Relation { .. }
            | Goal::Cut
            | Goal::Act(..)
            | Goal::Probe(..) => {}
        }
    }

    /// Whether this goal, or one inside it, meets the condition.
    pub fn contains(&self, mut is_wanted: impl FnMut(&Goal) -> bool) -> bool {
        let mut found = false;
        self.walk(&mut |goal| found |= is_wanted(goal));
        found
    }

    /// Whether it can assign, set a timer or raise an alert, directly or through a call.
    pub fn has_effects(&self, logic: &Logic) -> bool {
        self.contains(|goal| match goal {
            Goal::Assign { .. } | Goal::Retract { .. } | Goal::Act(..) => true,
            Goal::Call { predicate, .. } => logic.predicates[*predicate].has_effects,
            _ => false,
        })
    }

    /// Whether its answers can change over time.
    pub fn reads_state(&self, logic: &Logic) -> bool {
        self.contains(|goal| match goal {
            Goal::Probe(..) => true,
            // A relation variable of this arity ranges over the attributes too.
            Goal::Relation { args, .. } => args.len() == ATTRIBUTE_ARITY,
            Goal::Call { predicate, .. } => logic.predicates[*predicate].reads_state,
            _ => false,
        })
    }

    /// Whether it is a cut or contains one. The rules that it calls do not count.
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

    /// Visits the variables that this goal can bind, without those of the goals inside it.
    pub fn each_given_variable(&self, visit: &mut impl FnMut(u32)) {
        match self {
            Goal::Call { args, .. } => each_variable_in(args, visit),
            Goal::Relation { name, args } => {
                each_variable_in(args, visit);
                name.each_variable(visit);
            }
            Goal::Unify(left, right) => {
                left.each_variable(visit);
                right.each_variable(visit);
            }
            Goal::Is(result, _)
            | Goal::Member(result, _)
            | Goal::Probe(_, _, result)
            | Goal::Retract { value: result, .. }
            | Goal::Aggregate { result, .. } => result.each_variable(visit),
            Goal::Assign { .. }
            | Goal::Compare(..)
            | Goal::Not(_)
            | Goal::Group(_)
            | Goal::Both(..)
            | Goal::Cut
            | Goal::Act(..) => {}
        }
    }

    /// Visits the variables that must be bound for this goal, without those of the goals inside it.
    pub fn each_needed_variable(&self, visit: &mut impl FnMut(u32)) {
        match self {
            Goal::Act(_, args) => each_variable_in(args, visit),
            Goal::Assign { vertex, value, .. } => {
                vertex.each_variable(visit);
                value.each_variable(visit);
            }
            Goal::Compare(_, left, right) => {
                left.each_variable(visit);
                right.each_variable(visit);
            }
            Goal::Is(_, value) | Goal::Aggregate { value, .. } => value.each_variable(visit),
            Goal::Member(_, term)
            | Goal::Probe(_, term, _)
            | Goal::Retract { vertex: term, .. } => term.each_variable(visit),
            Goal::Call { .. }
            | Goal::Unify(..)
            | Goal::Not(_)
            | Goal::Relation { .. }
            | Goal::Group(_)
            | Goal::Both(..)
            | Goal::Cut => {}
        }
    }
}

impl Expression {
    /// Visits each occurrence of a variable, from left to right.
    pub fn each_variable(&self, visit: &mut impl FnMut(u32)) {
        match self {
            Expression::Term(term) => term.each_variable(visit),
            Expression::Apply(_, operands) => {
                for operand in operands {
                    operand.each_variable(visit);
                }
            }
        }
    }
}

/// Visits each occurrence of a variable in the terms, from left to right.
pub(super) fn each_variable_in(terms: &[Term], visit: &mut impl FnMut(u32)) {
    for term in terms {
        term.each_variable(visit);
    }
}
