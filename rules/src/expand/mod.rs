//! Expands declarations to the facts of the semantic network.
//!
//! Nothing here says how a declaration behaves: that is the clause library, whose
//! `library/README.md` describes each relation.

mod anomalies;
mod derived;
mod fields;
mod graph;
mod parts;
mod readings;
mod scripts;
mod signals;
mod symbols;
mod values;

use std::collections::BTreeMap;
use std::sync::Arc;

use foldhash::{HashMap, HashSet};
use graph::{DependencyGraph, Vertices};
use readings::PendingAlerts;
use symbols::{BORN, Expected, Namespace, Resolved, SymbolTable, declared_twice};

use crate::declaration::{Declared, GLOBAL, SharedPart, Unit, UnitId};
use crate::diagnostic::Diagnostics;
use crate::logic::Logic;
use crate::source::{Excerpts, Source};
use crate::syntax::ast::{Declaration, DeclarationKind, Duration, Label, Name, Signal, Syntax};
use crate::tables::Tables;
use crate::term::Term;

/// The relations of the network, with their arities, in the order that `check --expand` prints.
#[rustfmt::skip]
pub(crate) const RELATIONS: &[(&str, usize)] = &[
    ("unit", 1), ("forget_after", 2), ("settles_late", 1), ("owner", 2), ("written", 2),
    ("event", 1), ("topic_of", 2), ("heard_on", 2),
    ("value", 2), ("state_name", 2), ("at_default", 2),
    ("delay", 2), ("dead_band", 1), ("off_delay", 2),
    ("computed", 1), ("formula", 2), ("until_formula", 2), ("uses", 2), ("lapsed_from", 2),
    ("is_value", 1), ("default", 2), ("expires_after", 2), ("last_sample", 2),
    ("keeps_samples", 1), ("samples_with", 2), ("window", 1), ("counts", 2),
    ("context", 1), ("turns_on", 2), ("turns_off", 2), ("during", 2), ("schedule", 1),
    ("requires", 2),
    ("script", 1), ("strict", 1), ("awaits", 2), ("cancel_on", 2), ("step", 3),
    ("earliest", 3), ("latest", 3), ("option", 3), ("taken_at", 2), ("taken_on", 2),
    ("anomaly", 2), ("per", 2), ("fired_for", 2), ("suspected", 2),
    ("label", 4), ("says", 2), ("readings", 2),
    ("link", 2), ("feeds", 2), ("part", 2), ("marks", 2), ("covers", 3),
];

/// What the declarations of a knowledge base expand to.
pub(crate) struct Expansion {
    pub units: Vec<Unit>,
    pub declarations: HashMap<Term, Declared>,
    pub tables: Tables,
    /// The semantic network. Its predicates are the [`RELATIONS`], in that order.
    pub facts: Logic,
    /// The vertex of each declaration, in declared order. `covers` has none.
    pub vertices: Vec<Option<Term>>,
    pub shared: BTreeMap<String, SharedPart>,
}

/// Expands all declarations, and reports the names in them that do not resolve. `user` has the
/// facts that values can read.
pub(crate) fn expand(
    syntax: &Syntax,
    user: &Logic,
    sources: &[Source],
    diagnostics: &mut Diagnostics,
) -> Expansion {
    let mut facts = Logic::default();
    for (name, arity) in RELATIONS {
        facts.define(&Term::atom(name), *arity);
    }
    let expansion = Expansion {
        units: Vec::new(),
        declarations: HashMap::default(),
        tables: Tables::default(),
        facts,
        vertices: Vec::new(),
        shared: BTreeMap::new(),
    };
    let symbols = SymbolTable::collect(syntax, diagnostics);
    let excerpts = Excerpts::new(sources);
    let mut expander = Expander {
        syntax,
        user,
        excerpts,
        symbols,
        diagnostics,
        expansion,
        current: 0,
        graph: DependencyGraph::default(),
        unplaced_windows: Vertices::default(),
        pending_alerts: Vec::new(),
        fields: HashMap::default(),
        lookup_tables: HashMap::default(),
    };
    expander.units();
    for (index, declaration) in syntax.declarations.iter().enumerate() {
        expander.current = index;
        expander.declaration(declaration);
    }
    expander.finish_windows();
    expander.late_settling();
    expander.previous_values();
    expander.readings();
    expander.shared_parts();
    expander.expansion
}

struct Expander<'a> {
    syntax: &'a Syntax,
    user: &'a Logic,
    excerpts: Excerpts<'a>,
    symbols: SymbolTable<'a>,
    diagnostics: &'a mut Diagnostics,
    expansion: Expansion,
    /// The index of the declaration being expanded.
    current: usize,
    graph: DependencyGraph,
    /// The windows that have no place among the stages yet.
    unplaced_windows: Vertices,
    pending_alerts: Vec<PendingAlerts<'a>>,
    /// The vertices of the fields that each signal keeps.
    fields: HashMap<Term, Vec<Term>>,
    /// The index of each column that a value reads. Values of one column share it.
    lookup_tables: HashMap<String, Arc<HashMap<String, Term>>>,
}

impl<'a> Expander<'a> {
    /// Adds one fact to the network.
    fn fact<const N: usize>(&mut self, relation: &str, args: [&Term; N]) {
        debug_assert!(
            RELATIONS.contains(&(relation, N)),
            "{relation}/{N} is not a relation of the network"
        );
        let facts = &mut self.expansion.facts;
        let relation = facts.define(&Term::atom(relation), N);
        facts.predicates[relation].facts.push(args.into_iter().cloned());
    }

    fn units(&mut self) {
        // The global unit comes first.
        self.unit(None, Vec::new(), None);
        let mut seen_names = HashMap::default();
        for unit in &self.syntax.units {
            if let Some(first) = seen_names.insert(&unit.name.text, &unit.name) {
                self.diagnostics.push(declared_twice("unit", &unit.name, first));
            }
            let mut seen_keys = HashSet::default();
            let mut keys = Vec::new();
            for key in &unit.keys {
                if seen_keys.insert(&key.text) {
                    keys.push(key.text.clone());
                }
            }
            self.unit(Some(Term::atom(&unit.name.text)), keys, unit.forget_after.as_ref());
        }
    }

    fn unit(&mut self, name: Option<Term>, keys: Vec<String>, forget_after: Option<&Duration>) {
        let unit = self.expansion.units.len();
        let vertex = self.symbols.unit_vertex(unit);
        let born = self.symbols.birth_vertex(unit);
        self.fact("unit", [&vertex]);
        self.fact("event", [&born]);
        self.fact("written", [&born, &Term::atom(BORN)]);
        if let Some(after) = forget_after {
            self.fact("forget_after", [&vertex, &seconds(after)]);
        }
        let fingerprint = forget_after.map_or(0, |after| after.micros as u64);
        self.expansion.declarations.insert(vertex.clone(), Declared { unit, fingerprint });
        self.expansion.units.push(Unit { name, vertex, keys });
    }

    fn declaration(&mut self, declaration: &'a Declaration) {
        let Declaration { unit, name, kind, fingerprint, text_fingerprint, .. } = declaration;
        let owner = self.symbols.unit_vertex(*unit);
        let namespace = Namespace::of(kind);
        let vertex = match namespace {
            Some(namespace) => {
                let vertex = self.symbols.vertex(namespace, *unit, &name.text);
                self.fact("owner", [&vertex, &owner]);
                let declared = Declared { unit: *unit, fingerprint: *fingerprint };
                self.expansion.declarations.insert(vertex.clone(), declared);
                if text_fingerprint != fingerprint {
                    let wording = Declared { fingerprint: *text_fingerprint, ..declared };
                    self.expansion.declarations.insert(Declared::wording_key(&vertex), wording);
                }
                self.expansion.vertices.push(Some(vertex.clone()));
                vertex
            }
            // `covers` names a part, and a part is a plain atom.
            None => {
                self.expansion.vertices.push(None);
                Term::atom(&name.text)
            }
        };
        if namespace == Some(Namespace::Signal) {
            self.fact("written", [&vertex, &Term::atom(&name.text)]);
        }
        match kind {
            DeclarationKind::Event { source, when, .. } => self.event(&vertex, source, when),
            DeclarationKind::State { source, condition, default } => {
                self.state(&vertex, source, condition, *default)
            }
            DeclarationKind::Derived(condition) => self.derived(&vertex, condition),
            DeclarationKind::Value { source, default } => {
                self.value(&vertex, source, default.as_ref())
            }
            DeclarationKind::Scheduled { required, schedule, written } => {
                self.scheduled(&vertex, required, schedule, written)
            }
            DeclarationKind::Context { required, from, until } => {
                self.context(&vertex, required, from, until)
            }
            DeclarationKind::Script(script) => self.script(&vertex, script),
            DeclarationKind::Anomaly(anomaly) => self.anomaly(&vertex, anomaly),
            DeclarationKind::Chain { required, links } => self.chain(&vertex, required, links),
            DeclarationKind::Covers { sub_parts } => self.covers(&owner, &vertex, sub_parts),
            DeclarationKind::UnparsedSignal => {}
        }
    }

    fn current_unit(&self) -> UnitId {
        self.syntax.declarations[self.current].unit
    }

    fn current_name(&self) -> &'a Name {
        &self.syntax.declarations[self.current].name
    }

    fn is_global(&self) -> bool {
        self.current_unit() == GLOBAL
    }

    fn resolve(&mut self, signal: &Signal, expected: Expected) -> Option<Resolved> {
        self.symbols.resolve(self.current, signal, expected, self.diagnostics)
    }

    /// Adds the fact `relation(vertex, signal)` for each signal that resolves, and returns those.
    fn relate(
        &mut self,
        relation: &str,
        vertex: &Term,
        signals: &[Signal],
        expected: Expected,
    ) -> Vec<Term> {
        let mut related = Vec::new();
        for signal in signals {
            if let Some(resolved) = self.resolve(signal, expected) {
                let signal = signal_vertex(signal, resolved.vertex);
                self.fact(relation, [vertex, &signal]);
                related.push(signal);
            }
        }
        related
    }

    /// Adds the facts of an `in` list, and returns its states.
    fn require(&mut self, vertex: &Term, required: &[Signal]) -> Vec<Term> {
        self.relate("requires", vertex, required, Expected::State)
    }

    fn label(&mut self, vertex: &Term, label: &Label) {
        let name = Term::atom(&self.current_name().text);
        let severity = Term::atom(label.severity.unwrap_or_default().as_str());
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

fn unknown() -> Term {
    Term::atom("unknown")
}

/// The term for "no value". It is the empty list, because no text can be mistaken for that.
fn nothing() -> Term {
    Term::list(Vec::new())
}
