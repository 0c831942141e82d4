//! The abstract syntax tree: a knowledge base as it is written, before any name is resolved.

#[allow(unused_imports)]
pub(crate) use super::derived::{DerivedOperand, WindowCall};
use super::keyword::Keyword;
use crate::declaration::{SharedPart, UnitId};
use crate::expr::{MessageExpr, MessageOperand};
use crate::source::Span;
use crate::tables::PayloadStatement;
use crate::term::{Number, Term};
use crate::topic_pattern::TopicPattern;

const MICROS_PER_SECOND: i64 = 1_000_000;

/// The statements of all files of a knowledge base.
#[derive(Default)]
pub(crate) struct Syntax {
    pub units: Vec<Unit>,
    /// The declarations inside and outside units, in declared order.
    pub declarations: Vec<Declaration>,
    pub clauses: Vec<Clause>,
    pub triggers: Vec<Trigger>,
    pub payloads: Vec<PayloadStatement>,
    pub shared: Vec<(Name, SharedPart)>,
    /// The paths that `facts` statements name.
    pub tables: Vec<Name>,
    /// Predicates of clauses that did not parse. Calling one is not a further error.
    pub unparsed_predicates: Vec<String>,
    /// Unquoted words that were probably meant as text, such as `start` in `action == start`.
    pub bare_words: Vec<Name>,
}

/// A name without its quotes, and where it is written.
#[derive(Debug, Clone)]
pub(crate) struct Name {
    pub text: String,
    pub span: Span,
}

/// The header of a unit: `unit NAME [keys a, b] [forget after 1h]`.
pub(crate) struct Unit {
    pub name: Name,
    pub keys: Vec<Name>,
    pub forget_after: Option<Duration>,
}

/// A duration literal.
#[derive(Clone)]
pub(crate) struct Duration {
    pub micros: i64,
    /// The source text, such as `1.5s`.
    pub written: String,
}

impl Duration {
    /// The number of seconds, as an integer if it is whole.
    pub(crate) fn seconds(&self) -> Number {
        if self.micros % MICROS_PER_SECOND == 0 {
            Number::Int((self.micros / MICROS_PER_SECOND).into())
        } else {
            Number::Float(self.micros as f64 / MICROS_PER_SECOND as f64)
        }
    }
}

/// A signal, a script, a chain, an anomaly or a `covers` statement.
pub(crate) struct Declaration {
    /// 0 outside any unit. Otherwise the position in [`Syntax::units`], counted from 1.
    pub unit: UnitId,
    pub name: Name,
    pub kind: DeclarationKind,
    pub span: Span,
    /// A hash of its tokens: layout and comments do not change it.
    pub fingerprint: u64,
}

/// What follows a declaration's name. `required` is its `in` list, and `delay` is the debounce time
/// after `for`.
pub(crate) enum DeclarationKind {
    Event {
        source: MessageSource,
        when: Option<MessageExpr>,
    },
    State {
        source: MessageSource,
        when: MessageExpr,
        delay: Option<Duration>,
        until: Option<MessageExpr>,
    },
    /// A state that is computed from other states.
    Derived {
        formula: Formula,
        delay: Option<Duration>,
    },
    Context {
        required: Vec<Signal>,
        from: Vec<Signal>,
        until: Vec<Signal>,
    },
    Script(Script),
    Chain {
        required: Vec<Signal>,
        links: Vec<Link>,
    },
    Covers {
        sub_parts: Vec<Name>,
    },
    Anomaly {
        required: Vec<Signal>,
        when: Signal,
        suspects: Vec<Name>,
        label: Label,
    },
    /// An event, state or context that did not parse. Using it is not a further error.
    UnparsedSignal,
}

impl DeclarationKind {
    /// The keyword of this kind of declaration. A signal that did not parse counts as an event.
    pub(crate) fn keyword(&self) -> Keyword {
        match self {
            Self::Event { .. } | Self::UnparsedSignal => Keyword::Event,
            Self::State { .. } | Self::Derived { .. } => Keyword::State,
            Self::Context { .. } => Keyword::Context,
            Self::Script(_) => Keyword::Script,
            Self::Chain { .. } => Keyword::Chain,
            Self::Covers { .. } => Keyword::Covers,
            Self::Anomaly { .. } => Keyword::Anomaly,
        }
    }
}

/// Which messages a declaration listens to, and where their key is.
pub(crate) struct MessageSource {
    pub topic: TopicPattern,
    pub span: Span,
    /// The parts after `key`: levels, fields and selections.
    pub key: Option<(Vec<MessageOperand>, Span)>,
    /// The `where` condition.
    pub guard: Option<MessageExpr>,
}

/// A use of an event or a state, with or without `not`.
#[derive(Clone)]
pub(crate) struct Signal {
    pub name: Name,
    pub negated: bool,
}

impl Signal {
    /// Writes alternatives as alerts name them, such as `open or not shut`.
    pub(crate) fn any_of(signals: &[Signal]) -> String {
        let mut alternatives = Vec::new();
        for signal in signals {
            let prefix = if signal.negated { "not " } else { "" };
            alternatives.push(format!("{prefix}{}", signal.name.text));
        }
        alternatives.join(" or ")
    }
}

/// The Boolean expression of a derived state.
pub(crate) enum Formula {
    State(Name),
    Not(Box<Formula>),
    And(Vec<Formula>),
    Or(Vec<Formula>),
}

/// What follows a script's name.
pub(crate) struct Script {
    pub required: Vec<Signal>,
    pub lenient: bool,
    pub steps: Vec<Step>,
    pub cancel: Vec<Signal>,
    pub label: Label,
}

/// One step of a script: alternative signals, and a window after the previous step.
pub(crate) struct Step {
    pub signals: Vec<Signal>,
    pub earliest: Option<Duration>,
    /// The end of the window. Only the first step has none.
    pub latest: Option<Duration>,
}

/// One link of a chain: a part, or signals in square brackets.
pub(crate) enum Link {
    Part(Name),
    Mark(Vec<Signal>),
}

impl Link {
    pub(crate) fn part(&self) -> Option<&Name> {
        if let Link::Part(part) = self { Some(part) } else { None }
    }
}

/// The `severity` and the `note` of a script or an anomaly.
#[derive(Default)]
pub(crate) struct Label {
    pub severity: Option<SeverityKeyword>,
    pub note: Option<String>,
}

/// The word after `severity`.
#[derive(Clone, Copy, Default)]
pub(crate) enum SeverityKeyword {
    Critical,
    #[default]
    Warning,
    Info,
}

impl SeverityKeyword {
    pub(crate) const ALL: [Self; 3] = [Self::Critical, Self::Warning, Self::Info];

    pub(crate) fn as_str(self) -> &'static str {
        match self {
            Self::Critical => "critical",
            Self::Warning => "warning",
            Self::Info => "info",
        }
    }
}

/// `on TOPIC [where COND] [when COND] call p(EXPR, …).`
pub(crate) struct Trigger {
    pub topic: TopicPattern,
    pub guard: Option<MessageExpr>,
    pub when: Option<MessageExpr>,
    pub predicate: Name,
    pub args: Vec<MessageExpr>,
    pub span: Span,
}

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
