//! The compiler's output: a checked knowledge base, with all that the engine and the decoder need.

use std::collections::BTreeMap;

use foldhash::HashMap;

use crate::declaration::{Declared, Input, PayloadRule, SharedPart, Unit, UnitId};
use crate::expand::RELATIONS;
use crate::logic::{Logic, Trigger};
use crate::outline::Outline;
use crate::tables::Tables;
use crate::term::Term;
use crate::topic::Filter;

/// A knowledge base that has compiled without errors.
#[derive(Debug)]
pub struct Program {
    /// The units, indexed by [`UnitId`]. The first is [`GLOBAL`](crate::GLOBAL).
    pub units: Vec<Unit>,
    /// Every declaration that has a name, by its vertex.
    pub declarations: HashMap<Term, Declared>,
    /// The events and states that read messages, in declared order. Those that use more than an
    /// [`Input`] can express, such as a function or `where`, are left out.
    pub inputs: Vec<Input>,
    /// The `on … call` statements that a [`Trigger`] can express, in declared order.
    pub triggers: Vec<Trigger>,
    /// The `payload` statements that a [`PayloadRule`] can express, in declared order.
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
    /// All statements that read messages, in their full form.
    #[doc(hidden)]
    pub fn tables(&self) -> &Tables {
        &self.monitor.tables
    }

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

    /// Whether that declaration also has the same `note`, `say`, `severity` and `suspects`.
    #[doc(hidden)]
    pub fn has_same_wording(&self, earlier: &Program, vertex: &Term) -> bool {
        let wording = |program: &Program| {
            let declared = std::iter::successors(Some(vertex), |vertex| vertex.args().first())
                .find(|vertex| program.declarations.contains_key(*vertex))?;
            Some(program.declarations.get(&Declared::wording_key(declared))?.fingerprint)
        };
        wording(self) == wording(earlier)
    }

    /// The topic filters of all inputs and triggers.
    pub fn filters(&self) -> impl Iterator<Item = &Filter> {
        let Tables { listeners, calls, .. } = self.tables();
        let calls = calls.iter().map(|call| call.topic.subscription());
        listeners.iter().map(|listener| listener.topic.subscription()).chain(calls)
    }

    /// The facts that the declarations expand to.
    pub fn network(&self) -> impl Iterator<Item = Term> {
        self.monitor.predicates.iter().take(RELATIONS.len()).flat_map(|relation| {
            relation.facts.iter().map(|args| Term::applied(relation.name.clone(), args.to_vec()))
        })
    }
}
