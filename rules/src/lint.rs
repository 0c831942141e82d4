//! Warnings of what is legal, and seldom meant.

use foldhash::{HashMap, HashSet};

use crate::diagnostic::{Diagnostic, Diagnostics};
use crate::program::{GLOBAL, UnitId};
use crate::syntax::ast::{
    Declaration, Form, Formula, Link, Literal, LiteralForm, Name, Signal, Syntax,
};
use crate::term::Term;

/// The index of a signal's declaration, and whether it is negated.
type Edge = (usize, bool);

pub(crate) fn find(syntax: &Syntax) -> Diagnostics {
    let is_signal = |form: &Form| {
        matches!(
            form,
            Form::Event { .. } | Form::State { .. } | Form::Derived { .. } | Form::Context { .. }
        )
    };
    let signals = syntax.declarations.iter().enumerate().filter(|(_, it)| is_signal(&it.form));
    let signals = signals.map(|(index, it)| ((it.unit, it.name.text.as_str()), index)).collect();
    let mut finder = Finder { syntax, signals, warnings: Diagnostics::default() };
    finder.bare_words();
    finder.unused_signals();
    finder.unmarked_steps();
    finder.dead_contexts();
    finder.warnings
}

struct Finder<'a> {
    syntax: &'a Syntax,
    signals: HashMap<(UnitId, &'a str), usize>,
    warnings: Diagnostics,
}

impl Finder<'_> {
    fn warn(&mut self, name: &Name, message: String, hint: impl Into<String>) {
        self.warnings.push(Diagnostic::warning(name.span, message).hint(hint));
    }

    /// `None` for `born`.
    fn declaration(&self, unit: UnitId, name: &Name) -> Option<usize> {
        [unit, GLOBAL].into_iter().find_map(|unit| self.signals.get(&(unit, &name.text)).copied())
    }

    fn edge(&self, unit: UnitId, signal: &Signal) -> Option<Edge> {
        Some((self.declaration(unit, &signal.name)?, signal.negated))
    }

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
            .flat_map(|user| mentions(&user.form).into_iter().map(|name| (user.unit, name)))
            .filter_map(|(unit, name)| self.declaration(unit, name))
            .collect();
        // A clause can read any state by its name.
        let mut in_clauses = HashSet::default();
        for clause in clauses {
            clause.heads().for_each(|head| atoms(head, &mut in_clauses));
            clause.body.iter().for_each(|literal| literal_atoms(literal, &mut in_clauses));
        }
        for (index, Declaration { unit, name, .. }) in declarations.iter().enumerate() {
            let is_signal = self.signals.get(&(*unit, &name.text)) == Some(&index);
            if is_signal && !used.contains(&index) && !in_clauses.contains(&*name.text) {
                let hint = "a signal raises no alert by itself; put it in a script or an anomaly";
                self.warn(name, format!("`{}` is never used", name.text), hint);
            }
        }
    }

    /// Rules with no chain at all are taken not to want suspects.
    fn unmarked_steps(&mut self) {
        let (mut marked, declarations) = (HashSet::default(), &self.syntax.declarations);
        for Declaration { unit, form, .. } in declarations {
            if let Form::Chain { links, .. } = form {
                marked.extend(marks(links).filter_map(|mark| self.edge(*unit, mark)));
            }
        }
        for Declaration { unit, form, .. } in declarations.iter().filter(|_| !marked.is_empty()) {
            let Form::Script(script) = form else { continue };
            let edges = |signals: &[Signal]| {
                Vec::from_iter(signals.iter().filter_map(|signal| self.edge(*unit, signal)))
            };
            // A heartbeat waits for what started it, and no command passes through parts.
            let starts = edges(&script.steps[0].signals);
            let is_placed = |edge: &Edge| marked.contains(edge) || starts.contains(edge);
            let unmarked = script.steps[1..].iter().map(|step| &step.signals);
            for signals in Vec::from_iter(unmarked.filter(|it| !edges(it).iter().any(is_placed))) {
                let step = Signal::any_of(signals);
                let message = format!("no chain marks `{step}`, so its alerts name no suspect");
                self.warn(&signals[0].name, message, format!("add `part -> [{step}]` to a chain"));
            }
        }
    }

    fn dead_contexts(&mut self) {
        let mut dead = HashSet::default();
        for (index, Declaration { unit, name, form, .. }) in
            self.syntax.declarations.iter().enumerate()
        {
            let Form::Context { list, from, until } = form else { continue };
            let edges = |signals: &[Signal]| {
                Vec::from_iter(signals.iter().map(|signal| self.edge(*unit, signal)))
            };
            let (list, from, until) = (edges(list), edges(from), edges(until));
            let is_excluded = |edge: &Option<Edge>| {
                edge.is_some_and(|(state, negated)| list.contains(&Some((state, !negated))))
            };
            let never_comes = |edge: &Option<Edge>| edge.is_some_and(|it| dead.contains(&it.0));
            let why = if list.iter().any(is_excluded) {
                "its `in` list has a state both with and without `not`"
            } else if list.iter().flatten().any(|(state, not)| !not && dead.contains(state)) {
                "it is `in` a context that can never turn on"
            } else if from.iter().all(|it| until.contains(it) || is_excluded(it) || never_comes(it))
            {
                "each `from` signal is also in `until`, goes against the `in` list, or never comes"
            } else {
                continue;
            };
            dead.insert(index);
            self.warn(name, format!("the context `{}` can never turn on", name.text), why);
        }
    }
}

fn marks(links: &[Link]) -> impl Iterator<Item = &Signal> {
    links.iter().flat_map(|link| match link {
        Link::Mark(signals) => &signals[..],
        Link::Part(_) => &[],
    })
}

/// The signals that a declaration names.
fn mentions(form: &Form) -> Vec<&Name> {
    let signals: Vec<&Signal> = match form {
        Form::Derived { formula, .. } => return states_of(formula),
        Form::Context { list, from, until } => list.iter().chain(from).chain(until).collect(),
        Form::Script(script) => {
            let steps = script.steps.iter().flat_map(|step| &step.signals);
            steps.chain(&script.list).chain(&script.cancel).collect()
        }
        Form::Chain { list, links } => marks(links).chain(list).collect(),
        Form::Anomaly { list, when, .. } => list.iter().chain([when]).collect(),
        _ => Vec::new(),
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

fn atoms<'a>(term: &'a Term, found: &mut HashSet<&'a str>) {
    found.extend(term.as_str());
    term.args().iter().for_each(|arg| atoms(arg, found));
}

fn literal_atoms<'a>(literal: &'a Literal, found: &mut HashSet<&'a str>) {
    match &literal.form {
        LiteralForm::Call(call) => atoms(&call.goal, found),
        LiteralForm::Nested(first, rest) | LiteralForm::Both(first, rest) => {
            rest.iter().chain([&**first]).for_each(|inner| literal_atoms(inner, found))
        }
        LiteralForm::Group(all) => all.iter().for_each(|inner| literal_atoms(inner, found)),
        LiteralForm::Not(inner) | LiteralForm::Aggregate(_, inner, _) => {
            literal_atoms(inner, found)
        }
        LiteralForm::Relation(..) | LiteralForm::Cut => {}
    }
}
