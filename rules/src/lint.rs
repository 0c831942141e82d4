//! Lints: warnings about rules that are legal but are probably mistakes.

use foldhash::{HashMap, HashSet};

use crate::declaration::{GLOBAL, UnitId};
use crate::diagnostic::{Diagnostic, Diagnostics};
use crate::source::Source;
use crate::syntax::ast::{
    Declaration, DeclarationKind, Formula, Link, Literal, LiteralKind, Name, Signal, Syntax,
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
        if matches!(
            kind,
            DeclarationKind::Event { .. }
                | DeclarationKind::State { .. }
                | DeclarationKind::Derived { .. }
                | DeclarationKind::Context { .. }
        ) {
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
    fn declaration(&self, unit: UnitId, name: &Name) -> Option<usize> {
        let in_unit = |unit| self.signals.get(&(unit, name.text.as_str())).copied();
        in_unit(unit).or_else(|| in_unit(GLOBAL))
    }

    fn resolve(&self, unit: UnitId, signal: &Signal) -> Option<SignalRef> {
        let declaration = self.declaration(unit, &signal.name)?;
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

/// The signals that a declaration names.
fn mentions(kind: &DeclarationKind) -> Vec<&Name> {
    let signals: Vec<&Signal> = match kind {
        DeclarationKind::Derived { formula, .. } => return states_of(formula),
        DeclarationKind::Context { required, from, until } => {
            required.iter().chain(from).chain(until).collect()
        }
        DeclarationKind::Script(script) => {
            let steps = script.steps.iter().flat_map(|step| &step.signals);
            steps.chain(&script.required).chain(&script.cancel).collect()
        }
        DeclarationKind::Chain { required, links } => marks(links).chain(required).collect(),
        DeclarationKind::Anomaly { required, when, .. } => required.iter().chain([when]).collect(),
        DeclarationKind::Event { .. }
        | DeclarationKind::State { .. }
        | DeclarationKind::Covers { .. }
        | DeclarationKind::UnparsedSignal => Vec::new(),
    };
    signals.into_iter().map(|signal| &signal.name).collect()
}

fn states_of(formula: &Formula) -> Vec<&Name> {
    match formula {
        Formula::State(name) => vec![name],
        Formula::Not(operand) => states_of(operand),
        Formula::And(all) | Formula::Or(all) => all.iter().flat_map(states_of).collect(),
    }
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
