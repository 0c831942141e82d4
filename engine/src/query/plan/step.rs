//! The physical plan of a query: a dataflow graph of steps that send rows of bindings to one
//! another.

use std::sync::Arc;

use knomes_rules::{Aggregation, Comparison, Function, Shape, Term};

use super::literal::ClauseOrigin;
use crate::query::graph::{Cell, Relation};

/// An index into [`Plan::steps`].
pub(crate) type StepId = usize;
/// An index into [`Plan::tables`].
pub(crate) type TablePlanId = usize;
/// An index into [`Plan::aggregates`].
pub(crate) type AggregatePlanId = usize;
/// The position of a variable in the frame, which holds the bindings of the current row.
pub(crate) type FrameSlot = usize;

/// After its key, a row for [`Operator::MergePartial`] has this many cells: the count, the sum or
/// the best value, and the rounding error of the sum.
pub(crate) const PARTIAL_AGGREGATE_CELLS: usize = 3;

/// A compiled query.
#[derive(Default)]
pub(crate) struct Plan {
    pub steps: Vec<PlanStep>,
    pub tables: Vec<TablePlan>,
    pub aggregates: Vec<AggregatePlan>,
    /// The query starts when this step gets one empty row.
    pub start: StepId,
    /// The number of slots that the largest frame needs.
    pub frame_size: usize,
    /// The title of each template, for `--explain`.
    pub templates: Vec<String>,
}

/// One node of the dataflow graph.
pub(crate) struct PlanStep {
    pub operator: Operator,
    pub distribution: Distribution,
    /// The slot for each cell of an arriving row. Rows carry only the variables that are live.
    pub inputs: Vec<FrameSlot>,
    /// The step that gets this step's rows. Each row is made of that step's inputs.
    pub next: Option<StepId>,
    pub origin: ClauseOrigin,
    /// The number of the template that the step belongs to.
    pub template: usize,
    /// The description for `--explain`. A step without one is not shown.
    pub text: String,
    /// The number of rows that are expected to arrive.
    pub estimate: f64,
}

impl PlanStep {
    /// A step that belongs to no clause, and takes rows of `width` cells as they are.
    pub(super) fn passthrough(
        operator: Operator,
        width: usize,
        distribution: Distribution,
    ) -> Self {
        PlanStep {
            operator,
            distribution,
            inputs: (0..width).collect(),
            next: None,
            origin: None,
            template: 0,
            text: String::new(),
            estimate: 0.0,
        }
    }

    /// Whether `--explain` shows the step.
    pub(crate) fn is_shown(&self) -> bool {
        !self.text.is_empty()
    }
}

/// Which shards get a row that is sent to a step.
pub(crate) enum Distribution {
    /// The shard that made the row.
    Local,
    /// Every shard.
    Broadcast,
    /// The owner of the vertex in this cell of the row.
    OwnerOfCell(usize),
    /// The owner of this vertex.
    OwnerOf(Cell),
}

impl Distribution {
    /// Sends every row to the same shard.
    pub(super) fn single_shard() -> Self {
        Distribution::OwnerOf(Cell::default())
    }

    /// Sends rows that start with the same key to the same shard.
    pub(super) fn by_key(key_width: usize) -> Self {
        if key_width == 0 { Self::single_shard() } else { Distribution::OwnerOfCell(0) }
    }
}

/// A term whose variables are slots of the frame. It can be built, or matched against a value.
#[derive(Clone)]
pub(crate) enum FramePattern {
    Constant(Cell),
    /// A variable that already has a value.
    Known(FrameSlot),
    /// A variable that gets its value from the match.
    New(FrameSlot),
    Compound(Shape, Vec<FramePattern>),
}

/// An arithmetic expression whose variables are slots of the frame.
pub(crate) enum FrameExpression {
    Constant(Term),
    Value(FramePattern),
    Apply(Function, Vec<FrameExpression>),
}

/// What a step does with each row.
pub(crate) enum Operator {
    /// Passes the row on.
    Pass,
    Follow(FollowEdges),
    Search(ColumnSearch),
    /// Passes the row on if the comparison holds.
    Compare(Comparison, FrameExpression, FrameExpression),
    /// Matches the pattern against the value of the expression.
    Is(FramePattern, FrameExpression),
    /// Matches the first pattern of each pair against the value of the second.
    Unify(Vec<(FramePattern, FramePattern)>),
    /// Matches the first pattern against each item of the list that the second gives.
    Member(FramePattern, FramePattern),
    /// Passes each row on only the first time that it arrives.
    Distinct,
    /// Sends these values to a step of another template, and passes the row on.
    Send(StepId, Vec<FramePattern>),
    /// Starts a call of a table, unless it has started already. The row is the call's key.
    StartCall(TablePlanId),
    /// Starts a call in the same way, and then passes the row on once with each answer. The row
    /// starts with the call's key.
    JoinTable(TableJoin),
    /// Sends each new row to all these steps, which start the clauses of a table.
    EnterClauses(Vec<StepId>),
    /// Adds an answer to a table. The row is a key and the results for it.
    AddAnswer(TablePlanId),
    /// Starts an aggregate for the row's key, unless it has started already, and keeps the row
    /// until the aggregate is complete. `result` is `None` for a `not`.
    AwaitAggregate {
        aggregate: AggregatePlanId,
        result: Option<FramePattern>,
    },
    /// Adds a value to this shard's partial aggregate for the key that the row starts with.
    Accumulate {
        aggregate: AggregatePlanId,
        value: FrameExpression,
    },
    /// Merges a shard's partial aggregate into the total. See [`PARTIAL_AGGREGATE_CELLS`].
    MergePartial(AggregatePlanId),
    /// Sends the row to the coordinator, as an answer of the query.
    Output,
}

/// An index join that follows the edges at one vertex. If every argument is known, it checks a
/// back edge.
pub(crate) struct FollowEdges {
    pub relation: Arc<Relation>,
    /// The column that holds the vertex.
    pub column: usize,
    pub vertex: FramePattern,
    /// The value of the column that the vertex's edges are sorted by, if that is known.
    pub second: Option<FramePattern>,
    /// Each remaining column, with the pattern to match against it.
    pub others: Vec<(usize, FramePattern)>,
    pub kind: JoinKind,
}

/// How many rows a join gives for the matches of one row.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum JoinKind {
    /// One row for each match.
    Inner,
    /// One row if there is any match. This is enough when nothing uses the new bindings.
    Semi,
    /// One row if there is no match.
    Anti,
}

/// Searches whole columns with bit vectors. The columns are numbered: first those of `relation`,
/// and then one for the values of each relation in `aligned`.
pub(crate) struct ColumnSearch {
    pub relation: Arc<Relation>,
    /// Relations that give at most one value to each vertex in the first column.
    pub aligned: Vec<Arc<Relation>>,
    /// Each test, with the number of its column.
    pub tests: Vec<(usize, ColumnTest)>,
    /// The patterns to match in each row that passes the tests, with their columns.
    pub patterns: Vec<(usize, FramePattern)>,
}

/// A test that is applied to every cell of a column.
pub(crate) enum ColumnTest {
    Is(Cell),
    IsNot(Cell),
    /// A comparison with a number, for a column that holds only inline numbers.
    Number(Comparison, f64),
    /// Any other comparison with a constant.
    General(Comparison, Term),
}

/// Joins arriving rows with the answers of a table.
pub(crate) struct TableJoin {
    pub table: TablePlanId,
    /// The patterns to match against the results of each answer.
    pub results: Vec<FramePattern>,
    /// For a product, the step that gets the rows once the product has outgrown its budget.
    pub sequential: Option<StepId>,
}

/// A memo table. It holds the answers of a predicate, or of one branch of a body, for each key
/// that it was called with.
pub(crate) struct TablePlan {
    pub key_width: usize,
    pub result_width: usize,
    /// The step that gets the key of each new call.
    pub entry: StepId,
    /// The step that gets the answers.
    pub answer: StepId,
    /// Whether the table is for a branch of a body, and not for a predicate.
    pub is_product: bool,
    /// The steps that join rows with this table.
    pub consumers: Vec<StepId>,
}

/// An aggregate or a `not`. A `not` is a count that has to be zero.
pub(crate) struct AggregatePlan {
    /// This is `None` for a `not`.
    pub function: Option<Aggregation>,
    pub key_width: usize,
    /// The step that gets each new key.
    pub entry: StepId,
    /// The step that gets the partial aggregates of all shards.
    pub merge: StepId,
    /// The aggregate is complete when no message is in transit and no aggregate of a lower stratum
    /// has rows waiting.
    pub stratum: usize,
}

impl AggregatePlan {
    /// The function that accumulates the solutions. A `not` counts them.
    pub(crate) fn accumulated_function(&self) -> Aggregation {
        self.function.unwrap_or(Aggregation::Count)
    }
}

impl Plan {
    /// The steps that a step sends rows to.
    pub(crate) fn targets(&self, step: StepId) -> Vec<StepId> {
        let step = &self.steps[step];
        let mut targets: Vec<StepId> = step.next.into_iter().collect();
        match &step.operator {
            Operator::Send(to, _) => targets.push(*to),
            Operator::StartCall(table) => targets.push(self.tables[*table].entry),
            Operator::JoinTable(join) => {
                targets.push(self.tables[join.table].entry);
                targets.extend(join.sequential);
            }
            Operator::EnterClauses(clauses) => targets.extend(clauses),
            Operator::AwaitAggregate { aggregate, .. } => {
                targets.push(self.aggregates[*aggregate].entry)
            }
            Operator::Accumulate { aggregate, .. } => {
                targets.push(self.aggregates[*aggregate].merge)
            }
            Operator::Pass
            | Operator::Follow(_)
            | Operator::Search(_)
            | Operator::Compare(..)
            | Operator::Is(..)
            | Operator::Unify(_)
            | Operator::Member(..)
            | Operator::Distinct
            | Operator::AddAnswer(_)
            | Operator::MergePartial(_)
            | Operator::Output => {}
        }
        targets
    }
}
