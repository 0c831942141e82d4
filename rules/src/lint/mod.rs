//! Lints: warnings about rules that are legal but are probably mistakes.

mod conditions;
mod contexts;
mod fields;
mod keys;
mod marks;
mod ranges;
mod types;
mod unheard;
mod unused;

use foldhash::HashMap;

use crate::declaration::{GLOBAL, UnitId};
use crate::diagnostic::{Diagnostic, Diagnostics};
use crate::source::{Source, Span};
use crate::syntax::ast::{Declaration, Signal, Syntax};
use crate::syntax::parse;

/// Finds likely mistakes in files that compile.
///
/// It is separate from [`compile`](crate::compile()) because it takes time and does not change
/// the program.
pub fn lint(sources: &[Source]) -> Diagnostics {
    let syntax = parse(sources, &mut Diagnostics::default());
    let mut linter = Linter::new(&syntax);
    linter.doubtful_fields();
    linter.doubtful_conditions();
    linter.unused_names();
    linter.unmarked_steps();
    linter.dead_contexts();
    linter.unheard_states();
    linter.doubtful_keys();
    linter.unlisted_keys(sources);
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
    /// The index of the declaration of each signal and value, by its unit and its name.
    signals: HashMap<(UnitId, &'a str), usize>,
    /// The same for each anomaly that has its own condition, and so can be used as a state.
    anomalies: HashMap<(UnitId, &'a str), usize>,
    warnings: Diagnostics,
}

impl<'a> Linter<'a> {
    fn new(syntax: &'a Syntax) -> Self {
        let mut signals = HashMap::default();
        let mut anomalies = HashMap::default();
        for (index, Declaration { unit, name, kind, .. }) in syntax.declarations.iter().enumerate()
        {
            if kind.keyword().declares_signal() {
                signals.insert((*unit, name.text.as_str()), index);
            } else if kind.has_own_condition() {
                anomalies.insert((*unit, name.text.as_str()), index);
            }
        }
        Linter { syntax, signals, anomalies, warnings: Diagnostics::default() }
    }

    fn warn(&mut self, span: Span, message: impl Into<String>, hint: impl Into<String>) {
        self.warnings.push(Diagnostic::warning(span, message).hint(hint));
    }

    /// The index of the declaration that a name refers to in a unit. `born` has none.
    fn declaration(&self, unit: UnitId, name: &str) -> Option<usize> {
        [&self.signals, &self.anomalies]
            .into_iter()
            .find_map(|names| names.get(&(unit, name)).or_else(|| names.get(&(GLOBAL, name))))
            .copied()
    }

    /// The declarations with their indexes, each after all that its condition can read.
    fn in_dependency_order(&self) -> Vec<(usize, &'a Declaration)> {
        let mut declarations: Vec<_> = self.syntax.declarations.iter().enumerate().collect();
        declarations.sort_by_key(|(_, declaration)| declaration.unit != GLOBAL);
        declarations
    }

    fn resolve(&self, unit: UnitId, signal: &Signal) -> Option<SignalRef> {
        let declaration = self.declaration(unit, &signal.name.text)?;
        Some(SignalRef { declaration, negated: signal.negated })
    }

    /// Resolves each signal. `born` gives `None`.
    fn resolve_all(&self, unit: UnitId, signals: &[Signal]) -> Vec<Option<SignalRef>> {
        signals.iter().map(|signal| self.resolve(unit, signal)).collect()
    }
}
