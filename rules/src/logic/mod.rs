//! Facts and clauses, with every name resolved.

mod analysis;
mod builtins;
mod goal;
mod lower;
mod nets;
mod resolve;
mod scopes;

use foldhash::HashMap;
pub use goal::{Action, Aggregation, Expression, Function, Goal, ReadBuiltin, Scope};
pub(crate) use lower::{Dialect, lower, lower_query};
pub(crate) use nets::opposite_name;

use crate::source::Span;
use crate::term::Term;

/// An index into [`Logic::predicates`].
pub type PredicateId = usize;

#[derive(Debug, Default)]
pub struct Logic {
    pub predicates: Vec<Predicate>,
    /// The places of each net of diagnostic rules.
    pub nets: Vec<Vec<PredicateId>>,
    /// `faulty/1`, if the rules diagnose alerts.
    pub faulty: Option<PredicateId>,
    by_name: HashMap<(Term, usize), PredicateId>,
}

#[derive(Debug)]
pub struct Predicate {
    pub name: Term,
    /// The ground facts. A fact with a variable is one of the rules.
    pub facts: Facts,
    pub rules: Vec<Rule>,
    /// Some clause assigns it. Its facts are the first values.
    pub is_attribute: bool,
    /// Calling it can assign, set a timer or raise an alert.
    pub has_effects: bool,
    /// Calling it can read an attribute or a probe, so its answers change over time.
    pub reads_state: bool,
    /// Calling it can do arithmetic: see [`Goal::computes`].
    pub computes: bool,
    pub recursion: Recursion,
    /// Its answers come from the monitor.
    pub view: Option<View>,
    /// Its answers come from a net, and its rules include those that fire backward.
    pub place: Option<Place>,
}

#[derive(Debug, Clone, Copy)]
pub struct Place {
    pub net: usize,
    pub opposite: PredicateId,
}

/// What clauses and queries can read of the monitor. Each begins with a key and a unit.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, serde::Serialize, serde::Deserialize)]
pub enum View {
    Instance,
    State,
    Waiting,
    Overdue,
    Firing,
    Suspected,
}

impl View {
    pub const ALL: [View; 6] =
        [View::Instance, View::State, View::Waiting, View::Overdue, View::Firing, View::Suspected];

    /// The predicate's name and arity.
    pub fn signature(self) -> (&'static str, usize) {
        match self {
            View::Instance => ("instance", 2),
            View::State => ("state", 4),
            View::Waiting => ("waiting", 4),
            View::Overdue => ("overdue", 4),
            View::Firing => ("firing", 3),
            View::Suspected => ("suspected", 4),
        }
    }
}

/// A goal that is asked of a program.
#[derive(Debug)]
pub struct Query {
    /// Its head is the variables that an answer gives values for.
    pub rule: Rule,
    pub has_effects: bool,
}

impl Query {
    /// The names of the values in an answer.
    pub fn names(&self) -> Vec<&str> {
        let mut names = Vec::new();
        self.rule.head.iter().for_each(|arg| {
            arg.each_variable(&mut |variable| names.push(&*self.rule.variables[variable as usize]))
        });
        names
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Recursion {
    None,
    /// It has a set of answers, found as a fixed point with the others that have this group number.
    Tabled(usize),
    /// A cut or an effect makes the order of its steps matter.
    Ordered,
}

#[derive(Debug, Clone)]
pub struct Rule {
    pub head: Vec<Term>,
    pub body: Vec<Goal>,
    /// The body with its `|`, if that was dropped for meaning no more than "and". It still affects timing.
    pub branching: Option<Vec<Goal>>,
    /// The names of its variables, indexed by [`Term::Var`].
    pub variables: Vec<String>,
    /// How many of the predicate's facts are written before it.
    pub facts_before: usize,
    /// `file:line`, for messages.
    pub location: String,
    /// As it is written, on one line.
    pub text: String,
    pub(crate) span: Span,
}

/// Rows of arguments, in written order.
#[derive(Debug)]
pub struct Facts {
    arity: usize,
    rows: usize,
    cells: Vec<Term>,
}

impl Logic {
    pub fn find(&self, name: &Term, arity: usize) -> Option<PredicateId> {
        self.by_name.get(&(name.clone(), arity)).copied()
    }

    /// The predicate that a goal term such as `late(p1)` calls.
    pub fn predicate_of(&self, goal: &Term) -> Option<PredicateId> {
        self.find(goal.functor()?, goal.args().len())
    }

    /// The predicates that a relation variable with this many arguments ranges over.
    pub fn relations(&self, arity: usize) -> impl Iterator<Item = (PredicateId, &Predicate)> {
        self.predicates.iter().enumerate().filter(move |(_, predicate)| {
            predicate.arity() == arity && predicate.view.is_none() && !predicate.is_denial()
        })
    }

    fn opposite(&self, id: PredicateId) -> Option<PredicateId> {
        let predicate = &self.predicates[id];
        self.find(&Term::text(&opposite_name(predicate.name.as_str()?)), predicate.arity())
    }

    pub(crate) fn define(&mut self, name: &Term, arity: usize) -> PredicateId {
        *self.by_name.entry((name.clone(), arity)).or_insert_with(|| {
            self.predicates.push(Predicate {
                name: name.clone(),
                facts: Facts { arity, rows: 0, cells: Vec::new() },
                rules: Vec::new(),
                is_attribute: false,
                has_effects: false,
                reads_state: false,
                computes: false,
                recursion: Recursion::None,
                view: None,
                place: None,
            });
            self.predicates.len() - 1
        })
    }
}

impl Predicate {
    pub fn arity(&self) -> usize {
        self.facts.arity
    }

    /// It says that something is known to be false.
    pub fn is_denial(&self) -> bool {
        self.name.as_str().is_some_and(|name| name.starts_with('~'))
    }

    /// `name/arity`.
    pub fn signature(&self) -> String {
        let name =
            if self.is_denial() { self.name.to_plain_string() } else { self.name.to_string() };
        format!("{name}/{}", self.arity())
    }

    /// Calls `visit` for every goal of every rule, nested ones too.
    pub fn each_goal<'a>(&'a self, visit: &mut impl FnMut(&'a Goal)) {
        self.rules.iter().flat_map(|rule| &rule.body).for_each(|goal| goal.walk(visit));
    }
}

impl Facts {
    pub(crate) fn push(&mut self, args: impl IntoIterator<Item = Term>) {
        self.cells.extend(args);
        self.rows += 1;
    }

    pub fn len(&self) -> usize {
        self.rows
    }

    pub fn is_empty(&self) -> bool {
        self.rows == 0
    }

    pub fn row(&self, index: usize) -> &[Term] {
        &self.cells[index * self.arity..][..self.arity]
    }

    pub fn iter(&self) -> impl Iterator<Item = &[Term]> {
        (0..self.rows).map(|index| self.row(index))
    }
}
