//! Looks up the names in declarations, and checks that each is the right kind of thing.

use foldhash::HashMap;

use crate::diagnostic::{Diagnostic, Diagnostics};
use crate::program::{GLOBAL, UnitId};
use crate::syntax::ast::{Form, Name, Signal, Syntax};
use crate::term::Term;

pub(super) const BORN: &str = "born";

pub(super) struct Names<'a> {
    syntax: &'a Syntax,
    /// The index of each declaration, by its kind of vertex, its unit and its name.
    declared: HashMap<(&'static str, UnitId, &'a str), usize>,
}

/// What a signal's name stands for.
pub(super) struct Resolved {
    /// Of the event or state, without any `not`.
    pub vertex: Term,
    /// `None` for `born`.
    pub declaration: Option<usize>,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Wanted {
    Signal,
    State,
}

/// Events, states and contexts share one set of names. The others have one each.
pub(super) fn vertex_kind(form: &Form) -> Option<&'static str> {
    match form {
        Form::Script(_) => Some("script"),
        Form::Chain { .. } => Some("chain"),
        Form::Anomaly { .. } => Some("anomaly"),
        Form::Covers { .. } => None,
        _ => Some("signal"),
    }
}

pub(super) fn declared_twice(what: &str, again: &Name, first: &Name) -> Diagnostic {
    Diagnostic::error(again.span, format!("the {what} `{}` is declared twice", again.text))
        .related(first.span, "first declared here")
        .hint("rename or remove one of them")
}

impl<'a> Names<'a> {
    pub(super) fn collect(syntax: &'a Syntax, diagnostics: &mut Diagnostics) -> Self {
        let mut declared = HashMap::default();
        for (index, declaration) in syntax.declarations.iter().enumerate() {
            let Some(kind) = vertex_kind(&declaration.form) else { continue };
            let first = *declared
                .entry((kind, declaration.unit, declaration.name.text.as_str()))
                .or_insert(index);
            if first != index {
                diagnostics.push(declared_twice(
                    kind,
                    &declaration.name,
                    &syntax.declarations[first].name,
                ));
            }
        }
        let names = Self { syntax, declared };
        for declaration in &syntax.declarations {
            if declaration.unit != GLOBAL
                && vertex_kind(&declaration.form) == Some("signal")
                && let Some(global) = names.signal_in(GLOBAL, &declaration.name.text)
            {
                diagnostics.push(
                    Diagnostic::warning(
                        declaration.name.span,
                        "this hides a global signal from its unit",
                    )
                    .related(syntax.declarations[global].name.span, "the global one")
                    .hint("rename one of them"),
                );
            }
        }
        names
    }

    fn signal_in(&self, unit: UnitId, name: &str) -> Option<usize> {
        self.declared.get(&("signal", unit, name)).copied()
    }

    /// `script(pump, startup)` in a unit, and `script(startup)` outside.
    pub(super) fn vertex(&self, kind: &str, unit: UnitId, name: &str) -> Term {
        let unit = unit.checked_sub(1).map(|index| Term::atom(&self.syntax.units[index].name.text));
        Term::named(kind, unit.into_iter().chain([Term::atom(name)]).collect::<Vec<_>>())
    }

    /// Resolves a signal that the declaration at index `user` mentions.
    pub(super) fn resolve(
        &self,
        user: usize,
        signal: &Signal,
        wanted: Wanted,
        diagnostics: &mut Diagnostics,
    ) -> Option<Resolved> {
        let (unit, name) = (self.syntax.declarations[user].unit, &signal.name);
        let found = self.signal_in(unit, &name.text).or_else(|| self.signal_in(GLOBAL, &name.text));
        if found.is_none() && name.text != BORN {
            let error =
                Diagnostic::error(name.span, format!("no event or state is named `{}`", name.text));
            diagnostics.push(if diagnostics.is_full() {
                error
            } else {
                self.explain_unknown(error, unit, name)
            });
            return None;
        }
        let declaration = found.map(|index| &self.syntax.declarations[index]);
        let is_event =
            declaration.is_none_or(|declaration| matches!(declaration.form, Form::Event { .. }));
        if is_event && (wanted == Wanted::State || signal.negated) {
            let error = Diagnostic::error(name.span, format!("`{}` is an event, not a state", name.text)).hint(
                "an event occurs and is never true or false; `context NAME from a until b.` makes a state of events",
            );
            diagnostics.push(match declaration {
                Some(declaration) => error.related(declaration.name.span, "declared here"),
                None => error,
            });
            return None;
        }
        let Some(declaration) = declaration else {
            return Some(Resolved { vertex: self.birth_vertex(unit), declaration: None });
        };
        let is_computed = matches!(
            self.syntax.declarations[user].form,
            Form::Derived { .. } | Form::Context { .. }
        );
        if is_computed && declaration.unit == unit && found >= Some(user) {
            diagnostics.push(
                Diagnostic::error(
                    name.span,
                    format!("`{}` is used before it is declared", name.text),
                )
                .related(declaration.name.span, "declared here")
                .hint(
                    "a state or context uses only names above it, so that none depends on itself",
                ),
            );
            return None;
        }
        Some(Resolved {
            vertex: self.vertex("signal", declaration.unit, &name.text),
            declaration: found,
        })
    }

    fn explain_unknown(&self, error: Diagnostic, unit: UnitId, name: &Name) -> Diagnostic {
        let signals = || {
            self.syntax
                .declarations
                .iter()
                .filter(|declaration| vertex_kind(&declaration.form) == Some("signal"))
        };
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
        match unit.checked_sub(1) {
            Some(index) => Term::named("unit", [Term::atom(&self.syntax.units[index].name.text)]),
            None => Term::atom("global"),
        }
    }

    pub(super) fn birth_vertex(&self, unit: UnitId) -> Term {
        Term::named(BORN, [self.unit_vertex(unit)])
    }
}
