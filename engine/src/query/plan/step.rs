//! A compiled query: steps that pass rows of bindings to one another as messages.

use std::sync::Arc;

use knomes_rules::{Comparison, Fold, Function, Shape, Term};

use super::literal::Origin;
use crate::query::graph::{Cell, Relation};

pub(crate) type StepId = usize;
/// A place in the frame of the template that a step belongs to.
pub(crate) type Slot = usize;

#[derive(Default)]
pub(crate) struct Plan {
    pub steps: Vec<Step>,
    pub tables: Vec<Table>,
    pub folds: Vec<Folding>,
    /// Gets one empty row.
    pub start: StepId,
    pub frame_size: usize,
    /// What each template is for, by its number.
    pub templates: Vec<String>,
}

pub(crate) struct Step {
    pub op: Op,
    pub site: Site,
    /// Where the cells of an arriving row go. Only variables that are still in scope travel.
    pub inputs: Vec<Slot>,
    /// Where its rows go. A row is made of that step's inputs.
    pub next: Option<StepId>,
    pub origin: Origin,
    pub template: usize,
    /// For `--explain`. Empty for a step that is only plumbing.
    pub text: String,
    pub estimate: f64,
}

impl Step {
    /// A step that belongs to no clause, and takes rows of this width as they are.
    pub(super) fn plumbing(op: Op, width: usize) -> Step {
        let inputs = (0..width).collect();
        Step {
            op,
            site: Site::Sender,
            inputs,
            next: None,
            origin: None,
            template: 0,
            text: String::new(),
            estimate: 0.0,
        }
    }
}

/// Which shard a row goes to.
pub(crate) enum Site {
    Sender,
    Everyone,
    /// The owner of the vertex in this cell of the row.
    OwnerOfCell(usize),
    OwnerOf(Cell),
}

/// A term over the frame, either to be built or to be matched against a value.
#[derive(Clone)]
pub(crate) enum Pattern {
    Constant(Cell),
    Known(Slot),
    /// Gets its value from the match.
    New(Slot),
    Compound(Shape, Vec<Pattern>),
}

pub(crate) enum Formula {
    Constant(Term),
    Value(Pattern),
    Apply(Function, Vec<Formula>),
}

pub(crate) enum Op {
    Pass,
    Follow(Follow),
    Search(Search),
    Compare(Comparison, Formula, Formula),
    Is(Pattern, Formula),
    /// Matches each pattern against the value of the other of its pair.
    Unify(Vec<(Pattern, Pattern)>),
    Member(Pattern, Pattern),
    /// Passes each row only the first time.
    Distinct,
    /// Sends these values to a step of another template, and the row itself on.
    Send(StepId, Vec<Pattern>),
    /// Starts a call of a table unless it is under way. The row is its key.
    Start(usize),
    /// The same, and then gives the row on with each answer. The row begins with the key.
    Await(Await),
    /// Gives each new row to the clauses of a table.
    Enter(Vec<StepId>),
    /// The row is a key and one answer for it.
    Answer(usize),
    /// Starts a fold unless it is under way, and holds the row until it is complete.
    Park {
        fold: usize,
        result: Option<Pattern>,
    },
    /// Adds to the fold of the key that the row begins with.
    Accumulate {
        fold: usize,
        value: Formula,
    },
    /// The row is a key and another shard's part of its fold.
    Gather(usize),
    /// The row is an answer of the query.
    Output,
}

/// Follows the edges at one vertex. With every argument known, it checks a back edge.
pub(crate) struct Follow {
    pub relation: Arc<Relation>,
    pub column: usize,
    pub vertex: Pattern,
    /// A known value of the column that the vertex's edges are sorted by.
    pub second: Option<Pattern>,
    pub others: Vec<(usize, Pattern)>,
    pub wanted: Wanted,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Wanted {
    Each,
    /// Nothing uses what it binds, so one match is enough.
    Any,
    None,
}

/// Searches columns with bit vectors. Its lanes are the relation's columns, and then the values
/// of each associated relation.
pub(crate) struct Search {
    pub relation: Arc<Relation>,
    pub associated: Vec<Arc<Relation>>,
    pub tests: Vec<(usize, LaneTest)>,
    /// Matched for each row that passes the tests.
    pub patterns: Vec<(usize, Pattern)>,
}

pub(crate) enum LaneTest {
    Is(Cell),
    IsNot(Cell),
    /// The lane holds only inline numbers.
    Number(Comparison, f64),
    General(Comparison, Term),
}

pub(crate) struct Await {
    pub table: usize,
    pub results: Vec<Pattern>,
    /// For a product: where rows go once it has outgrown its budget.
    pub sequential: Option<StepId>,
}

/// The answers of a predicate or of one branch of a body, by the values that it was called with.
pub(crate) struct Table {
    pub key_width: usize,
    pub result_width: usize,
    /// Gets the key of each new call.
    pub entry: StepId,
    pub is_product: bool,
    pub awaiting: Vec<StepId>,
}

/// A `not` or an aggregate.
pub(crate) struct Folding {
    /// `None` for `not`.
    pub fold: Option<Fold>,
    pub key_width: usize,
    pub entry: StepId,
    pub gather: StepId,
    /// It is complete once all is quiet and no fold of a lower stratum is waiting.
    pub stratum: usize,
}

impl Plan {
    /// The steps that a step sends rows to.
    pub(crate) fn targets(&self, step: StepId) -> Vec<StepId> {
        let step = &self.steps[step];
        let more = match &step.op {
            Op::Send(to, _) => vec![*to],
            Op::Start(table) => vec![self.tables[*table].entry],
            Op::Await(Await { table, sequential, .. }) => {
                [self.tables[*table].entry].into_iter().chain(*sequential).collect()
            }
            Op::Enter(clauses) => clauses.clone(),
            Op::Park { fold, .. } => vec![self.folds[*fold].entry],
            Op::Accumulate { fold, .. } => vec![self.folds[*fold].gather],
            _ => Vec::new(),
        };
        step.next.into_iter().chain(more).collect()
    }
}
