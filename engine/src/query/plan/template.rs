//! Code generation: turns an ordered body into the steps of a query template (Lee 1988, chapter 3).
//!
//! Steps are made from the last to the first. This is a liveness analysis: each step knows which
//! variables are still needed after it, and its rows carry only those.

use knomes_rules::{Expression, Term};

use super::error::NotPlannable;
use super::literal::{
    ClauseOrigin, FlatKind, VariableIds, expression_variables, is_known, variables_of,
};
use super::order::{AccessPath, Choice};
use super::planner::Planner;
use super::step::{
    Distribution, FrameExpression, FramePattern, FrameSlot, Operator, PlanStep, StepId,
};
use super::text;

/// The number of the template of the query itself.
pub(super) const QUERY_TEMPLATE: usize = 0;
/// Duplicates are removed early only where at least this many rows are expected.
const MIN_ROWS_FOR_EARLY_DISTINCT: f64 = 1000.0;
/// Duplicates are removed early only if a later stage has a higher fan-out than this.
const MIN_FAN_OUT_FOR_EARLY_DISTINCT: f64 = 1.5;

/// What all steps of one clause share.
#[derive(Clone)]
pub(super) struct Template<'t> {
    pub number: usize,
    /// The names of the clause's variables.
    pub names: &'t [String],
    pub origin: ClauseOrigin,
    /// If each solution must arrive exactly once, these are the variables that tell solutions
    /// apart. With `None`, duplicates do no harm.
    pub counted: Option<VariableIds>,
    /// The given arguments of the head, if the clause is only ever called with a few keys. Calls
    /// with the same key can then be broadcast.
    pub broadcast_key: Option<Vec<Term>>,
    /// This is false in the sequential copy of a product.
    pub allows_products: bool,
}

impl Template<'_> {
    /// A step of this template that runs on the sender's shard, and that `--explain` does not show.
    pub(super) fn step(
        &self,
        operator: Operator,
        inputs: Vec<FrameSlot>,
        next: Option<StepId>,
        rows: f64,
    ) -> PlanStep {
        PlanStep {
            operator,
            distribution: Distribution::Local,
            inputs,
            next,
            origin: self.origin,
            template: self.number,
            text: String::new(),
            estimate: rows,
        }
    }

    /// Slots after the clause's variables, for values on their way between two steps.
    pub(super) fn temporary_slots(&self, count: usize) -> Vec<FrameSlot> {
        (self.names.len()..).take(count).collect()
    }
}

/// A choice, with what is known when a row reaches it.
pub(super) struct Stage<'s, 'l> {
    pub choice: &'s Choice<'l>,
    /// The variables that have values.
    pub bound: VariableIds,
    /// The number of rows that are expected to arrive.
    pub rows: f64,
}

/// The stages of an ordered body, and what is known after the last one.
pub(super) struct StagedBody<'s, 'l> {
    pub stages: Vec<Stage<'s, 'l>>,
    pub bound_at_end: VariableIds,
    pub rows_at_end: f64,
}

impl<'s, 'l> StagedBody<'s, 'l> {
    /// `bound` and `rows` describe what arrives at the first stage.
    pub(super) fn new(order: &'s [Choice<'l>], bound: &VariableIds, mut rows: f64) -> Self {
        let mut bound = bound.clone();
        let mut stages = Vec::new();
        for choice in order {
            stages.push(Stage { choice, bound: bound.clone(), rows });
            bound.extend(choice.variables());
            rows *= choice.fan_out;
        }
        StagedBody { stages, bound_at_end: bound, rows_at_end: rows }
    }
}

/// The slots of the variables, in ascending order.
pub(super) fn slots(variables: &VariableIds) -> Vec<FrameSlot> {
    variables.iter().map(|variable| *variable as FrameSlot).collect()
}

/// The slots of the key, followed by those of the other variables in `needed`.
pub(super) fn key_first(key: &[FrameSlot], needed: &VariableIds) -> Vec<FrameSlot> {
    let mut row = key.to_vec();
    row.extend(slots(needed).into_iter().filter(|slot| !key.contains(slot)));
    row
}

/// Patterns that read these slots.
pub(super) fn known_patterns(slots: &[FrameSlot]) -> Vec<FramePattern> {
    slots.iter().copied().map(FramePattern::Known).collect()
}

/// A branch that can start before the stage where its answers are joined.
struct EarlyStart {
    /// The branch starts just before this stage.
    fork: usize,
    key: VariableIds,
    /// The step that starts it.
    step: StepId,
}

impl Planner<'_> {
    /// The variables that the rows for a step must carry.
    pub(super) fn needed_by(&self, step: StepId) -> VariableIds {
        self.plan.steps[step].inputs.iter().map(|slot| *slot as u32).collect()
    }

    /// The variables whose values matter from `next` on: those that it needs, and the counted ones.
    pub(super) fn used_from(&self, template: &Template<'_>, next: StepId) -> VariableIds {
        let mut used = self.needed_by(next);
        used.extend(template.counted.iter().flatten());
        used
    }

    /// The inputs of a stage's step: the bound variables that the stage or `next` needs.
    pub(super) fn stage_inputs(&self, stage: &Stage<'_, '_>, next: StepId) -> Vec<FrameSlot> {
        let needed = &self.needed_by(next) | &stage.choice.variables();
        slots(&(&needed & &stage.bound))
    }

    /// Compiles a term for matching. Variables that are not in `bound` become new ones, and are
    /// added to it.
    pub(super) fn pattern(&self, term: &Term, bound: &mut VariableIds) -> FramePattern {
        match term {
            Term::Var(variable) => {
                let slot = *variable as FrameSlot;
                let is_new = bound.insert(*variable);
                if is_new { FramePattern::New(slot) } else { FramePattern::Known(slot) }
            }
            Term::Compound(compound) if !term.is_ground() => FramePattern::Compound(
                compound.shape.clone(),
                compound.args.iter().map(|arg| self.pattern(arg, bound)).collect(),
            ),
            _ => FramePattern::Constant(self.sources.terms.cell(term)),
        }
    }

    /// Compiles a term whose variables all have values.
    pub(super) fn value(&self, known: &Term) -> FramePattern {
        self.pattern(known, &mut variables_of([known]))
    }

    /// Compiles an expression whose variables all have values.
    pub(super) fn expression(&self, expression: &Expression) -> FrameExpression {
        match expression {
            Expression::Term(term) if term.is_ground() => FrameExpression::Constant(term.clone()),
            Expression::Term(term) => FrameExpression::Value(self.value(term)),
            Expression::Apply(function, operands) => FrameExpression::Apply(
                *function,
                operands.iter().map(|operand| self.expression(operand)).collect(),
            ),
        }
    }

    /// Adds the steps for `stages`, which lead to `next`. Returns the first step.
    pub(super) fn add_stages(
        &mut self,
        template: &Template<'_>,
        stages: &[Stage<'_, '_>],
        mut next: StepId,
    ) -> Result<StepId, NotPlannable> {
        let mut branches = if template.allows_products {
            self.find_branches(template, stages, next)
        } else {
            Vec::new()
        };
        self.plan.frame_size = self.plan.frame_size.max(template.names.len());
        let mut early_starts = Vec::new();
        // The stages from `end` on have their steps.
        let mut end = stages.len();
        while end > 0 {
            if let Some(branch) = branches.pop_if(|branch| branch.stages.end == end) {
                end = branch.stages.start;
                let product =
                    self.add_product(template, &stages[branch.stages.clone()], &branch.key, next)?;
                next = product.join;
                if branch.fork < end {
                    early_starts.push(EarlyStart {
                        fork: branch.fork,
                        key: branch.key,
                        step: product.start,
                    });
                }
            } else {
                end -= 1;
                next = self.add_early_distinct(template, stages, end, next);
                next = self.add_stage(template, &stages[end], next)?;
            }
            for start in early_starts.extract_if(.., |start| start.fork >= end) {
                let send = Operator::Send(start.step, known_patterns(&slots(&start.key)));
                let inputs = slots(&(&self.needed_by(next) | &start.key));
                next = self.add(template.step(send, inputs, Some(next), stages[end].rows))?;
            }
        }
        Ok(next)
    }

    /// Adds a step that removes duplicates after the stage `at`, if that is worth its cost. Returns
    /// that step, or else `next`.
    ///
    /// Rows can become equal where a variable stops being live. Following edges from each of them
    /// would multiply the wasted work.
    fn add_early_distinct(
        &mut self,
        template: &Template<'_>,
        stages: &[Stage<'_, '_>],
        at: usize,
        next: StepId,
    ) -> StepId {
        let Some(following) = stages.get(at + 1) else { return next };
        let live = self.needed_by(next);
        let drops_variables = at > 0 && !stages[at].choice.variables().is_subset(&live);
        let fans_out_later = stages[at + 1..]
            .iter()
            .any(|later| later.choice.fan_out > MIN_FAN_OUT_FOR_EARLY_DISTINCT);
        let has_few_rows = following.rows < MIN_ROWS_FOR_EARLY_DISTINCT;
        if template.counted.is_some() || !drops_variables || !fans_out_later || has_few_rows {
            return next;
        }
        self.add_distinct(template, &live, next, following.rows).unwrap_or(next)
    }

    /// Adds a step that passes each combination of values of `variables` on only once.
    pub(super) fn add_distinct(
        &mut self,
        template: &Template<'_>,
        variables: &VariableIds,
        next: StepId,
        rows: f64,
    ) -> Result<StepId, NotPlannable> {
        let distribution = if variables.is_empty() {
            Distribution::single_shard()
        } else {
            Distribution::OwnerOfCell(variables.len() - 1)
        };
        let text =
            format!("merge equal bindings of {}", text::variables(variables, template.names));
        let step = template.step(Operator::Distinct, slots(variables), Some(next), rows);
        self.add(PlanStep { distribution, text, ..step })
    }

    /// Adds the steps for one stage, and returns the first.
    fn add_stage(
        &mut self,
        template: &Template<'_>,
        stage: &Stage<'_, '_>,
        next: StepId,
    ) -> Result<StepId, NotPlannable> {
        let literal = stage.choice.literal;
        let template = &Template { origin: literal.origin, ..template.clone() };
        match &stage.choice.access {
            AccessPath::Columns(fused) => return self.add_search(template, stage, fused, next),
            AccessPath::Vertex(column) => return self.add_follow(template, stage, *column, next),
            AccessPath::None => {}
        }
        let mut bound = stage.bound.clone();
        let operator = match &literal.kind {
            FlatKind::Facts(_) => return Err(NotPlannable::UNBOUND),
            FlatKind::Call { predicate, args, .. } => {
                return self.add_call(template, stage, *predicate, args, next);
            }
            FlatKind::Not(body) => return self.add_negation(template, stage, body, next),
            FlatKind::Aggregate(aggregate) => {
                return self.add_aggregate(template, stage, aggregate, next);
            }
            FlatKind::Unify(left, right) if is_known(right, &bound) => {
                Operator::Unify(vec![(self.pattern(left, &mut bound), self.value(right))])
            }
            FlatKind::Unify(left, right) => {
                Operator::Unify(vec![(self.pattern(right, &mut bound), self.value(left))])
            }
            FlatKind::Compare(comparison, left, right) => {
                Operator::Compare(*comparison, self.expression(left), self.expression(right))
            }
            FlatKind::Is(result, value) => {
                Operator::Is(self.pattern(result, &mut bound), self.expression(value))
            }
            FlatKind::Member(item, list) => {
                Operator::Member(self.pattern(item, &mut bound), self.value(list))
            }
        };
        let step = template.step(operator, self.stage_inputs(stage, next), Some(next), stage.rows);
        self.add(PlanStep { text: text::stage(stage, template.names), ..step })
    }
}

/// Whether any two rows that leave the stages differ in the variables of `solution`, so that no
/// answer can come twice. `value` is the expression that an aggregate evaluates for each row.
pub(super) fn is_duplicate_free(
    stages: &[Stage<'_, '_>],
    solution: &VariableIds,
    value: Option<&Expression>,
) -> bool {
    let value_variables = value.map(expression_variables).unwrap_or_default();
    stages.iter().enumerate().all(|(at, Stage { choice, bound, .. })| {
        let new = &choice.literal.variables - bound;
        let is_used = |variable: &u32| {
            solution.contains(variable)
                || value_variables.contains(variable)
                || stages[at + 1..].iter().any(|later| later.choice.variables().contains(variable))
        };
        match &choice.literal.kind {
            FlatKind::Facts(edge) => {
                // A lookup by a key, or a semi-join, gives at most one row.
                if let AccessPath::Vertex(column) = choice.access
                    && (edge.relation.is_key(column) || !new.iter().any(is_used))
                {
                    return true;
                }
                let has_key_in_solution =
                    edge.relation.is_key(0) && is_known(&edge.args[0], &(solution | bound));
                has_key_in_solution || new.is_subset(solution)
            }
            FlatKind::Call { .. } | FlatKind::Member(..) => new.is_subset(solution),
            FlatKind::Unify(..)
            | FlatKind::Compare(..)
            | FlatKind::Is(..)
            | FlatKind::Not(_)
            | FlatKind::Aggregate(_) => true,
        }
    })
}
