//! The symbol table: resolves the names in declarations, and checks that each is of the right kind.

use foldhash::{HashMap, HashSet};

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
    unparsed_anomalies: HashSet<&'a str>,
}

/// What a signal's name stands for.
pub(super) struct Resolved {
    /// The vertex of the event or state, without any `not`.
    pub vertex: Term,
    /// The index of its declaration, or `None` for `born`.
    pub declaration: Option<usize>,
}

/// What a use of a name accepts.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Expected {
    /// An event or a state.
    Signal,
    State,
    /// In a derived condition: a value or a state that is declared above.
    Operand,
    /// In `count`: an event or a state that is declared above.
    Counted,
    /// After `say` or `per`: a value or a state.
    Shown,
}

impl Expected {
    fn accepts_event(self) -> bool {
        matches!(self, Expected::Signal | Expected::Counted)
    }

    fn accepts_value(self) -> bool {
        matches!(self, Expected::Operand | Expected::Shown)
    }
}

/// A set of names that must differ within a unit.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Namespace {
    /// Events, states, contexts and values.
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
            | DeclarationKind::Derived(_)
            | DeclarationKind::Value { .. }
            | DeclarationKind::Scheduled { .. }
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
fn not_a_state(name: &Name, declaration: Option<&Declaration>, expected: Expected) -> Diagnostic {
    const MAKE_A_STATE: &str = "`context NAME from a until b.` makes a state of events";
    let text = &name.text;
    let hint = match expected {
        Expected::Signal | Expected::State | Expected::Counted => {
            format!("an event occurs and is never true or false; {MAKE_A_STATE}")
        }
        Expected::Operand => {
            format!("count it, as in `count({text} over 10m) > 0`; {MAKE_A_STATE}")
        }
        Expected::Shown => {
            format!("name a value or a state; in `say`, a field of the event is `{{{text}.FIELD}}`")
        }
    };
    let message = format!("`{text}` is an event, not a state");
    let error = Diagnostic::error(name.span, message).hint(hint);
    match declaration {
        Some(declaration) => error.related(declaration.name.span, "declared here"),
        None => error,
    }
}

/// The error for a value where only a signal makes sense.
fn not_a_signal(name: &Name, declaration: &Declaration) -> Diagnostic {
    let text = &name.text;
    Diagnostic::error(name.span, format!("`{text}` is a value, not an event or a state"))
        .related(declaration.name.span, "declared here")
        .hint(format!("make a state of it, as in `state high when {text} > 10.`"))
}

/// The vertex of the state that an anomaly has for its own condition.
pub(super) fn condition_vertex(anomaly: Term) -> Term {
    Term::named("condition", [anomaly])
}

fn used_before_declared(name: &Name, declaration: &Declaration) -> Diagnostic {
    Diagnostic::error(name.span, format!("`{}` is used before it is declared", name.text))
        .related(declaration.name.span, "declared here")
        .hint("what is derived uses only names above it, so that nothing depends on itself")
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
                let first = &syntax.declarations[first];
                let has_value = declaration.kind.is_value() || first.kind.is_value();
                let what = if has_value { "name" } else { namespace.as_str() };
                diagnostics.push(declared_twice(what, &declaration.name, &first.name));
            }
        }
        let unparsed_anomalies = syntax.unparsed_anomalies.iter().map(String::as_str).collect();
        let table = Self { syntax, declared, unparsed_anomalies };
        table.warn_of_shadowing(diagnostics);
        table
    }

    fn warn_of_shadowing(&self, diagnostics: &mut Diagnostics) {
        for declaration in &self.syntax.declarations {
            if declaration.unit != GLOBAL
                && is_signal(declaration)
                && let Some(global) = self.signal_in(GLOBAL, &declaration.name.text)
            {
                let is_value = self.syntax.declarations[global].kind.is_value();
                let what = if is_value { "value" } else { "signal" };
                let message = format!("this hides a global {what} from its unit");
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
        self.vertex_of_kind(namespace.as_str(), unit, name)
    }

    pub(super) fn vertex_of_kind(&self, kind: &str, unit: UnitId, name: &str) -> Term {
        match self.unit_name(unit) {
            Some(unit) => Term::named(kind, [unit, Term::atom(name)]),
            None => Term::named(kind, [Term::atom(name)]),
        }
    }

    /// Finds the signal or the value that a name means in the declaration at `user_index`. Failing
    /// that, another anomaly of that name counts as a state if it has its own condition.
    fn index_of(&self, user_index: usize, name: &str) -> Option<usize> {
        let units = [self.syntax.declarations[user_index].unit, GLOBAL];
        let signal = units.into_iter().find_map(|unit| self.signal_in(unit, name));
        if signal.is_some() || name == BORN {
            return signal;
        }
        let anomalies = units
            .into_iter()
            .filter_map(|unit| self.declared.get(&(Namespace::Anomaly, unit, name)));
        anomalies.copied().find(|index| {
            *index != user_index && self.syntax.declarations[*index].kind.has_own_condition()
        })
    }

    /// The declaration that a name means, if there is one. It reports nothing.
    pub(super) fn find(&self, user_index: usize, name: &Name) -> Option<&'a Declaration> {
        self.index_of(user_index, &name.text).map(|index| &self.syntax.declarations[index])
    }

    /// Whether the declaration is an anomaly whose name already means a signal or a value.
    pub(super) fn is_hidden_by_signal(&self, index: usize) -> bool {
        let declaration = &self.syntax.declarations[index];
        !is_signal(declaration) && self.find(index, &declaration.name).is_some_and(is_signal)
    }

    /// Resolves a name that the declaration at `user_index` mentions, or reports why it cannot.
    pub(super) fn resolve(
        &self,
        user_index: usize,
        signal: &Signal,
        expected: Expected,
        diagnostics: &mut Diagnostics,
    ) -> Option<Resolved> {
        let user = &self.syntax.declarations[user_index];
        let name = &signal.name;
        let found = self.index_of(user_index, &name.text);
        if found.is_none() && name.text != BORN {
            if self.unparsed_anomalies.contains(name.text.as_str()) {
                return None;
            }
            let what = if expected.accepts_value() { "value" } else { "event" };
            let message = format!("no {what} or state is named `{}`", name.text);
            let mut error = Diagnostic::error(name.span, message);
            if !diagnostics.is_full() {
                error = self.explain_unknown(error, user.unit, name, expected);
            }
            diagnostics.push(error);
            return None;
        }
        let declaration = found.map(|index| &self.syntax.declarations[index]);
        let is_event = declaration
            .is_none_or(|declaration| matches!(declaration.kind, DeclarationKind::Event { .. }));
        if is_event && (!expected.accepts_event() || signal.negated) {
            diagnostics.push(not_a_state(name, declaration, expected));
            return None;
        }
        let Some(index) = found else {
            return Some(Resolved { vertex: self.birth_vertex(user.unit), declaration: None });
        };
        let declaration = &self.syntax.declarations[index];
        if declaration.kind.is_value() && !expected.accepts_value() {
            diagnostics.push(not_a_signal(name, declaration));
            return None;
        }
        let must_be_above =
            is_signal(user) || matches!(expected, Expected::Operand | Expected::Counted);
        if index == user_index && expected == Expected::Operand {
            let error = Diagnostic::error(name.span, format!("`{}` uses itself", name.text));
            diagnostics.push(error.hint(
                "nothing can depend on itself; to read a field, add `on \"topic\"` after the name",
            ));
            return None;
        }
        if must_be_above && declaration.unit == user.unit && index >= user_index {
            diagnostics.push(used_before_declared(name, declaration));
            return None;
        }
        let vertex = if is_signal(declaration) {
            self.vertex(Namespace::Signal, declaration.unit, &name.text)
        } else {
            condition_vertex(self.vertex(Namespace::Anomaly, declaration.unit, &name.text))
        };
        Some(Resolved { vertex, declaration: Some(index) })
    }

    /// Adds a hint to the error about an unknown name.
    fn explain_unknown(
        &self,
        error: Diagnostic,
        unit: UnitId,
        name: &Name,
        expected: Expected,
    ) -> Diagnostic {
        let signals =
            || self.syntax.declarations.iter().filter(|declaration| is_signal(declaration));
        if let Some(elsewhere) = signals().find(|declaration| declaration.name.text == name.text) {
            return error
                .related(elsewhere.name.span, "this one belongs to another unit")
                .hint("a declaration sees the names of its own unit, and the global ones");
        }
        let text = &name.text;
        let hint = match expected {
            Expected::Shown if text.contains(['+', '*', '/', '(', '-']) => {
                "only a name can stand here; compute it first, with `value NAME is ….`".into()
            }
            Expected::Signal | Expected::State | Expected::Counted => {
                "declare it with `event`, `state` or `context`".into()
            }
            Expected::Operand => format!(
                "for a field, declare `value {text} on \"topic\" is {text}.`, and for a column of a \
                table, `value {text} from {text}.`; a text goes in quotes"
            ),
            Expected::Shown => format!(
                "declare it with `value`; in `say`, the instance's key is `{{key}}`, and a signal's \
                field is `{{SIGNAL.{text}}}`"
            ),
        };
        let visible =
            signals().filter(|declaration| declaration.unit == unit || declaration.unit == GLOBAL);
        error
            .hint(hint)
            .suggest(text, visible.map(|declaration| declaration.name.text.as_str()).chain([BORN]))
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
