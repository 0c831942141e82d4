//! Expands declarations to the facts of the semantic network.
//!
//! Nothing here says how a declaration behaves: that is the clause library, whose
//! `library/README.md` describes each relation.

mod names;
mod parts;
mod scripts;
mod signals;

use std::collections::BTreeMap;

use foldhash::{HashMap, HashSet};
use names::{BORN, Names, Resolved, Wanted, declared_twice, vertex_kind};

use crate::diagnostic::Diagnostics;
use crate::logic::Logic;
use crate::program::{Declared, GLOBAL, Input, SharedPart, Unit, UnitId};
use crate::syntax::ast::{Declaration, Duration, Form, Label, Signal, Syntax};
use crate::term::Term;

/// The relations of the network, with their arities, in the order that `check --expand` prints.
#[rustfmt::skip]
pub(crate) const RELATIONS: &[(&str, usize)] = &[
    ("unit", 1), ("forget_after", 2), ("owner", 2), ("written", 2),
    ("event", 1), ("topic_of", 2), ("heard_on", 2),
    ("value", 2), ("delay", 2), ("dead_band", 1),
    ("computed", 1), ("formula", 2), ("uses", 2), ("lapsed_from", 2),
    ("context", 1), ("turns_on", 2), ("turns_off", 2), ("requires", 2),
    ("script", 1), ("strict", 1), ("awaits", 2), ("cancel_on", 2), ("step", 3),
    ("earliest", 3), ("latest", 3), ("option", 3), ("taken_at", 2), ("taken_on", 2),
    ("anomaly", 2), ("suspected", 2), ("label", 4),
    ("link", 2), ("feeds", 2), ("part", 2), ("marks", 2), ("covers", 3),
];

pub(crate) struct Network {
    pub units: Vec<Unit>,
    pub declarations: HashMap<Term, Declared>,
    pub inputs: Vec<Input>,
    pub facts: Logic,
    /// By declaration.
    pub vertices: Vec<Option<Term>>,
    pub shared: BTreeMap<String, SharedPart>,
}

pub(crate) fn expand(syntax: &Syntax, diagnostics: &mut Diagnostics) -> Network {
    let mut facts = Logic::default();
    for (name, arity) in RELATIONS {
        facts.define(&Term::atom(name), *arity);
    }
    let network = Network {
        units: Vec::new(),
        declarations: HashMap::default(),
        inputs: Vec::new(),
        facts,
        vertices: Vec::new(),
        shared: BTreeMap::new(),
    };
    let names = Names::collect(syntax, diagnostics);
    let mut expander = Expander { syntax, names, diagnostics, network, current: 0 };
    expander.units();
    for (index, declaration) in syntax.declarations.iter().enumerate() {
        expander.current = index;
        expander.declaration(declaration);
    }
    expander.shared_parts();
    expander.network
}

struct Expander<'a> {
    syntax: &'a Syntax,
    names: Names<'a>,
    diagnostics: &'a mut Diagnostics,
    network: Network,
    /// The index of the declaration being expanded.
    current: usize,
}

impl Expander<'_> {
    fn fact<const N: usize>(&mut self, relation: &str, args: [&Term; N]) {
        debug_assert!(
            RELATIONS.contains(&(relation, N)),
            "{relation}/{N} is not a relation of the network"
        );
        let facts = &mut self.network.facts;
        let relation = facts.define(&Term::atom(relation), N);
        facts.predicates[relation].facts.push(args.into_iter().cloned());
    }

    fn units(&mut self) {
        self.unit(None, Vec::new(), None);
        let mut first_named = HashMap::default();
        for unit in &self.syntax.units {
            if let Some(first) = first_named.insert(&unit.name.text, &unit.name) {
                self.diagnostics.push(declared_twice("unit", &unit.name, first));
            }
            let mut seen = HashSet::default();
            let keys = unit
                .keys
                .iter()
                .map(|key| &key.text)
                .filter(|key| seen.insert(*key))
                .cloned()
                .collect();
            self.unit(Some(Term::atom(&unit.name.text)), keys, unit.forget_after.as_ref());
        }
    }

    fn unit(&mut self, name: Option<Term>, keys: Vec<String>, forget_after: Option<&Duration>) {
        let unit = self.network.units.len();
        let (vertex, born) = (self.names.unit_vertex(unit), self.names.birth_vertex(unit));
        self.fact("unit", [&vertex]);
        self.fact("event", [&born]);
        self.fact("written", [&born, &Term::atom(BORN)]);
        if let Some(after) = forget_after {
            self.fact("forget_after", [&vertex, &seconds(after)]);
        }
        let fingerprint = forget_after.map_or(0, |after| after.micros as u64);
        self.network.declarations.insert(vertex.clone(), Declared { unit, fingerprint });
        self.network.units.push(Unit { name, vertex, keys });
    }

    fn declaration(&mut self, declaration: &Declaration) {
        let Declaration { unit, name, form, fingerprint, .. } = declaration;
        let owner = self.names.unit_vertex(*unit);
        let vertex = match vertex_kind(form) {
            Some(kind) => {
                let vertex = self.names.vertex(kind, *unit, &name.text);
                self.fact("owner", [&vertex, &owner]);
                let declared = Declared { unit: *unit, fingerprint: *fingerprint };
                self.network.declarations.insert(vertex.clone(), declared);
                vertex
            }
            None => Term::atom(&name.text),
        };
        self.network.vertices.push(vertex_kind(form).map(|_| vertex.clone()));
        if vertex_kind(form) == Some("signal") {
            self.fact("written", [&vertex, &Term::atom(&name.text)]);
        }
        match form {
            Form::Event { origin, when } => self.event(&vertex, origin, when),
            Form::State { origin, when, delay, until } => {
                self.state(&vertex, origin, when, delay, until)
            }
            Form::Derived { formula, delay } => self.derived(&vertex, formula, delay),
            Form::Context { list, from, until } => self.context(&vertex, list, from, until),
            Form::Script(script) => self.script(&vertex, script),
            Form::Anomaly { list, when, suspects, label } => {
                self.anomaly(&vertex, list, when, suspects, label)
            }
            Form::Chain { list, links } => self.chain(&vertex, list, links),
            Form::Covers { finer } => self.covers(&owner, &vertex, finer),
            Form::BrokenSignal => {}
        }
    }

    fn current_unit(&self) -> UnitId {
        self.syntax.declarations[self.current].unit
    }

    fn is_global(&self) -> bool {
        self.current_unit() == GLOBAL
    }

    fn resolve(&mut self, signal: &Signal, wanted: Wanted) -> Option<Resolved> {
        self.names.resolve(self.current, signal, wanted, self.diagnostics)
    }

    /// States `relation(vertex, signal)` for each signal that resolves.
    fn relate(&mut self, relation: &str, vertex: &Term, signals: &[Signal], wanted: Wanted) {
        for signal in signals {
            if let Some(resolved) = self.resolve(signal, wanted) {
                self.fact(relation, [vertex, &signal_vertex(signal, resolved.vertex)]);
            }
        }
    }

    fn list(&mut self, vertex: &Term, list: &[Signal]) {
        self.relate("requires", vertex, list, Wanted::State);
    }

    fn label(&mut self, vertex: &Term, label: &Label) {
        let name = Term::atom(&self.syntax.declarations[self.current].name.text);
        let severity = Term::atom(label.severity.as_deref().unwrap_or("warning"));
        let note = label.note.as_deref().map_or_else(nothing, Term::atom);
        self.fact("label", [vertex, &name, &severity, &note]);
    }
}

/// A state's own vertex stands for its turning true, and `not(State)` for its turning false.
fn signal_vertex(signal: &Signal, named: Term) -> Term {
    if signal.negated { Term::named("not", [named]) } else { named }
}

fn seconds(duration: &Duration) -> Term {
    duration.seconds().to_term().unwrap_or(Term::Int(i64::MAX))
}

/// No text can be mistaken for the empty list.
fn nothing() -> Term {
    Term::list(Vec::new())
}
