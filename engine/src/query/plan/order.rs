//! Cost-based join ordering: a greedy search for the root of a body's spanning tree and for the
//! order of its edges.
//!
//! The cost model is that of Lee (1988), chapter 3, section 3. A step costs one message for each
//! binding that reaches it, and each edge that is followed multiplies the bindings by its mean
//! fan-out.

use knomes_rules::{Comparison, Expression, PredicateId, Term};

use super::error::NotPlannable;
use super::literal::{
    EdgePattern, FlatKind, FlatLiteral, VariableIds, expression_variables, is_known, variables_of,
};
use super::planner::Planner;
use crate::solve::with_stack_growth;

/// In a body with at most this many literals, each literal is tried as the root.
const MAX_LITERALS_FOR_EVERY_ROOT: usize = 10;
const MAX_ESTIMATE_DEPTH: usize = 150;

// Costs are in messages, for each binding that arrives.
const MESSAGE_COST: f64 = 1.0;
const ARITHMETIC_COST: f64 = 0.2;
const CALL_COST: f64 = 2.0;
const AGGREGATE_COST: f64 = 5.0;
const SEARCH_COST: f64 = 2.0;
/// The cost of testing one value of a column.
const CELL_COST: f64 = 0.05;
/// The index on the first column is the most likely to be built already, so it wins a near tie.
const FIRST_COLUMN_DISCOUNT: f64 = 0.7;
/// The greedy search ranks a choice by its fan-out plus this share of its cost.
const RANK_COST_WEIGHT: f64 = 0.125;

// These are guesses at the share of the bindings that pass a test.
const DEFAULT_SELECTIVITY: f64 = 0.5;
const EQUAL_SELECTIVITY: f64 = 0.1;
const NOT_EQUAL_SELECTIVITY: f64 = 0.9;
const RANGE_SELECTIVITY: f64 = 0.4;
/// The highest estimate for a call that has all its arguments given.
const MAX_CALL_SELECTIVITY: f64 = 0.9;

/// The guess at the answers of a recursive call that has some arguments given.
const BOUND_RECURSION_FAN_OUT: f64 = 30.0;
/// The guess at the answers of a recursive call that has no argument given.
const FREE_RECURSION_FAN_OUT: f64 = 1e6;
const MAX_CALL_FAN_OUT: f64 = 1e15;
/// A list whose items are not known yet is assumed to have this many.
const MIN_MEMBER_FAN_OUT: usize = 2;

/// One way to evaluate a literal at some point of the order.
#[derive(Clone)]
pub(super) struct Choice<'l> {
    pub literal: &'l FlatLiteral,
    pub access: AccessPath<'l>,
    /// The messages that it costs, for each binding that arrives.
    pub cost: f64,
    /// The bindings that leave, for each binding that arrives.
    pub fan_out: f64,
}

/// How a literal reads the facts.
#[derive(Clone)]
pub(super) enum AccessPath<'l> {
    /// It does not read a relation directly.
    None,
    /// It follows the edges at the vertex in this column.
    Vertex(usize),
    /// It searches whole columns, and evaluates these other literals in the same pass.
    Columns(Vec<&'l FlatLiteral>),
}

impl Choice<'_> {
    /// The literal, and those that are fused with it.
    pub(super) fn literals(&self) -> impl Iterator<Item = &FlatLiteral> {
        let fused = if let AccessPath::Columns(fused) = &self.access { &fused[..] } else { &[] };
        std::iter::once(self.literal).chain(fused.iter().copied())
    }

    /// The variables of all its literals.
    pub(super) fn variables(&self) -> VariableIds {
        self.literals().flat_map(|literal| &literal.variables).copied().collect()
    }
}

fn comparison_selectivity(comparison: Comparison) -> f64 {
    match comparison {
        Comparison::Equal => EQUAL_SELECTIVITY,
        Comparison::NotEqual => NOT_EQUAL_SELECTIVITY,
        Comparison::Less | Comparison::AtMost | Comparison::Greater | Comparison::AtLeast => {
            RANGE_SELECTIVITY
        }
    }
}

fn total_cost(order: &[Choice<'_>]) -> f64 {
    order.iter().rev().fold(0.0, |rest, choice| choice.cost + choice.fan_out * rest)
}

/// The sort key of a choice that could follow `order`. The lowest is taken.
///
/// Weights are rounded to half a power of two, so that similar choices tie. A tie goes to the
/// choice that continues from the vertex that was reached last, which keeps each branch together.
fn rank(choice: &Choice<'_>, order: &[Choice<'_>]) -> (i64, Option<usize>) {
    let weight = choice.fan_out + choice.cost * RANK_COST_WEIGHT;
    let rounded_weight = weight.log2().mul_add(2.0, 0.5).floor() as i64;
    let shares_a_variable =
        |earlier: &Choice<'_>| !earlier.variables().is_disjoint(&choice.literal.variables);
    (rounded_weight, order.iter().rev().position(shares_a_variable))
}

fn known_columns(edge: &EdgePattern, bound: &VariableIds) -> impl Iterator<Item = usize> {
    (0..edge.args.len()).filter(|column| is_known(&edge.args[*column], bound))
}

/// The edge of `other`, if it gives at most one value to each vertex in the first column of
/// `searched`. It can then be searched as one more column.
fn alignable_edge<'l>(searched: &EdgePattern, other: &'l FlatLiteral) -> Option<&'l EdgePattern> {
    let edge = other.edge()?;
    let [vertex @ Term::Var(_), value] = &edge.args[..] else { return None };
    if *vertex != searched.args[0] || !edge.relation.is_key(0) {
        return None;
    }
    let is_alignable = match value {
        Term::Var(variable) => {
            // Under a `not`, the variable must be local to it.
            let is_positive = other.negated_edge().is_none();
            value != vertex && (is_positive || !other.variables.contains(variable))
        }
        _ => value.is_ground(),
    };
    if is_alignable { Some(edge) } else { None }
}

impl Planner<'_> {
    /// Finds a cheap order for the literals, when the variables in `bound` have values. Fails if
    /// some variable would have no ground value where one is needed.
    pub(super) fn order<'l>(
        &mut self,
        literals: &'l [FlatLiteral],
        bound: &VariableIds,
    ) -> Result<Vec<Choice<'l>>, NotPlannable> {
        let all: Vec<&FlatLiteral> = literals.iter().collect();
        let mut roots = Vec::new();
        if all.len() <= MAX_LITERALS_FOR_EVERY_ROOT {
            roots = self.choices(&all, bound);
        }
        let mut orders = Vec::new();
        orders.extend(self.greedy_order(all.clone(), bound.clone(), None));
        for root in roots {
            orders.extend(self.greedy_order(all.clone(), bound.clone(), Some(root)));
        }
        let cheapest = orders.into_iter().min_by(|a, b| total_cost(a).total_cmp(&total_cost(b)));
        cheapest.ok_or(NotPlannable::UNBOUND)
    }

    /// Starts with `root`, if there is one, and then always takes the choice with the lowest rank.
    fn greedy_order<'l>(
        &mut self,
        mut pending: Vec<&'l FlatLiteral>,
        mut bound: VariableIds,
        mut root: Option<Choice<'l>>,
    ) -> Option<Vec<Choice<'l>>> {
        let mut order = Vec::new();
        while !pending.is_empty() {
            let next = match root.take() {
                Some(root) => root,
                None => {
                    let choices = self.choices(&pending, &bound);
                    choices.into_iter().min_by_key(|choice| rank(choice, &order))?
                }
            };
            pending.retain(|literal| !next.literals().any(|taken| std::ptr::eq(taken, *literal)));
            bound.extend(next.variables());
            order.push(next);
        }
        Some(order)
    }

    /// Each way to take one of the pending literals next.
    fn choices<'l>(&mut self, pending: &[&'l FlatLiteral], bound: &VariableIds) -> Vec<Choice<'l>> {
        let mut choices = Vec::new();
        for &literal in pending {
            // An earlier literal that is ready may be the guard of this one.
            if literal.computes && !choices.is_empty() {
                continue;
            }
            let plain = |cost, fan_out| Choice { literal, access: AccessPath::None, cost, fan_out };
            let is_ready =
                |expression: &Expression| expression_variables(expression).is_subset(bound);
            match &literal.kind {
                FlatKind::Facts(edge) => {
                    choices.extend(self.vertex_choice(literal, edge, bound));
                    if literal.variables.is_disjoint(bound) {
                        choices.push(self.search_choice(literal, edge, pending, bound));
                    } else if known_columns(edge, bound).next().is_none() {
                        choices.push(self.search_choice(literal, edge, &[], bound));
                    }
                }
                FlatKind::Call { predicate, args, .. } => {
                    let given = args.iter().map(|arg| is_known(arg, bound)).collect();
                    if let Some(answers) = self.estimate_answers(*predicate, given) {
                        choices.push(plain(CALL_COST + answers, answers));
                    }
                }
                FlatKind::Unify(left, right) if is_known(left, bound) || is_known(right, bound) => {
                    choices.push(plain(MESSAGE_COST, DEFAULT_SELECTIVITY));
                }
                FlatKind::Compare(comparison, left, right) if is_ready(left) && is_ready(right) => {
                    choices.push(plain(ARITHMETIC_COST, comparison_selectivity(*comparison)));
                }
                FlatKind::Is(_, value) if is_ready(value) => {
                    choices.push(plain(ARITHMETIC_COST, 1.0))
                }
                FlatKind::Member(_, list) if is_known(list, bound) => {
                    let items = list.args().len().max(MIN_MEMBER_FAN_OUT);
                    choices.push(plain(MESSAGE_COST, items as f64));
                }
                FlatKind::Not(_) if literal.variables.is_subset(bound) => {
                    let edge = literal.negated_edge();
                    match edge.and_then(|edge| self.vertex_choice(literal, edge, bound)) {
                        Some(anti_join) => {
                            choices.push(Choice { fan_out: DEFAULT_SELECTIVITY, ..anti_join })
                        }
                        None => choices.push(plain(AGGREGATE_COST, DEFAULT_SELECTIVITY)),
                    }
                }
                FlatKind::Aggregate(aggregate) if aggregate.inputs.is_subset(bound) => {
                    choices.push(plain(AGGREGATE_COST, 1.0));
                }
                // These still lack the value of a variable.
                FlatKind::Unify(..)
                | FlatKind::Compare(..)
                | FlatKind::Is(..)
                | FlatKind::Member(..)
                | FlatKind::Not(_)
                | FlatKind::Aggregate(_) => {}
            }
        }
        choices
    }

    /// The share of the relation's rows that match the edge's argument in one column.
    fn selectivity(&self, edge: &EdgePattern, column: usize) -> f64 {
        let arg = &edge.args[column];
        let value = if arg.is_ground() { Some(self.sources.terms.cell(arg)) } else { None };
        edge.relation.selectivity(column, value)
    }

    /// Estimates how many rows match the arguments that are known.
    fn matching_rows(&self, edge: &EdgePattern, bound: &VariableIds) -> f64 {
        let mut rows = edge.relation.len() as f64;
        for column in known_columns(edge, bound) {
            rows *= self.selectivity(edge, column);
        }
        rows
    }

    /// The choice that follows the edges at the known argument that has the fewest of them.
    fn vertex_choice<'l>(
        &self,
        literal: &'l FlatLiteral,
        edge: &EdgePattern,
        bound: &VariableIds,
    ) -> Option<Choice<'l>> {
        let edges_at = |column: usize| edge.relation.len() as f64 * self.selectivity(edge, column);
        let weight = |column: usize| {
            let discount = if column == 0 { FIRST_COLUMN_DISCOUNT } else { 1.0 };
            edges_at(column) * discount
        };
        let column = known_columns(edge, bound).min_by(|a, b| weight(*a).total_cmp(&weight(*b)))?;
        Some(Choice {
            literal,
            access: AccessPath::Vertex(column),
            cost: MESSAGE_COST + edges_at(column) * CELL_COST,
            fan_out: self.matching_rows(edge, bound),
        })
    }

    /// The choice that searches the edge's columns. It fuses those of the pending literals that are
    /// single-valued edges of the same vertices, or comparisons of a column with a constant.
    fn search_choice<'l>(
        &self,
        literal: &'l FlatLiteral,
        edge: &EdgePattern,
        pending: &[&'l FlatLiteral],
        bound: &VariableIds,
    ) -> Choice<'l> {
        let mut fused = Vec::new();
        let mut column_variables =
            variables_of(edge.args.iter().filter(|arg| matches!(arg, Term::Var(_))));
        let mut fan_out = self.matching_rows(edge, bound);
        for &other in pending {
            if std::ptr::eq(other, literal) || !other.variables.is_disjoint(bound) {
                continue;
            }
            let Some(aligned) = alignable_edge(edge, other) else { continue };
            let vertices = edge.relation.statistics(0).distinct.max(1);
            let share = self.matching_rows(aligned, &VariableIds::new()) / vertices as f64;
            let is_negated = other.negated_edge().is_some();
            fan_out *= if is_negated { DEFAULT_SELECTIVITY } else { share.min(1.0) };
            column_variables.extend(&other.variables);
            fused.push(other);
        }
        for &other in pending {
            if let Some(test) = other.constant_comparison()
                && column_variables.contains(&test.variable)
            {
                fan_out *= comparison_selectivity(test.comparison);
                fused.push(other);
            }
        }
        let cost = SEARCH_COST + edge.relation.len() as f64 * CELL_COST * (1 + fused.len()) as f64;
        Choice { literal, access: AccessPath::Columns(fused), cost, fan_out }
    }

    /// Estimates the number of answers of a call, where `given` says which arguments have values.
    /// Returns `None` if the answers would not be ground.
    fn estimate_answers(&mut self, predicate: PredicateId, given: Vec<bool>) -> Option<f64> {
        let key = (predicate, given.clone());
        if let Some(known) = self.estimates.get(&key) {
            return *known;
        }
        if self.estimate_depth >= MAX_ESTIMATE_DEPTH {
            return None;
        }
        let is_test = !given.contains(&false);
        // A recursive call finds this guess in the cache.
        let guess = if is_test {
            DEFAULT_SELECTIVITY
        } else if given.contains(&true) {
            BOUND_RECURSION_FAN_OUT
        } else {
            FREE_RECURSION_FAN_OUT
        };
        self.estimates.insert(key.clone(), Some(guess));

        self.estimate_depth += 1;
        let total = self.sum_clause_answers(predicate, &given);
        self.estimate_depth -= 1;
        let limit = if is_test { MAX_CALL_SELECTIVITY } else { MAX_CALL_FAN_OUT };
        let answers = total.map(|total| total.min(limit));
        self.estimates.insert(key, answers);
        answers
    }

    fn sum_clause_answers(&mut self, predicate: PredicateId, given: &[bool]) -> Option<f64> {
        let mut total = 0.0;
        for body in self.bodies(predicate).ok()?.iter() {
            let given_args = body.head.iter().zip(given).filter(|(_, is_given)| **is_given);
            let mut bound = variables_of(given_args.map(|(arg, _)| arg));
            let order = with_stack_growth(|| self.order(&body.literals, &bound)).ok()?;
            bound.extend(order.iter().flat_map(Choice::variables));
            if !variables_of(&body.head).is_subset(&bound) {
                return None;
            }
            total += order.iter().map(|choice| choice.fan_out).product::<f64>();
        }
        Some(total)
    }
}
