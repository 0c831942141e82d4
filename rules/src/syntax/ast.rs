//! The abstract syntax tree: a knowledge base as it is written, before any name is resolved.

pub(crate) use super::clause_ast::{Call, Clause, Literal, LiteralKind, opposite_name};
pub(crate) use super::derived::{DerivedOperand, WindowCall};
use super::keyword::Keyword;
use crate::declaration::{SharedPart, UnitId};
use crate::expr::{Expr, MessageExpr, MessageOperand, Value};
use crate::schedule::Schedule;
use crate::source::Span;
use crate::tables::PayloadStatement;
use crate::term::Number;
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
    /// Anomalies that did not parse. Using one as a state is not a further error.
    pub unparsed_anomalies: Vec<String>,
    /// Whether a `facts` statement did not parse. A missing column is then not a further error.
    pub has_unparsed_table: bool,
    /// The fields that expressions name without backticks, in written order.
    pub bare_fields: Vec<BareField>,
    /// Fields with a `-` and a word directly after them, such as `battery-level`.
    pub hyphenated: Vec<Name>,
    /// Unquoted words that were probably meant as text, such as `start` in `action == start`.
    pub bare_words: Vec<Name>,
}

/// A field whose path is one word.
pub(crate) struct BareField {
    pub name: Name,
    /// Whether it stands inside `[ ]`, and so is a field of a list's item.
    pub is_of_item: bool,
}

/// A name without its quotes, and where it is written.
#[derive(Debug, Clone)]
pub(crate) struct Name {
    pub text: String,
    pub span: Span,
}

impl Name {
    /// The span of some bytes of a quoted text, whose token is `written`. If the token has escapes,
    /// its offsets differ from those of the text, and this gives the span of the whole.
    pub(crate) fn span_of(&self, written: &str, bytes: std::ops::Range<usize>) -> Span {
        if written.get(1..written.len() - 1) != Some(&self.text) || bytes.is_empty() {
            return self.span;
        }
        let text_start = self.span.start + 1;
        Span {
            start: text_start + bytes.start as u32,
            end: text_start + bytes.end as u32,
            ..self.span
        }
    }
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

/// A signal, a value, a script, a chain, an anomaly or a `covers` statement.
pub(crate) struct Declaration {
    /// 0 outside any unit. Otherwise the position in [`Syntax::units`], counted from 1.
    pub unit: UnitId,
    pub name: Name,
    pub kind: DeclarationKind,
    pub span: Span,
    /// A hash of its tokens: layout and comments do not change it. Neither do `note`, `say`,
    /// `severity` and `suspects`, which only describe an alert.
    pub fingerprint: u64,
    /// The same hash with nothing left out.
    pub text_fingerprint: u64,
}

/// What follows a declaration's name. `required` is its `in` list.
pub(crate) enum DeclarationKind {
    Event {
        source: MessageSource,
        when: Option<MessageExpr>,
        when_span: Span,
    },
    State {
        source: MessageSource,
        condition: StateCondition<MessageOperand>,
        default: Option<bool>,
    },
    /// A state that is computed from values and other states.
    Derived(StateCondition<DerivedOperand>),
    Value {
        source: ValueSource,
        default: Option<Value<'static>>,
    },
    /// A context that follows a schedule. `written` is the schedule's text and zone.
    Scheduled {
        required: Vec<Signal>,
        schedule: Schedule,
        written: String,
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
    Anomaly(Anomaly),
    /// An event, state, context or value that did not parse. Using it is not a further error.
    UnparsedSignal,
}

impl DeclarationKind {
    /// The keyword of this kind of declaration. A signal that did not parse counts as an event.
    pub(crate) fn keyword(&self) -> Keyword {
        match self {
            Self::Event { .. } | Self::UnparsedSignal => Keyword::Event,
            Self::State { .. } | Self::Derived(_) => Keyword::State,
            Self::Value { .. } => Keyword::Value,
            Self::Context { .. } | Self::Scheduled { .. } => Keyword::Context,
            Self::Script(_) => Keyword::Script,
            Self::Chain { .. } => Keyword::Chain,
            Self::Covers { .. } => Keyword::Covers,
            Self::Anomaly(_) => Keyword::Anomaly,
        }
    }

    pub(crate) fn is_value(&self) -> bool {
        self.keyword() == Keyword::Value
    }

    /// Whether it is an anomaly with a condition of its own, which makes it a state too.
    pub(crate) fn has_own_condition(&self) -> bool {
        matches!(self, Self::Anomaly(anomaly) if !matches!(anomaly.trigger, AnomalyTrigger::Signal(_)))
    }

    /// The messages that it listens to, if it is on a topic.
    pub(crate) fn source(&self) -> Option<&MessageSource> {
        match self {
            Self::Event { source, .. }
            | Self::State { source, .. }
            | Self::Value { source: ValueSource::Topic { source, .. }, .. }
            | Self::Anomaly(Anomaly { trigger: AnomalyTrigger::OnTopic { source, .. }, .. }) => {
                Some(source)
            }
            Self::Derived(_)
            | Self::Value { .. }
            | Self::Context { .. }
            | Self::Scheduled { .. }
            | Self::Script(_)
            | Self::Chain { .. }
            | Self::Covers { .. }
            | Self::Anomaly(_)
            | Self::UnparsedSignal => None,
        }
    }
}

/// `when CONDITION [for D] [until CONDITION [for D]]`, over leaves of the type `L`.
pub(crate) struct StateCondition<L> {
    pub when: Expr<L>,
    pub when_span: Span,
    /// The debounce time after `when`.
    pub delay: Option<Duration>,
    pub until: Option<Expr<L>>,
    pub until_span: Span,
    /// The debounce time after `until`.
    pub off_delay: Option<Duration>,
}

impl StateCondition<DerivedOperand> {
    /// The condition `when SIGNAL`.
    pub(crate) fn of_signal(signal: &Signal) -> Self {
        StateCondition {
            when: signal.to_expr(),
            when_span: signal.name.span,
            delay: None,
            until: None,
            until_span: Span::default(),
            off_delay: None,
        }
    }
}

/// Where a value comes from.
pub(crate) enum ValueSource {
    Topic {
        source: MessageSource,
        expr: MessageExpr,
        expr_span: Span,
        expires_after: Option<Duration>,
    },
    Derived {
        required: Vec<Signal>,
        expr: Expr<DerivedOperand>,
        expr_span: Span,
    },
    /// The facts of this predicate.
    Table(Name),
}

/// What follows an anomaly's name.
pub(crate) struct Anomaly {
    pub required: Vec<Signal>,
    pub trigger: AnomalyTrigger,
    pub per: Option<Name>,
    pub suspects: Vec<Name>,
    pub label: Label,
}

/// What makes an anomaly give its alert.
pub(crate) enum AnomalyTrigger {
    /// `when NAME` or `when not NAME`, with nothing more.
    Signal(Signal),
    OnTopic {
        source: MessageSource,
        condition: StateCondition<MessageOperand>,
    },
    Derived(StateCondition<DerivedOperand>),
}

/// Which messages a declaration listens to, and where their key is.
pub(crate) struct MessageSource {
    pub topic: TopicPattern,
    pub span: Span,
    /// The parts after `key`: levels, fields and selections.
    pub key: Option<(Vec<MessageOperand>, Span)>,
    /// The `where` condition.
    pub guard: Option<MessageExpr>,
    pub guard_span: Span,
}

/// A use of an event or a state, with or without `not`.
#[derive(Clone)]
pub(crate) struct Signal {
    pub name: Name,
    pub negated: bool,
}

impl Signal {
    /// The signal that an expression consists of, if it is only `NAME` or `not NAME`.
    pub(crate) fn of(expr: &Expr<DerivedOperand>) -> Option<Signal> {
        let (named, negated) = match expr {
            Expr::Not(operand) => (&**operand, true),
            _ => (expr, false),
        };
        match named {
            Expr::Leaf(DerivedOperand::Name { name, .. }) => {
                Some(Signal { name: name.clone(), negated })
            }
            _ => None,
        }
    }

    /// The same signal as an expression.
    pub(crate) fn to_expr(&self) -> Expr<DerivedOperand> {
        let named = Expr::Leaf(DerivedOperand::Name { name: self.name.clone(), literal: None });
        if self.negated { Expr::Not(Box::new(named)) } else { named }
    }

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

/// The `severity`, the `note` and the `say` of a script or an anomaly.
#[derive(Default)]
pub(crate) struct Label {
    pub severity: Option<SeverityKeyword>,
    pub note: Option<String>,
    pub say: Option<Vec<TemplatePiece>>,
}

/// One piece of the text after `say`.
pub(crate) enum TemplatePiece {
    Text(String),
    Placeholder(Placeholder),
}

/// `{NAME}`, or `{NAME:.1}` with a number of decimals.
pub(crate) struct Placeholder {
    pub name: Name,
    pub decimals: Option<usize>,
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
