//! The lint for signals and values that nothing uses.

use foldhash::HashSet;

use super::Linter;
use super::marks::marks;
use crate::expr::Expr;
use crate::syntax::ast::{
    AnomalyTrigger, Declaration, DeclarationKind, DerivedOperand, Label, Literal, LiteralKind,
    Signal, StateCondition, Syntax, TemplatePiece, ValueSource,
};
use crate::term::Term;

impl Linter<'_> {
    pub(super) fn unused_names(&mut self) {
        let Syntax { declarations, clauses, .. } = self.syntax;
        let used: HashSet<usize> = declarations
            .iter()
            .flat_map(|user| mentions(&user.kind).into_iter().map(|name| (user.unit, name)))
            .filter_map(|(unit, name)| self.declaration(unit, name))
            .collect();
        // A clause can read any state or value by its name.
        let mut in_clauses = HashSet::default();
        for clause in clauses {
            for head in clause.heads() {
                collect_atoms(head, &mut in_clauses);
            }
            for literal in &clause.body {
                collect_literal_atoms(literal, &mut in_clauses);
            }
        }
        for (index, Declaration { unit, name, kind, .. }) in declarations.iter().enumerate() {
            let is_signal = self.signals.get(&(*unit, &name.text)) == Some(&index);
            if is_signal && !used.contains(&index) && !in_clauses.contains(&*name.text) {
                let hint = if kind.is_value() {
                    format!(
                        "a value raises no alert by itself; test it, as in `anomaly high when {0} > 10.`, \
                        or show it with `say \"{{{0}}}\"`",
                        name.text
                    )
                } else {
                    "a signal raises no alert by itself; put it in a script or an anomaly".into()
                };
                self.warn(name.span, format!("`{}` is never used", name.text), hint);
            }
        }
    }
}

/// The signals and values that a declaration names.
pub(super) fn mentions(kind: &DeclarationKind) -> Vec<&str> {
    let mut names = Vec::new();
    let signals: Vec<&Signal> = match kind {
        DeclarationKind::Derived(condition) => return names_in_condition(condition),
        DeclarationKind::Value { source: ValueSource::Derived { required, expr, .. }, .. } => {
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
