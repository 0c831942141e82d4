//! Lints: warnings about rules that are legal but are probably mistakes.

use foldhash::{HashMap, HashSet};

use crate::declaration::{GLOBAL, UnitId};
use crate::diagnostic::{Diagnostic, Diagnostics};
use crate::expr::Expr;
use crate::source::Source;
use crate::syntax::ast::{
    AnomalyTrigger, Declaration, DeclarationKind, DerivedOperand, Label, Link, Literal,
    LiteralKind, Name, Signal, StateCondition, Syntax, TemplatePiece, ValueSource,
};
use crate::syntax::parse;
use crate::term::Term;

/// Finds likely mistakes in files that compile.
///
/// It is separate from [`compile`](crate::compile()) because it takes time and does not change
/// the program.
pub fn lint(sources: &[Source]) -> Diagnostics {
    let syntax = parse(sources, &mut Diagnostics::default());
    let mut signals = HashMap::default();
    for (index, Declaration { unit, name, kind, .. }) in syntax.declarations.iter().enumerate() {
        if kind.keyword().declares_signal() {
            signals.insert((*unit, name.text.as_str()), index);
        }
    }
    let mut linter = Linter { syntax: &syntax, signals, warnings: Diagnostics::default() };
    linter.bare_words();
    linter.unused_signals();
    linter.unmarked_steps();
    linter.dead_contexts();
    linter.warnings
}

/// A use of a declared signal, with or without `not`.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct SignalRef {
    /// An index into [`Syntax::declarations`].
    declaration: usize,
    negated: bool,
}

impl SignalRef {
    fn opposite(self) -> Self {
        Self { negated: !self.negated, ..self }
    }
}

struct Linter<'a> {
    syntax: &'a Syntax,
    /// The index of each signal's declaration, by its unit and its name.
    signals: HashMap<(UnitId, &'a str), usize>,
    warnings: Diagnostics,
}

impl Linter<'_> {
    fn warn(&mut self, name: &Name, message: String, hint: impl Into<String>) {
        self.warnings.push(Diagnostic::warning(name.span, message).hint(hint));
    }

    /// The index of the declaration that a name refers to in a unit. `born` has none.
    fn declaration(&self, unit: UnitId, name: &str) -> Option<usize> {
        let in_unit = |unit| self.signals.get(&(unit, name)).copied();
        in_unit(unit).or_else(|| in_unit(GLOBAL))
    }

    fn resolve(&self, unit: UnitId, signal: &Signal) -> Option<SignalRef> {
        let declaration = self.declaration(unit, &signal.name.text)?;
        Some(SignalRef { declaration, negated: signal.negated })
    }

    /// Resolves each signal. `born` gives `None`.
    fn resolve_all(&self, unit: UnitId, signals: &[Signal]) -> Vec<Option<SignalRef>> {
        signals.iter().map(|signal| self.resolve(unit, signal)).collect()
    }

    /// Warns of `action == start`, where `start` was probably meant as text.
    fn bare_words(&mut self) {
        for word in &self.syntax.bare_words {
            let text = &word.text;
            let hint = match text.as_str() {
                "null" => {
                    "a null field makes any comparison unknown, so it cannot be tested".into()
                }
                _ => format!("for text, write \"{text}\"; for the field, put it in backticks"),
            };
            self.warn(word, format!("`{text}` is a field of the payload here, and not text"), hint);
        }
    }

    fn unused_signals(&mut self) {
        let Syntax { declarations, clauses, .. } = self.syntax;
        let used: HashSet<usize> = declarations
            .iter()
            .flat_map(|user| mentions(&user.kind).into_iter().map(|name| (user.unit, name)))
            .filter_map(|(unit, name)| self.declaration(unit, name))
            .collect();
        // A clause can read any state by its name.
        let mut in_clauses = HashSet::default();
        for clause in clauses {
            for head in clause.heads() {
                collect_atoms(head, &mut in_clauses);
            }
            for literal in &clause.body {
                collect_literal_atoms(literal, &mut in_clauses);
            }
        }
        for (index, Declaration { unit, name, .. }) in declarations.iter().enumerate() {
            let is_signal = self.signals.get(&(*unit, &name.text)) == Some(&index);
            if is_signal && !used.contains(&index) && !in_clauses.contains(&*name.text) {
                let hint = "a signal raises no alert by itself; put it in a script or an anomaly";
                self.warn(name, format!("`{}` is never used", name.text), hint);
            }
        }
    }

    /// Warns of script steps that no chain marks. Rules without any mark do not want suspects.
    fn unmarked_steps(&mut self) {
        let declarations = &self.syntax.declarations;
        let mut marked = HashSet::default();
        for Declaration { unit, kind, .. } in declarations {
            if let DeclarationKind::Chain { links, .. } = kind {
                marked.extend(marks(links).filter_map(|mark| self.resolve(*unit, mark)));
            }
        }
        if marked.is_empty() {
            return;
        }
        for Declaration { unit, kind, .. } in declarations {
            let DeclarationKind::Script(script) = kind else { continue };
            // A heartbeat waits for the signal that started it, so it needs no chain.
            let starts = self.resolve_all(*unit, &script.steps[0].signals);
            let is_covered =
                |signal: SignalRef| marked.contains(&signal) || starts.contains(&Some(signal));
            for step in &script.steps[1..] {
                if self.resolve_all(*unit, &step.signals).into_iter().flatten().any(is_covered) {
                    continue;
                }
                let written = Signal::any_of(&step.signals);
                let message = format!("no chain marks `{written}`, so its alerts name no suspect");
                let hint = format!("add `part -> [{written}]` to a chain");
                self.warn(&step.signals[0].name, message, hint);
            }
        }
    }

    /// Warns of contexts that can never turn on.
    fn dead_contexts(&mut self) {
        let mut dead = HashSet::default();
        for (index, declaration) in self.syntax.declarations.iter().enumerate() {
            if let Some(reason) = self.why_dead(declaration, &dead) {
                dead.insert(index);
                let name = &declaration.name;
                self.warn(name, format!("the context `{}` can never turn on", name.text), reason);
            }
        }
    }

    /// Why the declaration is a context that can never turn on. `dead` has the earlier such ones.
    fn why_dead(&self, declaration: &Declaration, dead: &HashSet<usize>) -> Option<&'static str> {
        let DeclarationKind::Context { required, from, until } = &declaration.kind else {
            return None;
        };
        let required = self.resolve_all(declaration.unit, required);
        let from = self.resolve_all(declaration.unit, from);
        let until = self.resolve_all(declaration.unit, until);
        let is_excluded = |signal: SignalRef| required.contains(&Some(signal.opposite()));
        let is_dead = |signal: SignalRef| dead.contains(&signal.declaration);
        let cannot_turn_on = |signal: &Option<SignalRef>| {
            until.contains(signal) || signal.is_some_and(is_excluded) || signal.is_some_and(is_dead)
        };
        if required.iter().flatten().any(|&state| is_excluded(state)) {
            Some("its `in` list has a state both with and without `not`")
        } else if required.iter().flatten().any(|&state| !state.negated && is_dead(state)) {
            Some("it is `in` a context that can never turn on")
        } else if from.iter().all(cannot_turn_on) {
            Some(
                "each `from` signal is also in `until`, goes against the `in` list, or never comes",
            )
        } else {
            None
        }
    }
}

/// The signals in the square brackets of a chain.
fn marks(links: &[Link]) -> impl Iterator<Item = &Signal> {
    links.iter().flat_map(|link| match link {
        Link::Mark(signals) => &signals[..],
        Link::Part(_) => &[],
    })
}

/// The signals and values that a declaration names.
fn mentions(kind: &DeclarationKind) -> Vec<&str> {
    let mut names = Vec::new();
    let signals: Vec<&Signal> = match kind {
        DeclarationKind::Derived(condition) => return names_in_condition(condition),
        DeclarationKind::Value { source: ValueSource::Derived { required, expr }, .. } => {
            names.extend(names_in(expr));
            required.iter().collect()
        }
        DeclarationKind::Context { required, from, until } => {
            required.iter().chain(from).chain(until).collect()
        }
        DeclarationKind::Scheduled { required, .. } => required.iter().collect(),
        DeclarationKind::Script(script) => {
            names.extend(names_in_template(&script.label));
            let steps = script.steps.iter().flat_map(|step| &step.signals);
            steps.chain(&script.required).chain(&script.cancel).collect()
        }
        DeclarationKind::Chain { required, links } => marks(links).chain(required).collect(),
        DeclarationKind::Anomaly(anomaly) => {
            names.extend(names_in_template(&anomaly.label));
            names.extend(anomaly.per.iter().map(|per| per.text.as_str()));
            match &anomaly.trigger {
                AnomalyTrigger::Signal(signal) => names.push(&signal.name.text),
                AnomalyTrigger::Derived(condition) => names.extend(names_in_condition(condition)),
                AnomalyTrigger::OnTopic { .. } => {}
            }
            anomaly.required.iter().collect()
        }
        DeclarationKind::Event { .. }
        | DeclarationKind::State { .. }
        | DeclarationKind::Value { .. }
        | DeclarationKind::Covers { .. }
        | DeclarationKind::UnparsedSignal => Vec::new(),
    };
    names.extend(signals.into_iter().map(|signal| signal.name.text.as_str()));
    names
}

fn names_in_condition(condition: &StateCondition<DerivedOperand>) -> Vec<&str> {
    [&condition.when].into_iter().chain(&condition.until).flat_map(names_in).collect()
}

fn names_in(expr: &Expr<DerivedOperand>) -> Vec<&str> {
    let mut names = Vec::new();
    for leaf in expr.leaves() {
        match leaf {
            DerivedOperand::Name { name, .. } | DerivedOperand::Previous(name) => {
                names.push(name.text.as_str());
            }
            DerivedOperand::Window(call) => names.extend(names_in(&call.input)),
        }
    }
    names
}

fn names_in_template(label: &Label) -> impl Iterator<Item = &str> {
    label.say.iter().flatten().filter_map(|piece| match piece {
        TemplatePiece::Text(_) => None,
        TemplatePiece::Placeholder(placeholder) => {
            placeholder.name.text.split('.').next().map(|name| name.trim_matches('\''))
        }
    })
}

fn collect_atoms<'a>(term: &'a Term, found: &mut HashSet<&'a str>) {
    if let Some(atom) = term.as_str() {
        found.insert(atom);
    }
    for arg in term.args() {
        collect_atoms(arg, found);
    }
}

fn collect_literal_atoms<'a>(literal: &'a Literal, found: &mut HashSet<&'a str>) {
    if let LiteralKind::Call(call) = &literal.kind {
        collect_atoms(&call.goal, found);
    }
    for child in literal.children() {
        collect_literal_atoms(child, found);
    }
}
