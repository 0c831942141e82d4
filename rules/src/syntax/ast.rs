//! A knowledge base as it is written, before any name is looked up.

use crate::condition::{Condition, Field};
use crate::program::{PayloadRule, SharedPart};
use crate::source::Span;
use crate::term::Term;
use crate::topic::Filter;

#[derive(Default)]
pub(crate) struct Syntax {
    pub units: Vec<Unit>,
    /// Of all units and of the global instance, in declared order.
    pub declarations: Vec<Declaration>,
    pub clauses: Vec<Clause>,
    pub triggers: Vec<Trigger>,
    pub payloads: Vec<PayloadRule>,
    pub shared: Vec<(Name, SharedPart)>,
    /// Predicates of clauses that did not parse. Calling one is not a further error.
    pub broken_predicates: Vec<String>,
    /// Such as `start` in `action == start`.
    pub bare_words: Vec<Name>,
}

#[derive(Debug, Clone)]
pub(crate) struct Name {
    pub text: String,
    pub span: Span,
}

pub(crate) struct Unit {
    pub name: Name,
    pub keys: Vec<Name>,
    pub forget_after: Option<Duration>,
}

#[derive(Clone)]
pub(crate) struct Duration {
    pub micros: i64,
    pub written: String,
}

pub(crate) struct Declaration {
    /// 0 for the global instance, and from 1 for `Syntax::units`.
    pub unit: usize,
    pub name: Name,
    pub form: Form,
    pub span: Span,
    /// A hash of its tokens: layout and comments do not change it.
    pub fingerprint: u64,
}

pub(crate) enum Form {
    Event {
        origin: Origin,
        when: Option<Condition>,
    },
    State {
        origin: Origin,
        when: Condition,
        delay: Option<Duration>,
        until: Option<Condition>,
    },
    Derived {
        formula: Formula,
        delay: Option<Duration>,
    },
    Context {
        list: Vec<Signal>,
        from: Vec<Signal>,
        until: Vec<Signal>,
    },
    Script(Script),
    Chain {
        list: Vec<Signal>,
        links: Vec<Link>,
    },
    Covers {
        finer: Vec<Name>,
    },
    Anomaly {
        list: Vec<Signal>,
        when: Signal,
        suspects: Vec<Name>,
        label: Label,
    },
    /// An event, state or context that did not parse. Using it is not a further error.
    BrokenSignal,
}

/// Which messages a declaration listens to, and where their key is.
pub(crate) struct Origin {
    pub filter: Filter,
    pub span: Span,
    pub key: Option<(Field, Span)>,
}

#[derive(Clone)]
pub(crate) struct Signal {
    pub name: Name,
    pub negated: bool,
}

impl Signal {
    /// `open or not shut`
    pub(crate) fn any_of(signals: &[Signal]) -> String {
        let written =
            |it: &Signal| format!("{}{}", if it.negated { "not " } else { "" }, it.name.text);
        Vec::from_iter(signals.iter().map(written)).join(" or ")
    }
}

pub(crate) enum Formula {
    State(Name),
    Not(Box<Formula>),
    And(Vec<Formula>),
    Or(Vec<Formula>),
}

pub(crate) struct Script {
    pub list: Vec<Signal>,
    pub lenient: bool,
    pub steps: Vec<Step>,
    pub cancel: Vec<Signal>,
    pub label: Label,
}

pub(crate) struct Step {
    pub signals: Vec<Signal>,
    pub least: Option<Duration>,
    /// Absent for the first step alone.
    pub most: Option<Duration>,
}

pub(crate) enum Link {
    Part(Name),
    Mark(Vec<Signal>),
}

impl Link {
    pub(crate) fn part(&self) -> Option<&Name> {
        if let Link::Part(part) = self { Some(part) } else { None }
    }
}

#[derive(Default)]
pub(crate) struct Label {
    pub severity: Option<String>,
    pub note: Option<String>,
}

/// `on TOPIC [when COND] call p(EXPR, …).`
pub(crate) struct Trigger {
    pub filter: Filter,
    pub when: Option<Condition>,
    pub predicate: Name,
    pub args: Vec<Condition>,
    pub span: Span,
}

pub(crate) struct Clause {
    pub head: Term,
    /// The other heads. `a ; b :- c` is `a :- c, ~b`, so the body has their opposites too.
    pub alternatives: Vec<Term>,
    /// Of the head.
    pub span: Span,
    pub whole: Span,
    pub body: Vec<Literal>,
    /// Indexed by `Term::Var`.
    pub variables: Vec<Name>,
}

impl Clause {
    pub(crate) fn heads(&self) -> impl Iterator<Item = &Term> {
        [&self.head].into_iter().chain(&self.alternatives)
    }

    /// The goals of the body, but for those under `not` or in an aggregate.
    pub(crate) fn calls(&self) -> impl Iterator<Item = (&Term, &Literal)> {
        let mut pending = Vec::from_iter(self.body.iter().rev());
        std::iter::from_fn(move || {
            loop {
                let literal = pending.pop()?;
                match &literal.form {
                    LiteralForm::Call(call) => return Some((&call.goal, literal)),
                    LiteralForm::Nested(first, rest) | LiteralForm::Both(first, rest) => {
                        pending.extend(rest.iter().rev().chain([&**first]));
                    }
                    LiteralForm::Group(inner) => pending.extend(inner.iter().rev()),
                    _ => {}
                }
            }
        })
    }
}

pub(crate) struct Literal {
    pub form: LiteralForm,
    pub span: Span,
}

pub(crate) enum LiteralForm {
    Call(Call),
    /// `goal[ sub-query ]`
    Nested(Box<Literal>, Vec<Literal>),
    Group(Vec<Literal>),
    /// `left | rest`
    Both(Box<Literal>, Vec<Literal>),
    Not(Box<Literal>),
    /// `R(a, X)`
    Relation(Term, Vec<Term>),
    /// `aggregate_all(Wanted, Goal, Result)`
    Aggregate(Term, Box<Literal>, Term),
    Cut,
}

pub(crate) struct Call {
    /// Operators are calls too: `A < B` is `<(A, B)`.
    pub goal: Term,
    /// `p<2,1>(…)`, and empty for `p<>(…)`.
    pub order: Option<Vec<usize>>,
    /// Whether the last argument stood in double quotes.
    pub quoted: bool,
}
