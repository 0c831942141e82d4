//! The syntax tree of a fact, a rule or a query.

use super::ast::Name;
use crate::source::Span;
use crate::term::Term;

/// A fact, a rule or a query.
pub(crate) struct Clause {
    pub head: Term,
    /// The other heads. `a ; b :- c` is `a :- c, ~b`, so the body has their opposites too.
    pub alternatives: Vec<Term>,
    /// The span of the heads, which diagnostics point at.
    pub span: Span,
    /// The span of the heads and the body.
    pub full_span: Span,
    pub body: Vec<Literal>,
    /// Indexed by `Term::Var`.
    pub variables: Vec<Name>,
}

impl Clause {
    pub(crate) fn heads(&self) -> impl Iterator<Item = &Term> {
        std::iter::once(&self.head).chain(&self.alternatives)
    }

    /// The calls in the body, except those under `not` or in an aggregate.
    pub(crate) fn calls(&self) -> impl Iterator<Item = (&Term, &Literal)> {
        let mut pending: Vec<&Literal> = self.body.iter().rev().collect();
        std::iter::from_fn(move || {
            loop {
                let literal = pending.pop()?;
                match &literal.kind {
                    LiteralKind::Call(call) => return Some((&call.goal, literal)),
                    LiteralKind::Nested(..) | LiteralKind::Parallel(..) | LiteralKind::Group(_) => {
                        pending.extend(literal.children().rev());
                    }
                    LiteralKind::Not(_)
                    | LiteralKind::Aggregate { .. }
                    | LiteralKind::Relation(..)
                    | LiteralKind::Cut => {}
                }
            }
        })
    }
}

/// One item of a clause's body.
pub(crate) struct Literal {
    pub kind: LiteralKind,
    pub span: Span,
}

impl Literal {
    /// The literals directly inside this one, in written order.
    pub(crate) fn children(&self) -> impl DoubleEndedIterator<Item = &Literal> {
        let (first, rest): (Option<&Literal>, &[Literal]) = match &self.kind {
            LiteralKind::Nested(first, rest) | LiteralKind::Parallel(first, rest) => {
                (Some(&**first), rest)
            }
            LiteralKind::Group(literals) => (None, literals),
            LiteralKind::Not(goal) | LiteralKind::Aggregate { goal, .. } => (Some(&**goal), &[]),
            LiteralKind::Call(_) | LiteralKind::Relation(..) | LiteralKind::Cut => (None, &[]),
        };
        first.into_iter().chain(rest)
    }
}

/// The forms that a [`Literal`] can have.
pub(crate) enum LiteralKind {
    Call(Call),
    /// `goal[ sub-query ]`
    Nested(Box<Literal>, Vec<Literal>),
    Group(Vec<Literal>),
    /// `left | rest`
    Parallel(Box<Literal>, Vec<Literal>),
    Not(Box<Literal>),
    /// `R(a, X)`
    Relation(Term, Vec<Term>),
    /// `aggregate_all(Function, Goal, Result)`
    Aggregate {
        function: Term,
        goal: Box<Literal>,
        result: Term,
    },
    Cut,
}

/// A call of a predicate or a built-in, or an assignment.
pub(crate) struct Call {
    /// Operators are calls too: `A < B` is `<(A, B)`.
    pub goal: Term,
    /// `p<2,1>(…)`, and empty for `p<>(…)`.
    pub order: Option<Vec<usize>>,
    /// Whether the last argument stood in double quotes.
    pub quoted: bool,
}

/// The name of a predicate's opposite under classical negation: `~p` for `p`, and `p` for `~p`.
pub(crate) fn opposite_name(name: &str) -> String {
    match name.strip_prefix('~') {
        Some(positive) => positive.to_owned(),
        None => format!("~{name}"),
    }
}
