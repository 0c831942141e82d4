//! Access paths: plans the steps that read facts, by an index join at a vertex or by an associative
//! search of whole columns (Bansal 1994).

use knomes_rules::Term;

use super::error::NotPlannable;
use super::literal::{ConstantComparison, EdgePattern, FlatLiteral, VariableIds, is_known};
use super::planner::Planner;
use super::step::{
    ColumnSearch, ColumnTest, Distribution, FollowEdges, FramePattern, FrameSlot, JoinKind,
    Operator, PlanStep, StepId,
};
use super::template::{Stage, Template};
use super::text;
use crate::query::graph::{Cell, RelationFragment};

/// One column of a search.
struct SearchedColumn<'l> {
    /// The argument that is matched against the column.
    term: &'l Term,
    is_negated: bool,
    /// Whether the column comes from an aligned relation, in which a value can be absent.
    is_aligned: bool,
    is_all_numbers: bool,
}

impl Planner<'_> {
    /// Adds the steps that follow the edges at the vertex in `column`, and returns the first.
    pub(super) fn add_follow(
        &mut self,
        template: &Template<'_>,
        stage: &Stage<'_, '_>,
        column: usize,
        next: StepId,
    ) -> Result<StepId, NotPlannable> {
        let literal = stage.choice.literal;
        let edge = literal.edge().ok_or(NotPlannable::UNBOUND)?;
        let new_variables = &literal.variables - &stage.bound;
        let kind = if literal.negated_edge().is_some() {
            JoinKind::Anti
        } else if new_variables.is_disjoint(&self.used_from(template, next)) {
            JoinKind::Semi
        } else {
            JoinKind::Inner
        };
        let mut follow = self.follow_edges(edge, column, kind, stage.bound.clone());
        let inputs = self.stage_inputs(stage, next);
        let text = text::stage(stage, template.names);
        if !matches!(follow.vertex, FramePattern::Compound(..)) {
            let distribution = distribution_to(&follow.vertex, &inputs);
            let step = template.step(Operator::Follow(follow), inputs, Some(next), stage.rows);
            return self.add(PlanStep { distribution, text, ..step });
        }

        // A vertex such as `at(Line, 3)` has to be built before a row can be sent to its owner.
        let slot = template.temporary_slots(1)[0];
        let vertex = std::mem::replace(&mut follow.vertex, FramePattern::Known(slot));
        let with_vertex = [&[slot], &inputs[..]].concat();
        let step = template.step(Operator::Follow(follow), with_vertex, Some(next), stage.rows);
        let follow_step =
            self.add(PlanStep { distribution: Distribution::OwnerOfCell(0), text, ..step })?;
        let build_vertex = Operator::Unify(vec![(FramePattern::New(slot), vertex)]);
        self.add(template.step(build_vertex, inputs, Some(follow_step), stage.rows))
    }

    fn follow_edges(
        &self,
        edge: &EdgePattern,
        column: usize,
        kind: JoinKind,
        mut bound: VariableIds,
    ) -> FollowEdges {
        let vertex = self.value(&edge.args[column]);
        let second_column = RelationFragment::second_column(column);
        let second = match edge.args.get(second_column) {
            Some(arg) if is_known(arg, &bound) => Some(self.value(arg)),
            _ => None,
        };
        let mut others = Vec::new();
        for (other, arg) in edge.args.iter().enumerate() {
            let is_looked_up = other == column || (other == second_column && second.is_some());
            if !is_looked_up {
                others.push((other, self.pattern(arg, &mut bound)));
            }
        }
        FollowEdges { relation: edge.relation.clone(), column, vertex, second, others, kind }
    }

    /// Adds the step that searches the columns of the stage's edge, and evaluates `fused` with it.
    pub(super) fn add_search(
        &mut self,
        template: &Template<'_>,
        stage: &Stage<'_, '_>,
        fused: &[&FlatLiteral],
        next: StepId,
    ) -> Result<StepId, NotPlannable> {
        let edge = stage.choice.literal.edge().ok_or(NotPlannable::UNBOUND)?;
        let search = Operator::Search(self.column_search(edge, fused, stage.bound.clone()));
        let step = template.step(search, self.stage_inputs(stage, next), Some(next), stage.rows);
        let text = text::stage(stage, template.names);
        self.add(PlanStep { distribution: Distribution::Broadcast, text, ..step })
    }

    fn column_search(
        &self,
        edge: &EdgePattern,
        fused: &[&FlatLiteral],
        mut bound: VariableIds,
    ) -> ColumnSearch {
        let columns = searched_columns(edge, fused);
        let comparisons: Vec<_> =
            fused.iter().filter_map(|literal| literal.constant_comparison()).collect();
        let mut tests = Vec::new();
        let mut patterns = Vec::new();
        for (number, column) in columns.iter().enumerate() {
            match self.pattern(column.term, &mut bound) {
                FramePattern::Constant(cell) if column.is_negated => {
                    tests.push((number, ColumnTest::IsNot(cell)))
                }
                FramePattern::Constant(cell) => tests.push((number, ColumnTest::Is(cell))),
                _ if column.is_negated => tests.push((number, ColumnTest::Is(Cell::ABSENT))),
                pattern => {
                    // A comparison rejects absent values too. It is applied to the first column
                    // that has its variable.
                    let is_compared = matches!(pattern, FramePattern::New(_))
                        && comparisons.iter().any(|test| *column.term == Term::Var(test.variable));
                    if column.is_aligned && !is_compared {
                        tests.push((number, ColumnTest::IsNot(Cell::ABSENT)));
                    }
                    patterns.push((number, pattern));
                }
            }
        }
        for test in &comparisons {
            let variable = Term::Var(test.variable);
            if let Some(number) = columns.iter().position(|column| *column.term == variable) {
                tests.push((number, self.comparison_test(test, &columns[number])));
            }
        }
        let aligned_edges = fused.iter().filter_map(|literal| literal.edge());
        let aligned = aligned_edges.map(|edge| edge.relation.clone()).collect();
        ColumnSearch { relation: edge.relation.clone(), aligned, tests, patterns }
    }

    fn comparison_test(
        &self,
        test: &ConstantComparison<'_>,
        column: &SearchedColumn<'_>,
    ) -> ColumnTest {
        let constant = self.sources.terms.cell(test.constant);
        if constant.is_number() && column.is_all_numbers {
            ColumnTest::Number(test.comparison, constant.as_f64())
        } else {
            ColumnTest::General(test.comparison, test.constant.clone())
        }
    }
}

/// The columns of `edge`, followed by the value column of each edge in `fused`.
fn searched_columns<'l>(
    edge: &'l EdgePattern,
    fused: &[&'l FlatLiteral],
) -> Vec<SearchedColumn<'l>> {
    let mut columns = Vec::new();
    for (column, term) in edge.args.iter().enumerate() {
        let is_all_numbers = edge.relation.statistics(column).is_all_numbers;
        columns.push(SearchedColumn { term, is_negated: false, is_aligned: false, is_all_numbers });
    }
    for literal in fused {
        if let Some(aligned) = literal.edge() {
            columns.push(SearchedColumn {
                term: &aligned.args[1],
                is_negated: literal.negated_edge().is_some(),
                is_aligned: true,
                is_all_numbers: aligned.relation.statistics(1).is_all_numbers,
            });
        }
    }
    columns
}

/// Sends a row with these inputs to the owner of `vertex`.
fn distribution_to(vertex: &FramePattern, inputs: &[FrameSlot]) -> Distribution {
    match vertex {
        FramePattern::Constant(cell) => Distribution::OwnerOf(*cell),
        FramePattern::Known(slot) => match inputs.iter().position(|input| input == slot) {
            Some(position) => Distribution::OwnerOfCell(position),
            None => Distribution::Local,
        },
        FramePattern::New(_) | FramePattern::Compound(..) => Distribution::Local,
    }
}
