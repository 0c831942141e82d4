//! The compiler's output: a checked knowledge base, with all that the engine and the decoder need.

use std::collections::BTreeMap;

use foldhash::HashMap;

use crate::declaration::{Declared, Input, PayloadRule, SharedPart, Unit, UnitId};
use crate::expand::RELATIONS;
use crate::logic::{Logic, Trigger};
use crate::outline::Outline;
use crate::term::Term;
use crate::topic::Filter;

/// A knowledge base that has compiled without errors.
#[derive(Debug)]
pub struct Program {
    /// The units, indexed by [`UnitId`]. The first is [`GLOBAL`](crate::GLOBAL).
    pub units: Vec<Unit>,
    /// Every declaration that has a name, by its vertex.
    pub declarations: HashMap<Term, Declared>,
    /// The events and states that read messages, in declared order.
    pub inputs: Vec<Input>,
    /// The `on … call` statements, in declared order.
    pub triggers: Vec<Trigger>,
    /// The `payload` statements. The first one that matches a topic applies to it.
    pub payloads: Vec<PayloadRule>,
    /// The parts that are declared `shared`, by name.
    pub shared: BTreeMap<String, SharedPart>,
    /// The declarations as they are written, for display.
    pub outline: Vec<Outline>,
    /// The facts that the declarations expand to, with the clause library.
    pub monitor: Logic,
    /// The user's own facts and clauses. They are separate so that no name clashes with the
    /// library.
    pub user: Logic,
}

impl Program {
    /// The name of a unit, or `None` for [`GLOBAL`](crate::GLOBAL).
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

    /// The topic filters of all inputs and triggers.
    pub fn filters(&self) -> impl Iterator<Item = &Filter> {
        let triggers = self.triggers.iter().map(|trigger| &trigger.filter);
        self.inputs.iter().map(|input| &input.filter).chain(triggers)
    }

    /// The facts that the declarations expand to.
    pub fn network(&self) -> impl Iterator<Item = Term> {
        self.monitor.predicates.iter().take(RELATIONS.len()).flat_map(|relation| {
            relation.facts.iter().map(|args| Term::applied(relation.name.clone(), args.to_vec()))
        })
    }
}
