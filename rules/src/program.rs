//! A checked knowledge base: all that the engine and the decoder need.

use std::collections::BTreeMap;

use foldhash::HashMap;

use crate::condition::{Condition, Field};
use crate::logic::{Logic, PredicateId};
use crate::outline::Outline;
use crate::term::Term;
use crate::topic::Filter;

/// An index into [`Program::units`].
pub type UnitId = usize;

/// The unit of the declarations that stand outside any unit. It has one instance.
pub const GLOBAL: UnitId = 0;

#[derive(Debug)]
pub struct Program {
    pub units: Vec<Unit>,
    /// Every declaration that has a name, by its vertex.
    pub declarations: HashMap<Term, Declared>,
    /// The events and states that read messages, in declared order.
    pub inputs: Vec<Input>,
    pub triggers: Vec<Trigger>,
    /// The first that matches a topic holds for it.
    pub payloads: Vec<PayloadRule>,
    /// By name.
    pub shared: BTreeMap<String, SharedPart>,
    pub outline: Vec<Outline>,
    /// The facts that the declarations expand to, with the clause library.
    pub monitor: Logic,
    /// The user's own facts and clauses. Being apart, their names never meet the library's.
    pub user: Logic,
}

#[derive(Debug)]
pub struct Unit {
    /// `None` for [`GLOBAL`].
    pub name: Option<Term>,
    pub vertex: Term,
    /// The instances that exist from the start.
    pub keys: Vec<String>,
}

#[derive(Debug, Clone, Copy)]
pub struct Declared {
    pub unit: UnitId,
    /// Equal in two programs if the declaration is unchanged.
    pub fingerprint: u64,
}

#[derive(Debug)]
pub struct Input {
    pub unit: UnitId,
    pub vertex: Term,
    pub filter: Filter,
    /// Where the key is, if it is not in the topic.
    pub key: Option<Field>,
    pub kind: InputKind,
}

#[derive(Debug)]
pub enum InputKind {
    Event { when: Option<Condition> },
    State { when: Condition, until: Option<Condition> },
}

/// `on TOPIC when COND call p(…)`.
#[derive(Debug)]
pub struct Trigger {
    pub filter: Filter,
    pub when: Option<Condition>,
    /// In [`Program::user`].
    pub predicate: PredicateId,
    pub args: Vec<Condition>,
}

/// `payload TOPIC [as FORMAT] [batch] [time FIELD within DURATION]`.
#[derive(Debug, Clone)]
pub struct PayloadRule {
    pub filter: Filter,
    /// `None` to tell by the topic and the first bytes.
    pub format: Option<Format>,
    /// An array is one message for each of its items.
    pub is_batch: bool,
    /// The field with the message's own time, and how many microseconds it may be from its arrival.
    pub time: Option<(Field, i64)>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Format {
    Json,
    Cbor,
    Text,
}

/// `shared PART by N within DURATION`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct SharedPart {
    /// It takes this many that suspect it, within the window, to make a group.
    pub instances: usize,
    pub window_micros: i64,
}

impl Default for SharedPart {
    fn default() -> SharedPart {
        SharedPart { instances: 5, window_micros: 5_000_000 }
    }
}

impl Program {
    /// `None` for [`GLOBAL`].
    pub fn unit_name(&self, unit: UnitId) -> Option<&str> {
        self.units[unit].name.as_ref()?.as_str()
    }

    /// The declaration that a vertex is part of: `step(script(s), 2)` is part of `script(s)`.
    pub fn declaration_of(&self, vertex: &Term) -> Option<Declared> {
        std::iter::successors(Some(vertex), |vertex| vertex.args().first())
            .find_map(|vertex| self.declarations.get(vertex).copied())
    }

    /// Whether the declaration that a vertex is part of is the same here as in an earlier program.
    pub fn has_unchanged(&self, earlier: &Program, vertex: &Term) -> bool {
        let fingerprint =
            |program: &Program| program.declaration_of(vertex).map(|declared| declared.fingerprint);
        fingerprint(self).is_some_and(|now| Some(now) == fingerprint(earlier))
    }

    /// The filter of everything that reads messages.
    pub fn filters(&self) -> impl Iterator<Item = &Filter> {
        let triggers = self.triggers.iter().map(|trigger| &trigger.filter);
        self.inputs.iter().map(|input| &input.filter).chain(triggers)
    }

    /// The facts that the declarations expand to.
    pub fn network(&self) -> impl Iterator<Item = Term> {
        self.monitor.predicates.iter().take(crate::expand::RELATIONS.len()).flat_map(|relation| {
            relation.facts.iter().map(|args| Term::applied(relation.name.clone(), args.to_vec()))
        })
    }
}
