//! The intermediate representation of facts and clauses, in which every name is resolved.
//!
//! `lower` builds it from the syntax tree, and runs the passes of the other modules in order.

mod alert_names;
mod analysis;
mod builtins;
mod goal;
mod lower;
mod nets;
mod resolve;
mod scopes;
mod views;

pub(crate) use builtins::Dialect;
use foldhash::HashMap;
pub use goal::{Action, Aggregation, Expression, Function, Goal, ReadBuiltin, Scope};
pub(crate) use lower::{lower, lower_query};
pub use views::MonitorView;

use crate::condition::Condition;
use crate::source::Span;
use crate::syntax::ast::opposite_name;
use crate::tables::Tables;
use crate::term::Term;
use crate::topic::Filter;

/// An index into [`Logic::predicates`].
pub type PredicateId = usize;

/// An attribute is `name(Vertex, Value)`.
pub(crate) const ATTRIBUTE_ARITY: usize = 2;

/// A logic program: a set of predicates that can call each other.
#[derive(Debug, Default)]
pub struct Logic {
    /// The predicates, indexed by [`PredicateId`].
    pub predicates: Vec<Predicate>,
    /// The places of each Petri net of diagnostic rules.
    pub nets: Vec<Vec<PredicateId>>,
    /// `faulty/1`, if the rules diagnose alerts.
    pub faulty: Option<PredicateId>,
    by_name: HashMap<(Term, usize), PredicateId>,
    /// `value/4`, unless the user has a predicate of that name.
    value_view: Option<PredicateId>,
    /// Whether a table could not be read. A predicate that is not defined is then no further error.
    pub(crate) lacks_a_table: bool,
    /// The monitor's logic carries these, because [`Program`](crate::Program) cannot get a field.
    pub(crate) tables: Tables,
}

/// The facts and rules that have one name and arity, with the results of their analysis.
#[derive(Debug)]
pub struct Predicate {
    /// The name, as an atom.
    pub name: Term,
    /// The ground facts. A fact with a variable is one of the rules.
    pub facts: Facts,
    /// The rules, in written order.
    pub rules: Vec<Rule>,
    /// Whether some clause assigns it. Its facts are then the initial values.
    pub is_attribute: bool,
    /// Whether calling it can assign, set a timer or raise an alert.
    pub has_effects: bool,
    /// Whether its answers can change over time, as they do when it reads an attribute.
    pub reads_state: bool,
    /// Whether calling it can do arithmetic: see [`Goal::computes`].
    pub computes: bool,
    /// How its recursion is evaluated, if it has any.
    pub recursion: Recursion,
    /// The view of the monitor that supplies its answers, if it is one other than `value/4`.
    pub view: Option<View>,
    /// Its place in a Petri net, if it has one. Its rules then include those that fire backward.
    pub place: Option<Place>,
}

/// The role of a predicate in a Petri net of diagnostic rules.
#[derive(Debug, Clone, Copy)]
pub struct Place {
    /// An index into [`Logic::nets`].
    pub net: usize,
    /// The predicate `~p` for `p`, and `p` for `~p`.
    pub opposite: PredicateId,
}

/// A read-only predicate over the monitor's state. Its first arguments are a key and a unit.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, serde::Serialize, serde::Deserialize)]
pub enum View {
    /// `instance/2`: the instances that exist.
    Instance,
    /// `state/4`: the value of each state.
    State,
    /// `waiting/4`: the step that each run waits for, until its deadline.
    Waiting,
    /// `overdue/4`: the steps that have missed their deadlines.
    Overdue,
    /// `firing/3`: the alerts that are firing.
    Firing,
    /// `suspected/4`: the suspects of the alerts that are firing.
    Suspected,
}

impl View {
    /// Every view.
    pub const ALL: [View; 6] =
        [View::Instance, View::State, View::Waiting, View::Overdue, View::Firing, View::Suspected];

    /// The predicate's name and arity.
    pub fn signature(self) -> (&'static str, usize) {
        MonitorView::from(self).signature()
    }
}

/// A goal that is called for each matching message: `on TOPIC when COND call p(…)`.
#[derive(Debug)]
pub struct Trigger {
    /// The topics that it reads.
    pub filter: Filter,
    /// The condition that a message must meet. With `None`, every message does.
    pub when: Option<Condition>,
    /// The predicate to call, in [`Program::user`](crate::Program::user).
    pub predicate: PredicateId,
    /// The arguments, which are computed from the message.
    pub args: Vec<Condition>,
}

/// A goal that is asked of a program.
#[derive(Debug)]
pub struct Query {
    /// The query as a rule. Its head lists the variables that an answer gives values for.
    pub rule: Rule,
    /// Whether running it can assign, set a timer or raise an alert.
    pub has_effects: bool,
}

impl Query {
    /// The names of the values in an answer.
    pub fn names(&self) -> Vec<&str> {
        let mut names = Vec::new();
        for arg in &self.rule.head {
            arg.each_variable(&mut |variable| names.push(&*self.rule.variables[variable as usize]));
        }
        names
    }
}

/// How a predicate's recursion is evaluated.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Recursion {
    /// It is not recursive, or a Petri net computes its answers.
    None,
    /// Its answers are a set. They are a fixed point with the predicates of this group number.
    Tabled(usize),
    /// A cut or an effect makes the order of its steps matter.
    Ordered,
}

/// A clause that has a body or a variable.
#[derive(Debug, Clone)]
pub struct Rule {
    /// The arguments of the head.
    pub head: Vec<Term>,
    /// The goals that must all succeed.
    pub body: Vec<Goal>,
    /// The body with its `|` operators, if `body` has dropped them because they only mean "and".
    /// They still affect predicted timing.
    pub branching: Option<Vec<Goal>>,
    /// The names of its variables, indexed by [`Term::Var`].
    pub variables: Vec<String>,
    /// How many of the predicate's facts are written before it.
    pub facts_before: usize,
    /// Where it is written, as `file:line`.
    pub location: String,
    /// Its source text, joined into one line.
    pub text: String,
    pub(crate) span: Span,
}

impl Rule {
    /// Calls `visit` for every goal of the body, nested ones too.
    fn each_goal<'a>(&'a self, visit: &mut impl FnMut(&'a Goal)) {
        for goal in &self.body {
            goal.walk(visit);
        }
    }
}

/// The ground facts of a predicate: rows of arguments, in written order.
#[derive(Debug)]
pub struct Facts {
    arity: usize,
    rows: usize,
    cells: Vec<Term>,
}

impl Logic {
    /// The predicate with this name and arity.
    pub fn find(&self, name: &Term, arity: usize) -> Option<PredicateId> {
        self.by_name.get(&(name.clone(), arity)).copied()
    }

    /// The predicate that a goal term such as `late(p1)` calls.
    pub fn predicate_of(&self, goal: &Term) -> Option<PredicateId> {
        self.find(goal.functor()?, goal.args().len())
    }

    /// The predicates that a relation variable with this many arguments ranges over.
    pub fn relations(&self, arity: usize) -> impl Iterator<Item = (PredicateId, &Predicate)> {
        self.predicates.iter().enumerate().filter(move |(id, predicate)| {
            predicate.arity() == arity && self.view(*id).is_none() && !predicate.is_denial()
        })
    }

    /// The predicate `~p` for `p` and `p` for `~p`, if it is defined.
    fn opposite(&self, id: PredicateId) -> Option<PredicateId> {
        let predicate = &self.predicates[id];
        self.find(&Term::text(&opposite_name(predicate.name.as_str()?)), predicate.arity())
    }

    /// The predicate with this name and arity. It is added if it is new.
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
    /// The number of arguments.
    pub fn arity(&self) -> usize {
        self.facts.arity
    }

    /// Whether this is a classical negation `~p`, which says that `p` is known to be false.
    pub fn is_denial(&self) -> bool {
        self.name.as_str().is_some_and(|name| name.starts_with('~'))
    }

    /// The predicate as messages name it: `name/arity`.
    pub fn signature(&self) -> String {
        let name =
            if self.is_denial() { self.name.to_plain_string() } else { self.name.to_string() };
        format!("{name}/{}", self.arity())
    }

    /// Calls `visit` for every goal of every rule, nested ones too.
    pub fn each_goal<'a>(&'a self, visit: &mut impl FnMut(&'a Goal)) {
        for rule in &self.rules {
            rule.each_goal(visit);
        }
    }
}

impl Facts {
    pub(crate) fn push(&mut self, args: impl IntoIterator<Item = Term>) {
        self.cells.extend(args);
        self.rows += 1;
    }

    /// The number of facts.
    pub fn len(&self) -> usize {
        self.rows
    }

    /// Whether there are no facts.
    pub fn is_empty(&self) -> bool {
        self.rows == 0
    }

    /// The arguments of one fact. Panics if `index` is out of range.
    pub fn row(&self, index: usize) -> &[Term] {
        &self.cells[index * self.arity..][..self.arity]
    }

    /// The arguments of each fact.
    pub fn iter(&self) -> impl Iterator<Item = &[Term]> {
        (0..self.rows).map(|index| self.row(index))
    }
}
