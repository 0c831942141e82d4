//! Chooses the root of a body's spanning tree and the order of its edges, by estimated messages.
//!
//! As in Lee's chapter 3, section 3, a step costs a message for each binding that reaches it, and
//! the bindings multiply by the mean fan-out of each edge that is followed.

use knomes_rules::{Comparison, Expression, PredicateId, Term};

use super::literal::{Edge, Kind, Literal, Variables, variables_in, variables_of};
use super::{NotPlannable, Planner};

/// What it costs to test one value of a column, in messages.
const COLUMN_COST: f64 = 0.05;
/// Up to this many literals, each is tried as the root.
const MOST_TO_TRY_EVERY_ROOT: usize = 10;
/// The guess for the answers of a recursive call: with an argument given, and with none.
const RECURSIVE_FAN_OUT: [f64; 2] = [30.0, 1e6];
const MAX_CALL_DEPTH: usize = 150;

/// One literal in its place in the order.
#[derive(Clone)]
pub(super) struct Choice<'l> {
    pub literal: &'l Literal,
    pub access: Access<'l>,
    /// For each binding that reaches it: the messages that it costs, and the bindings that leave.
    pub cost: f64,
    pub fan_out: f64,
}

#[derive(Clone)]
pub(super) enum Access<'l> {
    Other,
    /// Follows the edges at the vertex in this column.
    At(usize),
    /// Searches whole columns, and applies these literals to them too.
    Columns(Vec<&'l Literal>),
}

impl Choice<'_> {
    pub(super) fn literals(&self) -> impl Iterator<Item = &Literal> {
        let fused = if let Access::Columns(fused) = &self.access { &fused[..] } else { &[] };
        [self.literal].into_iter().chain(fused.iter().copied())
    }

    pub(super) fn variables(&self) -> Variables {
        self.literals().flat_map(|literal| &literal.variables).copied().collect()
    }
}

pub(super) fn is_known(term: &Term, bound: &Variables) -> bool {
    variables_of([term]).is_subset(bound)
}

/// The one literal under a `not`, if it is an edge.
pub(super) fn negated_edge(literal: &Literal) -> Option<&Edge> {
    match &literal.kind {
        Kind::Not(body) if let [Literal { kind: Kind::Facts(edge), .. }] = &body[..] => Some(edge),
        _ => None,
    }
}

/// A comparison of a variable with a constant, with the variable on the left.
pub(super) fn column_test(literal: &Literal) -> Option<(u32, Comparison, &Term)> {
    let Kind::Compare(comparison, Expression::Term(left), Expression::Term(right)) = &literal.kind
    else {
        return None;
    };
    let mirrored = match comparison {
        Comparison::Less => Comparison::Greater,
        Comparison::AtMost => Comparison::AtLeast,
        Comparison::Greater => Comparison::Less,
        Comparison::AtLeast => Comparison::AtMost,
        same => *same,
    };
    match (left, right) {
        (Term::Var(variable), constant) if constant.is_ground() => {
            Some((*variable, *comparison, constant))
        }
        (constant, Term::Var(variable)) if constant.is_ground() => {
            Some((*variable, mirrored, constant))
        }
        _ => None,
    }
}

fn share_passing(comparison: Comparison) -> f64 {
    match comparison {
        Comparison::Equal => 0.1,
        Comparison::NotEqual => 0.9,
        _ => 0.4,
    }
}

fn total_cost(order: &[Choice<'_>]) -> f64 {
    order.iter().rev().fold(0.0, |rest, choice| choice.cost + choice.fan_out * rest)
}

impl Planner<'_> {
    /// Fails if some variable would have no ground value where it is needed.
    pub(super) fn order<'l>(
        &mut self,
        literals: &'l [Literal],
        bound: &Variables,
    ) -> Result<Vec<Choice<'l>>, NotPlannable> {
        let all: Vec<&Literal> = literals.iter().collect();
        let roots = if all.len() <= MOST_TO_TRY_EVERY_ROOT {
            self.choices(&all, bound)
        } else {
            Vec::new()
        };
        let orders = [None]
            .into_iter()
            .chain(roots.into_iter().map(Some))
            .filter_map(|root| self.greedy(all.clone(), bound.clone(), root));
        orders.min_by(|a, b| total_cost(a).total_cmp(&total_cost(b))).ok_or(NotPlannable::UNBOUND)
    }

    fn greedy<'l>(
        &mut self,
        mut pending: Vec<&'l Literal>,
        mut bound: Variables,
        mut root: Option<Choice<'l>>,
    ) -> Option<Vec<Choice<'l>>> {
        let mut order: Vec<Choice<'l>> = Vec::new();
        while !pending.is_empty() {
            // Among equals, go on from the vertex reached last, which keeps each branch together.
            let age = |choice: &Choice<'_>| {
                order
                    .iter()
                    .rev()
                    .position(|earlier| !earlier.variables().is_disjoint(&choice.literal.variables))
            };
            let rank = |choice: &Choice<'_>| {
                (
                    (choice.fan_out + choice.cost / 8.0).log2().mul_add(2.0, 0.5).floor() as i64,
                    age(choice),
                )
            };
            let next = root
                .take()
                .or_else(|| self.choices(&pending, &bound).into_iter().min_by_key(rank))?;
            pending.retain(|literal| !next.literals().any(|taken| std::ptr::eq(taken, *literal)));
            bound.extend(next.variables());
            order.push(next);
        }
        Some(order)
    }

    /// Each way to take one of the pending literals next.
    fn choices<'l>(&mut self, pending: &[&'l Literal], bound: &Variables) -> Vec<Choice<'l>> {
        let mut choices = Vec::new();
        for literal in pending {
            if literal.computes && !choices.is_empty() {
                continue;
            }
            let other = |fan_out| Choice { literal, access: Access::Other, cost: 1.0, fan_out };
            let is_ready = |expression: &Expression| variables_in(expression).is_subset(bound);
            match &literal.kind {
                Kind::Facts(edge) => {
                    choices.extend(self.at_vertex(literal, edge, bound));
                    choices.extend(
                        literal
                            .variables
                            .is_disjoint(bound)
                            .then(|| self.in_columns(literal, edge, pending, bound)),
                    );
                    if edge.args.iter().all(|arg| !is_known(arg, bound))
                        && !literal.variables.is_disjoint(bound)
                    {
                        choices.push(self.in_columns(literal, edge, &[], bound));
                    }
                }
                Kind::Call { predicate, args, .. } => {
                    let given = args.iter().map(|arg| is_known(arg, bound)).collect();
                    choices.extend(
                        self.answers_of(*predicate, given)
                            .map(|fan_out| Choice { cost: 2.0 + fan_out, ..other(fan_out) }),
                    );
                }
                Kind::Unify(left, right) if is_known(left, bound) || is_known(right, bound) => {
                    choices.push(other(0.5))
                }
                Kind::Compare(comparison, left, right) if is_ready(left) && is_ready(right) => {
                    choices.push(Choice { cost: 0.2, ..other(share_passing(*comparison)) });
                }
                Kind::Is(_, value) if is_ready(value) => {
                    choices.push(Choice { cost: 0.2, ..other(1.0) })
                }
                Kind::Member(_, list) if is_known(list, bound) => {
                    choices.push(other(list.args().len().max(2) as f64))
                }
                Kind::Not(_) if literal.variables.is_subset(bound) => {
                    let at =
                        negated_edge(literal).and_then(|edge| self.at_vertex(literal, edge, bound));
                    choices.push(Choice {
                        fan_out: 0.5,
                        ..at.unwrap_or(Choice { cost: 5.0, ..other(0.5) })
                    });
                }
                Kind::Aggregate(aggregate) if aggregate.inputs.is_subset(bound) => {
                    choices.push(Choice { cost: 5.0, ..other(1.0) })
                }
                _ => {}
            }
        }
        choices
    }

    fn selectivity(&self, edge: &Edge, column: usize) -> f64 {
        let arg = &edge.args[column];
        edge.relation.selectivity(column, arg.is_ground().then(|| self.sources.terms.cell(arg)))
    }

    /// The rows that match, given the arguments that are known.
    fn matching(&self, edge: &Edge, bound: &Variables) -> f64 {
        let known = (0..edge.args.len()).filter(|column| is_known(&edge.args[*column], bound));
        known.fold(edge.relation.len() as f64, |rows, column| rows * self.selectivity(edge, column))
    }

    fn at_vertex<'l>(
        &self,
        literal: &'l Literal,
        edge: &Edge,
        bound: &Variables,
    ) -> Option<Choice<'l>> {
        let known = (0..edge.args.len()).filter(|column| is_known(&edge.args[*column], bound));
        // The first column is the one most likely to be built already, so it wins a near tie.
        let edges_at = |column: usize| edge.relation.len() as f64 * self.selectivity(edge, column);
        let bias = |column: &usize| edges_at(*column) * if *column == 0 { 0.7 } else { 1.0 };
        let column = known.min_by(|a, b| bias(a).total_cmp(&bias(b)))?;
        Some(Choice {
            literal,
            access: Access::At(column),
            cost: 1.0 + edges_at(column) * COLUMN_COST,
            fan_out: self.matching(edge, bound),
        })
    }

    /// Lines up other one-valued edges of the same vertices as further columns, and takes the
    /// comparisons that can be made a column at a time.
    fn in_columns<'l>(
        &self,
        literal: &'l Literal,
        edge: &Edge,
        pending: &[&'l Literal],
        bound: &Variables,
    ) -> Choice<'l> {
        let plain =
            |args: &[Term]| variables_of(args.iter().filter(|arg| matches!(arg, Term::Var(_))));
        let (mut fused, mut in_a_column, mut fan_out) =
            (Vec::new(), plain(&edge.args), self.matching(edge, bound));
        for other in pending
            .iter()
            .filter(|other| !std::ptr::eq(**other, literal) && other.variables.is_disjoint(bound))
        {
            let associated =
                if let Kind::Facts(edge) = &other.kind { Some(edge) } else { negated_edge(other) };
            let Some(next @ Edge { relation, args, .. }) = associated else { continue };
            let [vertex @ Term::Var(_), value] = &args[..] else { continue };
            let is_positive = negated_edge(other).is_none();
            let is_new = matches!(value, Term::Var(new) if value != vertex && (is_positive || !other.variables.contains(new)));
            if *vertex == edge.args[0] && relation.is_key(0) && (value.is_ground() || is_new) {
                let share = self.matching(next, &Variables::new())
                    / edge.relation.statistics(0).distinct.max(1) as f64;
                fan_out *= if is_positive { share.min(1.0) } else { 0.5 };
                in_a_column.extend(other.variables.iter());
                fused.push(*other);
            }
        }
        for other in pending {
            if let Some((_, comparison, _)) =
                column_test(other).filter(|(variable, ..)| in_a_column.contains(variable))
            {
                fan_out *= share_passing(comparison);
                fused.push(other);
            }
        }
        let cost = 2.0 + edge.relation.len() as f64 * COLUMN_COST * (1 + fused.len()) as f64;
        Choice { literal, access: Access::Columns(fused), cost, fan_out }
    }

    /// The answers to expect of a call with these arguments given. `None` if they would not be ground.
    fn answers_of(&mut self, predicate: PredicateId, given: Vec<bool>) -> Option<f64> {
        let call = (predicate, given);
        if let Some(known) = self.estimates.get(&call) {
            return *known;
        }
        if self.depth >= MAX_CALL_DEPTH {
            return None;
        }
        let given = &call.1;
        let (is_test, guess) =
            (!given.contains(&false), RECURSIVE_FAN_OUT[usize::from(!given.contains(&true))]);
        self.estimates.insert(call.clone(), Some(if is_test { 0.5 } else { guess }));
        self.depth += 1;
        let bodies = self.bodies(predicate).ok();
        let answers = bodies.iter().flat_map(|bodies| bodies.iter()).map(|body| {
            let bound = variables_of(
                body.head.iter().zip(given).filter(|(_, given)| **given).map(|(arg, _)| arg),
            );
            let order =
                crate::solve::with_stack_growth(|| self.order(&body.literals, &bound)).ok()?;
            let known: Variables = order.iter().flat_map(Choice::variables).chain(bound).collect();
            variables_of(&body.head)
                .is_subset(&known)
                .then(|| order.iter().map(|choice| choice.fan_out).product::<f64>())
        });
        let answers = answers
            .sum::<Option<f64>>()
            .filter(|_| bodies.is_some())
            .map(|answers| if is_test { answers.min(0.9) } else { answers.min(1e15) });
        self.depth -= 1;
        self.estimates.insert(call, answers);
        answers
    }
}
