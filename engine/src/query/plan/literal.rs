//! The planner's intermediate representation: a clause's body as a flat list of literals, which
//! can be put in any order.

use std::collections::BTreeSet;
use std::sync::Arc;

use knomes_rules::{Aggregation, Comparison, Expression, PredicateId, Term};

use crate::query::graph::Relation;

/// A set of variables, by their numbers.
pub(super) type VariableIds = BTreeSet<u32>;

/// A predicate and the index of one of its rules. `None` stands for the query itself.
pub(crate) type ClauseOrigin = Option<(PredicateId, usize)>;

/// One clause with its own variables, which are numbered from 0.
pub(super) struct FlatBody {
    pub head: Vec<Term>,
    pub literals: Vec<FlatLiteral>,
    /// The name of each variable.
    pub names: Vec<String>,
    pub origin: ClauseOrigin,
}

/// One goal of a body.
#[derive(Clone)]
pub(super) struct FlatLiteral {
    pub kind: FlatKind,
    pub origin: ClauseOrigin,
    /// The variables that it can share with the rest of the body.
    pub variables: VariableIds,
    /// Whether it can end the query with an error. If so, it must not move before a goal that may
    /// be its guard.
    pub computes: bool,
}

/// The kinds of goal that can be planned.
#[derive(Clone)]
pub(super) enum FlatKind {
    /// A call of a predicate that has only facts.
    Facts(EdgePattern),
    /// A call of a predicate whose rules were not unfolded.
    Call {
        predicate: PredicateId,
        name: Term,
        args: Vec<Term>,
    },
    Unify(Term, Term),
    Compare(Comparison, Expression, Expression),
    Is(Term, Expression),
    Member(Term, Term),
    Not(Vec<FlatLiteral>),
    Aggregate(FlatAggregate),
}

/// Arguments to match against the rows of a relation.
#[derive(Clone)]
pub(super) struct EdgePattern {
    pub name: Term,
    pub relation: Arc<Relation>,
    pub args: Vec<Term>,
}

/// An `aggregate_all` goal.
#[derive(Clone)]
pub(super) struct FlatAggregate {
    pub function: Aggregation,
    pub value: Expression,
    pub body: Vec<FlatLiteral>,
    /// The variables that get their values outside the aggregate.
    pub inputs: VariableIds,
    /// The variables that tell one solution from another.
    pub solution: VariableIds,
    pub result: Term,
}

/// A comparison of a variable with a constant, with the variable on the left.
pub(super) struct ConstantComparison<'l> {
    pub variable: u32,
    pub comparison: Comparison,
    pub constant: &'l Term,
}

impl FlatLiteral {
    /// The edge, if this is a `not` of exactly one edge.
    pub(super) fn negated_edge(&self) -> Option<&EdgePattern> {
        let FlatKind::Not(body) = &self.kind else { return None };
        match &body[..] {
            [FlatLiteral { kind: FlatKind::Facts(edge), .. }] => Some(edge),
            _ => None,
        }
    }

    /// The edge, if this is an edge or a `not` of exactly one edge.
    pub(super) fn edge(&self) -> Option<&EdgePattern> {
        if let FlatKind::Facts(edge) = &self.kind { Some(edge) } else { self.negated_edge() }
    }

    /// The literal as a comparison of a variable with a constant, if it is one.
    pub(super) fn constant_comparison(&self) -> Option<ConstantComparison<'_>> {
        let FlatKind::Compare(comparison, Expression::Term(left), Expression::Term(right)) =
            &self.kind
        else {
            return None;
        };
        match (left, right) {
            (&Term::Var(variable), constant) if constant.is_ground() => {
                Some(ConstantComparison { variable, comparison: *comparison, constant })
            }
            (constant, &Term::Var(variable)) if constant.is_ground() => {
                Some(ConstantComparison { variable, comparison: mirrored(*comparison), constant })
            }
            _ => None,
        }
    }
}

/// The comparison that gives the same result when its two sides are swapped.
fn mirrored(comparison: Comparison) -> Comparison {
    match comparison {
        Comparison::Less => Comparison::Greater,
        Comparison::AtMost => Comparison::AtLeast,
        Comparison::Greater => Comparison::Less,
        Comparison::AtLeast => Comparison::AtMost,
        Comparison::Equal | Comparison::NotEqual => comparison,
    }
}

/// The variables that occur in the terms.
pub(super) fn variables_of<'a>(terms: impl IntoIterator<Item = &'a Term>) -> VariableIds {
    let mut variables = VariableIds::new();
    for term in terms {
        term.each_variable(&mut |variable| {
            variables.insert(variable);
        });
    }
    variables
}

/// The variables that occur in the expression.
pub(super) fn expression_variables(expression: &Expression) -> VariableIds {
    let mut variables = VariableIds::new();
    expression.each_variable(&mut |variable| {
        variables.insert(variable);
    });
    variables
}

/// Whether all variables of the term are in `bound`.
pub(super) fn is_known(term: &Term, bound: &VariableIds) -> bool {
    variables_of([term]).is_subset(bound)
}
