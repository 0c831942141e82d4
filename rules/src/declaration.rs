//! Checked declarations, in the form that the decoder and the engine read them.

use crate::condition::{Condition, Field};
use crate::term::Term;
use crate::topic::Filter;

/// An index into [`Program::units`](crate::Program::units).
pub type UnitId = usize;

/// The unit of the declarations that stand outside any unit. It has one instance.
pub const GLOBAL: UnitId = 0;

/// A kind of machine. It has one instance for each key.
#[derive(Debug)]
pub struct Unit {
    /// The unit's name, or `None` for [`GLOBAL`].
    pub name: Option<Term>,
    /// The unit's vertex: `unit(Name)` or `global`.
    pub vertex: Term,
    /// The keys of the instances that exist from the start.
    pub keys: Vec<String>,
}

/// The owner and the version of a declaration.
#[derive(Debug, Clone, Copy)]
pub struct Declared {
    /// The unit that contains the declaration.
    pub unit: UnitId,
    /// A hash that is equal in two programs if the declaration is unchanged.
    pub fingerprint: u64,
}

impl Declared {
    /// The key of a second entry for a declaration that describes its alert. The fingerprint there
    /// also covers `note`, `say`, `severity` and `suspects`.
    pub(crate) fn wording_key(vertex: &Term) -> Term {
        Term::named("wording", [vertex.clone()])
    }
}

/// An event or a state that reads messages.
#[derive(Debug)]
pub struct Input {
    /// The unit that contains the declaration.
    pub unit: UnitId,
    /// The signal's vertex.
    pub vertex: Term,
    /// The topics that it reads.
    pub filter: Filter,
    /// The field with the instance's key, if the key is not in the topic.
    pub key: Option<Field>,
    /// Whether it is an event or a state, with its conditions.
    pub kind: InputKind,
}

/// How an [`Input`] reacts to a message.
#[derive(Debug)]
pub enum InputKind {
    /// A signal that occurs at an instant.
    Event {
        /// The condition that a message must meet. With `None`, every message does.
        when: Option<Condition>,
    },
    /// A signal that stays true or false between messages.
    State {
        /// The condition that turns the state true.
        when: Condition,
        /// A separate condition that turns it false again, for hysteresis.
        until: Option<Condition>,
    },
}

/// How to decode some topics: `payload TOPIC [as FORMAT] [batch] [time FIELD within DURATION]`.
#[derive(Debug, Clone)]
pub struct PayloadRule {
    /// The topics that the rule applies to.
    pub filter: Filter,
    /// The format, or `None` to detect it from the topic and the first bytes.
    pub format: Option<Format>,
    /// Whether each item of an array is a message of its own.
    pub is_batch: bool,
    /// The field with the event time, and how many microseconds it may differ from the arrival.
    pub time: Option<(Field, i64)>,
}

/// A payload format that a [`PayloadRule`] can name.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Format {
    /// `as json`
    Json,
    /// `as cbor`
    Cbor,
    /// `as text`
    Text,
}

/// When the alerts that suspect one part are grouped: `shared PART by N within DURATION`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct SharedPart {
    /// How many instances must suspect the part within the window to make a group.
    pub instances: usize,
    /// The length of the window.
    pub window_micros: i64,
}

const DEFAULT_SHARED_INSTANCES: usize = 5;
const DEFAULT_SHARED_WINDOW_MICROS: i64 = 5_000_000;

impl Default for SharedPart {
    fn default() -> SharedPart {
        SharedPart {
            instances: DEFAULT_SHARED_INSTANCES,
            window_micros: DEFAULT_SHARED_WINDOW_MICROS,
        }
    }
}
