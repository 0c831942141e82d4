//! Finds the readings behind each alert, and resolves the names after `say` and `per`.

use foldhash::fast::RandomState;
use indexmap::IndexMap;

use super::symbols::Expected;
use super::{Expander, unknown};
use crate::diagnostic::{Diagnostic, closest};
use crate::syntax::ast::{DeclarationKind, Label, Name, Placeholder, Signal, TemplatePiece};
use crate::syntax::parse_field;
use crate::term::Term;

/// How many values and signals one alert shows, and how many fields of one signal.
pub(super) const MAX_READINGS: usize = 64;
/// How many vertices are searched for them, so that a long chain of states compiles quickly.
const MAX_SEARCHED: usize = 1024;

/// A script or an anomaly whose readings are still to be found. That needs every declaration.
pub(super) struct PendingAlerts<'a> {
    /// The index of its declaration.
    declaration: usize,
    vertex: Term,
    /// The state of an anomaly that has its own condition on a topic.
    pub own_signal: Option<Term>,
    pub per: Option<&'a Name>,
    label: &'a Label,
    /// The signals behind each of its alerts, by the term that the library knows the alert by.
    subjects: IndexMap<Term, Vec<Term>, RandomState>,
}

impl<'a> PendingAlerts<'a> {
    pub(super) fn new(declaration: usize, vertex: &Term, label: &'a Label) -> Self {
        let subjects = IndexMap::default();
        Self { declaration, vertex: vertex.clone(), own_signal: None, per: None, label, subjects }
    }

    /// Adds one alert, with the signals behind it, the nearest first.
    pub(super) fn add<'t>(&mut self, subject: Term, signals: impl IntoIterator<Item = &'t Term>) {
        let signals = signals.into_iter().take(MAX_READINGS).map(without_not);
        self.subjects.insert(subject, signals.cloned().collect());
    }
}

impl Expander<'_> {
    pub(super) fn readings(&mut self) {
        for alerts in std::mem::take(&mut self.pending_alerts) {
            self.current = alerts.declaration;
            let mut named = Vec::new();
            if let Some(per) = alerts.per {
                named.extend(self.per(&alerts, per));
            }
            if let Some(template) = &alerts.label.say {
                let pieces = self.template(&alerts, template, &mut named);
                self.fact("says", [&alerts.vertex, &Term::list(pieces)]);
            }
            for (subject, mut roots) in alerts.subjects {
                roots.extend(named.iter().cloned());
                let readings = self.readings_behind(&roots);
                self.fact("readings", [&subject, &Term::list(readings)]);
            }
        }
    }

    /// Adds the facts of `per`, and returns the vertex that it names.
    fn per(&mut self, alerts: &PendingAlerts<'_>, name: &Name) -> Option<Term> {
        let attribute = match self.own_field(alerts, name) {
            Some(field) => field,
            None => self.shown(alerts, name)?,
        };
        self.fact("per", [&alerts.vertex, &attribute]);
        self.fact("fired_for", [&alerts.vertex, &unknown()]);
        Some(attribute)
    }

    /// Converts a template to terms, and adds the values and signals that it names to `named`.
    fn template(
        &mut self,
        alerts: &PendingAlerts<'_>,
        template: &[TemplatePiece],
        named: &mut Vec<Term>,
    ) -> Vec<Term> {
        let mut pieces = Vec::new();
        for piece in template {
            match piece {
                TemplatePiece::Text(text) if text.is_empty() => {}
                TemplatePiece::Text(text) => pieces.push(Term::named("text", [Term::atom(text)])),
                TemplatePiece::Placeholder(Placeholder { name, .. })
                    if matches!(name.text.as_str(), "key" | "unit") =>
                {
                    pieces.push(Term::atom(&name.text));
                }
                TemplatePiece::Placeholder(Placeholder { name, decimals }) => {
                    let Some(attribute) = self.placeholder(alerts, name, named) else { continue };
                    let mut args = vec![attribute];
                    args.extend(decimals.map(|decimals| Term::Int(decimals as i64)));
                    pieces.push(Term::named("value", args));
                }
            }
        }
        pieces
    }

    /// The attribute that `{NAME}` or `{SIGNAL.FIELD}` stands for.
    fn placeholder(
        &mut self,
        alerts: &PendingAlerts<'_>,
        name: &Name,
        named: &mut Vec<Term>,
    ) -> Option<Term> {
        if let Some(field) = self.own_field(alerts, name) {
            return Some(field);
        }
        let unquoted = |text: &str| Name { text: text.trim_matches('\'').into(), span: name.span };
        let whole = unquoted(&name.text);
        let is_declared = self.symbols.find(self.current, &whole).is_some();
        match name.text.split_once('.') {
            Some((signal, field)) if !is_declared => {
                self.signal_field(alerts, &unquoted(signal), field, named)
            }
            _ => {
                let value = self.shown(alerts, &whole)?;
                named.push(value.clone());
                Some(value)
            }
        }
    }

    /// The value or the state that `say` or `per` names.
    fn shown(&mut self, alerts: &PendingAlerts<'_>, name: &Name) -> Option<Term> {
        if let Some(signal) = &alerts.own_signal
            && self.symbols.find(self.current, name).is_none()
        {
            let fields = self.kept_fields(signal);
            let names = fields.iter().filter_map(|field| field.args().last()?.as_str());
            if let Some(field) = closest(&name.text, names) {
                let message =
                    format!("no value, state or field of the condition is named `{}`", name.text);
                let error = Diagnostic::error(name.span, message);
                self.diagnostics.push(error.hint(format!("did you mean `{field}`?")));
                return None;
            }
        }
        let signal = Signal { name: name.clone(), negated: false };
        Some(self.resolve(&signal, Expected::Shown)?.vertex)
    }

    /// An anomaly on a topic can name a field of its own condition without its signal, unless a
    /// value or a state has that name.
    fn own_field(&mut self, alerts: &PendingAlerts<'_>, name: &Name) -> Option<Term> {
        let signal = alerts.own_signal.as_ref()?;
        if self.symbols.find(self.current, name).is_some() {
            return None;
        }
        self.kept_field(signal, &name.text.replace('`', ""))
    }

    fn signal_field(
        &mut self,
        alerts: &PendingAlerts<'_>,
        name: &Name,
        path: &str,
        named: &mut Vec<Term>,
    ) -> Option<Term> {
        let kind = self.symbols.find(self.current, name).map(|signal| &signal.kind);
        let signal = match (&alerts.own_signal, kind) {
            (Some(own), _) if name.text == self.current_name().text => own.clone(),
            (_, Some(DeclarationKind::UnparsedSignal)) => return None,
            (_, Some(DeclarationKind::Value { .. })) => {
                let text = &name.text;
                let error = Diagnostic::error(
                    name.span,
                    format!("`{text}` is a value, so it has no fields"),
                );
                let hint = format!("write `{{{text}}}`, or `{{{text}:.1}}` for one decimal");
                self.diagnostics.push(error.hint(hint));
                return None;
            }
            _ => {
                self.resolve(&Signal { name: name.clone(), negated: false }, Expected::Signal)?
                    .vertex
            }
        };
        let Some(listener) = self.graph.listener(&signal) else {
            let message = format!("`{}` is not on a topic, so it reads no fields", name.text);
            let error = Diagnostic::error(name.span, message);
            self.diagnostics
                .push(error.hint("name one of the values that it reads, as in `{level}`"));
            return None;
        };
        let Some((field_name, operand)) =
            parse_field(path, &self.expansion.tables.listeners[listener].topic)
        else {
            let error = Diagnostic::error(name.span, format!("`{path}` is not a field"));
            let hint = "a field that is not one word goes in backticks: {open.`Flow Rate`}";
            self.diagnostics.push(error.hint(hint));
            return None;
        };
        // A field that the condition does not read is read for the sake of the template.
        let field = match self.kept_field(&signal, &field_name) {
            Some(field) => field,
            None => self.keep_field(&signal, listener, &field_name, operand),
        };
        named.push(signal);
        Some(field)
    }

    /// The terms for the values and the signals on topics that the roots are, or are derived from.
    fn readings_behind(&mut self, roots: &[Term]) -> Vec<Term> {
        let mut readings: Vec<Term> = Vec::new();
        for vertex in self.graph.behind(roots, MAX_SEARCHED) {
            if readings.len() == MAX_READINGS {
                break;
            }
            let Some(reading) = self.reading_of(vertex) else { continue };
            if readings.iter().all(|other| other.args()[0] != reading.args()[0]) {
                readings.push(reading);
            }
        }
        readings
    }

    fn reading_of(&mut self, vertex: Term) -> Option<Term> {
        if let Some(name) = self.graph.name_of(&vertex) {
            return Some(Term::named("value", [Term::atom(name), vertex]));
        }
        let listener = self.graph.listener(&vertex)?;
        let fields = self.kept_fields(&vertex);
        if fields.is_empty() {
            return None;
        }
        let name = Term::atom(&self.expansion.tables.listeners[listener].name);
        Some(Term::named("fields", [name, Term::list(fields)]))
    }
}

pub(super) fn without_not(signal: &Term) -> &Term {
    match signal.as_goal() {
        Some(("not", [state])) => state,
        _ => signal,
    }
}
