//! The symbol table: resolves the names in declarations, and checks that each is of the right kind.

use foldhash::HashMap;

use crate::declaration::{GLOBAL, UnitId};
use crate::diagnostic::{Diagnostic, Diagnostics};
use crate::syntax::ast::{Declaration, DeclarationKind, Name, Signal, Syntax};
use crate::term::Term;

/// The built-in event that occurs when an instance is created.
pub(super) const BORN: &str = "born";

/// The declared names of a knowledge base.
pub(super) struct SymbolTable<'a> {
    syntax: &'a Syntax,
    /// The index of each declaration, by its namespace, its unit and its name.
    declared: HashMap<(Namespace, UnitId, &'a str), usize>,
}

/// What a signal's name stands for.
pub(super) struct Resolved {
    /// The vertex of the event or state, without any `not`.
    pub vertex: Term,
    /// The index of its declaration, or `None` for `born`.
    pub declaration: Option<usize>,
}

/// Whether a use of a name accepts any signal, or only a state.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Expected {
    Signal,
    State,
}

/// A set of names that must differ within a unit.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Namespace {
    /// Events, states and contexts.
    Signal,
    Script,
    Chain,
    Anomaly,
}

impl Namespace {
    /// The namespace of a declaration. `covers` has none, because it declares no name.
    pub(super) fn of(kind: &DeclarationKind) -> Option<Self> {
        match kind {
            DeclarationKind::Event { .. }
            | DeclarationKind::State { .. }
            | DeclarationKind::Derived { .. }
            | DeclarationKind::Context { .. }
            | DeclarationKind::UnparsedSignal => Some(Self::Signal),
            DeclarationKind::Script(_) => Some(Self::Script),
            DeclarationKind::Chain { .. } => Some(Self::Chain),
            DeclarationKind::Anomaly { .. } => Some(Self::Anomaly),
            DeclarationKind::Covers { .. } => None,
        }
    }

    /// The word for it in messages, which is also the functor of its vertices.
    fn as_str(self) -> &'static str {
        match self {
            Self::Signal => "signal",
            Self::Script => "script",
            Self::Chain => "chain",
            Self::Anomaly => "anomaly",
        }
    }
}

fn is_signal(declaration: &Declaration) -> bool {
    Namespace::of(&declaration.kind) == Some(Namespace::Signal)
}

/// The error for an event where only a state makes sense. `born` has no declaration.
fn not_a_state(name: &Name, declaration: Option<&Declaration>) -> Diagnostic {
    const HINT: &str = "an event occurs and is never true or false; \
        `context NAME from a until b.` makes a state of events";
    let message = format!("`{}` is an event, not a state", name.text);
    let error = Diagnostic::error(name.span, message).hint(HINT);
    match declaration {
        Some(declaration) => error.related(declaration.name.span, "declared here"),
        None => error,
    }
}

fn used_before_declared(name: &Name, declaration: &Declaration) -> Diagnostic {
    Diagnostic::error(name.span, format!("`{}` is used before it is declared", name.text))
        .related(declaration.name.span, "declared here")
        .hint("a state or context uses only names above it, so that none depends on itself")
}

pub(super) fn declared_twice(what: &str, again: &Name, first: &Name) -> Diagnostic {
    Diagnostic::error(again.span, format!("the {what} `{}` is declared twice", again.text))
        .related(first.span, "first declared here")
        .hint("rename or remove one of them")
}

impl<'a> SymbolTable<'a> {
    /// Builds the table, and reports names that are declared twice or that shadow a global one.
    pub(super) fn collect(syntax: &'a Syntax, diagnostics: &mut Diagnostics) -> Self {
        let mut declared = HashMap::default();
        for (index, declaration) in syntax.declarations.iter().enumerate() {
            let Some(namespace) = Namespace::of(&declaration.kind) else { continue };
            let key = (namespace, declaration.unit, declaration.name.text.as_str());
            let first = *declared.entry(key).or_insert(index);
            if first != index {
                let first = &syntax.declarations[first].name;
                diagnostics.push(declared_twice(namespace.as_str(), &declaration.name, first));
            }
        }
        let table = Self { syntax, declared };
        table.warn_of_shadowing(diagnostics);
        table
    }

    fn warn_of_shadowing(&self, diagnostics: &mut Diagnostics) {
        for declaration in &self.syntax.declarations {
            if declaration.unit != GLOBAL
                && is_signal(declaration)
                && let Some(global) = self.signal_in(GLOBAL, &declaration.name.text)
            {
                let message = "this hides a global signal from its unit";
                let warning = Diagnostic::warning(declaration.name.span, message)
                    .related(self.syntax.declarations[global].name.span, "the global one")
                    .hint("rename one of them");
                diagnostics.push(warning);
            }
        }
    }

    fn signal_in(&self, unit: UnitId, name: &str) -> Option<usize> {
        self.declared.get(&(Namespace::Signal, unit, name)).copied()
    }

    /// The name of a unit as an atom. The global unit has none.
    fn unit_name(&self, unit: UnitId) -> Option<Term> {
        let index = unit.checked_sub(1)?;
        Some(Term::atom(&self.syntax.units[index].name.text))
    }

    /// A declaration's vertex: `script(pump, startup)` in a unit, and `script(startup)` outside.
    pub(super) fn vertex(&self, namespace: Namespace, unit: UnitId, name: &str) -> Term {
        match self.unit_name(unit) {
            Some(unit) => Term::named(namespace.as_str(), [unit, Term::atom(name)]),
            None => Term::named(namespace.as_str(), [Term::atom(name)]),
        }
    }

    /// Resolves a signal that the declaration at `user_index` mentions, or reports why it cannot.
    pub(super) fn resolve(
        &self,
        user_index: usize,
        signal: &Signal,
        expected: Expected,
        diagnostics: &mut Diagnostics,
    ) -> Option<Resolved> {
        let user = &self.syntax.declarations[user_index];
        let name = &signal.name;
        let found =
            self.signal_in(user.unit, &name.text).or_else(|| self.signal_in(GLOBAL, &name.text));
        if found.is_none() && name.text != BORN {
            let message = format!("no event or state is named `{}`", name.text);
            let mut error = Diagnostic::error(name.span, message);
            if !diagnostics.is_full() {
                error = self.explain_unknown(error, user.unit, name);
            }
            diagnostics.push(error);
            return None;
        }
        let declaration = found.map(|index| &self.syntax.declarations[index]);
        let is_event = declaration
            .is_none_or(|declaration| matches!(declaration.kind, DeclarationKind::Event { .. }));
        if is_event && (expected == Expected::State || signal.negated) {
            diagnostics.push(not_a_state(name, declaration));
            return None;
        }
        let Some(index) = found else {
            return Some(Resolved { vertex: self.birth_vertex(user.unit), declaration: None });
        };
        let declaration = &self.syntax.declarations[index];
        let user_is_computed =
            matches!(user.kind, DeclarationKind::Derived { .. } | DeclarationKind::Context { .. });
        if user_is_computed && declaration.unit == user.unit && index >= user_index {
            diagnostics.push(used_before_declared(name, declaration));
            return None;
        }
        let vertex = self.vertex(Namespace::Signal, declaration.unit, &name.text);
        Some(Resolved { vertex, declaration: Some(index) })
    }

    /// Adds a hint to the error about an unknown signal.
    fn explain_unknown(&self, error: Diagnostic, unit: UnitId, name: &Name) -> Diagnostic {
        let signals =
            || self.syntax.declarations.iter().filter(|declaration| is_signal(declaration));
        if let Some(elsewhere) = signals().find(|declaration| declaration.name.text == name.text) {
            return error
                .related(elsewhere.name.span, "this one belongs to another unit")
                .hint("a declaration sees the signals of its own unit, and the global ones");
        }
        let visible =
            signals().filter(|declaration| declaration.unit == unit || declaration.unit == GLOBAL);
        error.hint("declare it with `event`, `state` or `context`").suggest(
            &name.text,
            visible.map(|declaration| declaration.name.text.as_str()).chain([BORN]),
        )
    }

    pub(super) fn unit_vertex(&self, unit: UnitId) -> Term {
        match self.unit_name(unit) {
            Some(name) => Term::named("unit", [name]),
            None => Term::atom("global"),
        }
    }

    /// The vertex of a unit's `born` event.
    pub(super) fn birth_vertex(&self, unit: UnitId) -> Term {
        Term::named(BORN, [self.unit_vertex(unit)])
    }
}
