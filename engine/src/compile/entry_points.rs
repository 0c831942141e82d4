//! The entry points of the clause library: every predicate of it that the engine calls by name.
//!
//! `rules/library/README.md` says what each one does. The tests below check that each one has
//! clauses, and that the README lists it.

use knomes_rules::{MonitorView, Term, Value};

use crate::solve::{IndexedProgram, Solver, StatelessWorld, Tuple};
use crate::types::{EvalError, EvalErrorKind};

/// A library predicate with `ARITY` arguments.
#[derive(Clone, Copy)]
pub(super) struct EntryPoint<const ARITY: usize>(&'static str);

// These are solved once, when the rules are loaded.
pub(super) const MARKER: EntryPoint<1> = EntryPoint("marker");
pub(super) const STAGE: EntryPoint<1> = EntryPoint("stage");
pub(super) const TIMER: EntryPoint<1> = EntryPoint("timer");
pub(super) const JOINT: EntryPoint<3> = EntryPoint("joint");
pub(super) const ADOPTION: EntryPoint<1> = EntryPoint("adoption");
pub(super) const CONTAINS: EntryPoint<3> = EntryPoint("contains");

// These are injected when a message matches an event, a state or a value.
pub(super) const OCCUR: EntryPoint<1> = EntryPoint("occur");
pub(super) const OBSERVE: EntryPoint<3> = EntryPoint("observe");
pub(super) const RECALL: EntryPoint<2> = EntryPoint("recall");
pub(super) const SAMPLE: EntryPoint<1> = EntryPoint("sample");
pub(super) const RECALL_SAMPLE: EntryPoint<1> = EntryPoint("recall_sample");

// These are injected as time passes.
pub(super) const TICK: EntryPoint<1> = EntryPoint("tick");
pub(super) const FOLLOW_CALENDAR: EntryPoint<1> = EntryPoint("follow_calendar");

// These are injected during the life of an instance.
pub(super) const INITIALISE: EntryPoint<1> = EntryPoint("initialise");
pub(super) const ACTIVATE: EntryPoint<1> = EntryPoint("activate");
pub(super) const TOUCH: EntryPoint<1> = EntryPoint("touch");
pub(super) const REEVALUATE: EntryPoint<1> = EntryPoint("reevaluate");

// These are injected to read an instance. They give rows with `show/1`.
pub(super) const VIEW: EntryPoint<2> = EntryPoint("view");
pub(super) const KNOWN_STATES: EntryPoint<1> = EntryPoint("known_states");
pub(super) const RECENTLY_HEALTHY: EntryPoint<1> = EntryPoint("recently_healthy");

/// The views that `view/2` has clauses for. The engine makes the rows of the other views itself.
pub(super) const LIBRARY_VIEWS: [MonitorView; 4] =
    [MonitorView::State, MonitorView::Value, MonitorView::Waiting, MonitorView::Overdue];

/// The name of the term `with_timer(Values, Timer)`.
const WITH_TIMER: &str = "with_timer";

impl<const ARITY: usize> EntryPoint<ARITY> {
    /// Makes the goal that calls this predicate with these arguments.
    pub(super) fn goal(self, args: [Term; ARITY]) -> Term {
        Term::named(self.0, args)
    }

    /// Finds all answers. The predicate may read only facts. It is an error if it does not exist.
    pub(super) fn solve(
        self,
        pattern: [Term; ARITY],
        library: IndexedProgram<'_>,
    ) -> Result<Vec<Tuple>, EvalError> {
        let name = Term::atom(self.0);
        let Some(predicate) = library.logic.find(&name, ARITY) else {
            return Err(EvalErrorKind::NotInNetwork(name).into());
        };
        Solver::new(library, &mut StatelessWorld, u64::MAX).solve(predicate, &pattern)
    }
}

impl EntryPoint<1> {
    /// Finds every value of the argument for which the predicate is true.
    pub(super) fn values(self, library: IndexedProgram<'_>) -> Result<Vec<Term>, EvalError> {
        Ok(self.solve([Term::Var(0)], library)?.concat())
    }
}

/// The second argument of `view/2` that selects this view.
pub(super) fn view_term(view: MonitorView) -> Term {
    let (name, _arity) = view.signature();
    Term::atom(name)
}

/// The library's name for a value of three-valued logic. `None` is unknown.
pub(crate) fn truth_term(truth: Option<bool>) -> Term {
    Value::to_attribute(truth.map(Value::Bool).as_ref())
}

/// Reads one of the library's truth values. `None` is unknown.
pub(crate) fn parse_truth(term: &Term) -> Option<bool> {
    term.as_str()?.parse().ok()
}

/// A row that the library gave to `show/1`: a list, or `with_timer(List, Timer)`.
pub(crate) struct ShownRow<'a> {
    /// The list of the row's values. Users' clauses see only this.
    pub values: &'a Term,
    /// The goal of the timer that belongs to the row.
    pub timer: Option<&'a Term>,
}

impl<'a> ShownRow<'a> {
    pub(crate) fn parse(row: &'a Term) -> ShownRow<'a> {
        match row.as_goal() {
            Some((WITH_TIMER, [values, timer])) => ShownRow { values, timer: Some(timer) },
            _ => ShownRow { values: row, timer: None },
        }
    }
}

#[cfg(test)]
mod tests {
    use knomes_rules::{Logic, Predicate, Source};

    use super::*;

    const README: &str = include_str!("../../../rules/library/README.md");

    fn signature<const ARITY: usize>(entry_point: EntryPoint<ARITY>) -> (&'static str, usize) {
        (entry_point.0, ARITY)
    }

    fn all_entry_points() -> Vec<(&'static str, usize)> {
        vec![
            signature(MARKER),
            signature(STAGE),
            signature(TIMER),
            signature(JOINT),
            signature(ADOPTION),
            signature(CONTAINS),
            signature(OCCUR),
            signature(OBSERVE),
            signature(RECALL),
            signature(SAMPLE),
            signature(RECALL_SAMPLE),
            signature(TICK),
            signature(FOLLOW_CALENDAR),
            signature(INITIALISE),
            signature(ACTIVATE),
            signature(TOUCH),
            signature(REEVALUATE),
            signature(VIEW),
            signature(KNOWN_STATES),
            signature(RECENTLY_HEALTHY),
        ]
    }

    fn library() -> Logic {
        let compiled = knomes_rules::compile(&[Source::new("test.rbl", r#"event e on "e"."#)]);
        compiled.program.expect("the rules compile").monitor
    }

    fn predicate<'a>(library: &'a Logic, (name, arity): (&str, usize)) -> &'a Predicate {
        match library.find(&Term::atom(name), arity) {
            Some(id) => &library.predicates[id],
            None => panic!("the library has no {name}/{arity}"),
        }
    }

    #[test]
    fn every_entry_point_has_clauses() {
        let library = library();
        for entry_point in all_entry_points() {
            assert!(!predicate(&library, entry_point).rules.is_empty(), "{entry_point:?}");
        }
    }

    #[test]
    fn every_library_view_has_a_clause() {
        let library = library();
        let rules = &predicate(&library, signature(VIEW)).rules;
        for view in LIBRARY_VIEWS {
            assert!(rules.iter().any(|rule| rule.head[1] == view_term(view)), "{view:?}");
        }
    }

    #[test]
    fn the_readme_lists_every_entry_point() {
        for (name, arity) in all_entry_points() {
            assert!(README.contains(&format!("| `{name}/{arity}` |")), "{name}/{arity}");
        }
    }
}
