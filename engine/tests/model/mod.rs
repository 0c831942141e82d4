//! Seeded random monitors and traffic, as data that can be written out as a rule file.

mod coverage;
mod expr;
mod generate;
mod generate_values;
mod text;
mod traffic;

pub(crate) use coverage::add_forms_behind;
pub(crate) use expr::{Datum, Expr, Function, Operator, Window};
pub(crate) use generate::{Forms, monitor};
pub(crate) use text::{program, rules_text, signals_text};
pub(crate) use traffic::{Input, Message, traffic};

const FIELDS: [&str; 2] = ["a", "b"];
const KEYS: [&str; 4] = ["k0", "k1", "k2", "k3"];

/// The file that has the columns of all [`Source::Table`] values.
const TABLE_FILE: &str = "table.csv";

/// The global instance's declarations come first, and then each unit's.
pub(crate) type Model = Vec<Unit>;

#[derive(Default)]
pub(crate) struct Unit {
    pub name: Option<String>,
    pub listed: Vec<&'static str>,
    pub forget: Option<u32>,
    /// Signals and values. One with the name of an anomaly is that anomaly's own condition.
    pub declared: Vec<(String, Form)>,
    pub scripts: Vec<Script>,
    pub anomalies: Vec<Anomaly>,
    pub chains: Vec<(Vec<Signal>, Vec<Link>)>,
    pub covers: Vec<(&'static str, &'static str)>,
}

pub(crate) enum Form {
    Event(Topic, Option<Test>),
    State {
        topic: Topic,
        condition: Condition<Test>,
        default: Option<bool>,
    },
    Derived(Condition<Expr>),
    Context {
        list: Vec<Signal>,
        from: Vec<Signal>,
        until: Vec<Signal>,
    },
    /// Spans of minutes on each day, in UTC.
    Schedule(Vec<(u32, u32)>),
    Value {
        source: Source,
        default: Option<Datum>,
    },
}

/// `when WHEN for DELAY until UNTIL for OFF_DELAY`
pub(crate) struct Condition<T> {
    pub when: T,
    pub delay: Option<u32>,
    pub until: Option<T>,
    pub off_delay: Option<u32>,
}

pub(crate) enum Source {
    Topic {
        topic: Topic,
        reading: Reading,
        expiry: Option<u32>,
    },
    Derived {
        list: Vec<Signal>,
        expr: Expr,
    },
    /// A column of the table, by key.
    Table(Vec<(&'static str, u32)>),
}

/// What a value takes from a message.
pub(crate) enum Reading {
    Field(usize),
    /// `a - b`
    Difference,
    /// The text in `id`.
    Id,
    Test(Test),
}

/// Every message goes to `m/KEY/CHANNEL`, and may have a field `id`.
#[derive(Clone, Copy)]
pub(crate) struct Topic {
    /// `None` is `#`.
    pub channel: Option<u32>,
    pub is_keyed_by_id: bool,
    /// The condition after `where`.
    pub filter: Option<Test>,
}

/// `field > limit`
#[derive(Clone, Copy)]
pub(crate) struct Test(pub usize, pub u32);

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Signal {
    pub name: String,
    pub truth: bool,
}

pub(crate) struct Script {
    pub name: String,
    pub list: Vec<Signal>,
    pub lenient: bool,
    pub steps: Vec<Step>,
    pub cancel: Vec<Signal>,
    pub say: Vec<Placeholder>,
}

/// `SIGNALS within MIN..MAX`. The first step of a script does not use its window.
pub(crate) struct Step {
    pub signals: Vec<Signal>,
    pub min_seconds: u32,
    pub max_seconds: u32,
}

pub(crate) struct Anomaly {
    pub name: String,
    pub list: Vec<Signal>,
    pub when: Signal,
    pub suspect: &'static str,
    pub per: Option<String>,
    pub say: Vec<Placeholder>,
}

/// A part of the text after `say`.
pub(crate) enum Placeholder {
    Key,
    Unit,
    Value(String),
    /// `{V:.1}`
    Rounded(String),
}

pub(crate) enum Link {
    Part(&'static str),
    Mark(Signal),
}

impl Form {
    pub(crate) fn topic(&self) -> Option<&Topic> {
        match self {
            Form::Event(topic, _)
            | Form::State { topic, .. }
            | Form::Value { source: Source::Topic { topic, .. }, .. } => Some(topic),
            Form::Derived(_) | Form::Context { .. } | Form::Schedule(_) | Form::Value { .. } => {
                None
            }
        }
    }

    /// The derived expressions in the declaration.
    pub(crate) fn exprs(&self) -> Vec<&Expr> {
        match self {
            Form::Derived(Condition { when, until, .. }) => {
                [when].into_iter().chain(until).collect()
            }
            Form::Value { source: Source::Derived { expr, .. }, .. } => vec![expr],
            Form::Event(..)
            | Form::State { .. }
            | Form::Context { .. }
            | Form::Schedule(_)
            | Form::Value { .. } => Vec::new(),
        }
    }
}

/// The index of the unit that declares a signal or a value, and the declaration.
pub(crate) fn find<'a>(model: &'a Model, name: &str) -> Option<(usize, &'a Form)> {
    model.iter().enumerate().find_map(|(index, unit)| {
        let (_, form) = unit.declared.iter().find(|(declared, _)| declared == name)?;
        Some((index, form))
    })
}
