//! Stratified negation and aggregation: plans a `not` or an aggregate as a template of its own,
//! whose results are accumulated on each shard and merged at the owner of their key.

use knomes_rules::{Aggregation, Expression, Term};

use super::error::NotPlannable;
use super::literal::{FlatAggregate, FlatLiteral, VariableIds, expression_variables};
use super::planner::Planner;
use super::step::{
    AggregatePlan, AggregatePlanId, Distribution, Operator, PARTIAL_AGGREGATE_CELLS, PlanStep,
    StepId,
};
use super::template::{Stage, StagedBody, Template, is_duplicate_free, key_first, slots};
use super::text;

/// What a `not` and an aggregate have in common. The fields are those of [`FlatAggregate`].
struct Subquery<'l> {
    /// This is `None` for a `not`.
    function: Option<Aggregation>,
    value: &'l Expression,
    body: &'l [FlatLiteral],
    inputs: &'l VariableIds,
    solution: &'l VariableIds,
    /// This is `None` for a `not`.
    result: Option<&'l Term>,
}

impl Planner<'_> {
    /// Adds the steps for a `not`, and returns the one that takes the stage's rows.
    pub(super) fn add_negation(
        &mut self,
        template: &Template<'_>,
        stage: &Stage<'_, '_>,
        body: &[FlatLiteral],
        next: StepId,
    ) -> Result<StepId, NotPlannable> {
        let subquery = Subquery {
            function: None,
            value: &Expression::Term(Term::Int(1)),
            body,
            inputs: &stage.choice.literal.variables,
            solution: &VariableIds::new(),
            result: None,
        };
        self.add_subquery(template, stage, &subquery, next)
    }

    /// Adds the steps for an aggregate, and returns the one that takes the stage's rows.
    pub(super) fn add_aggregate(
        &mut self,
        template: &Template<'_>,
        stage: &Stage<'_, '_>,
        aggregate: &FlatAggregate,
        next: StepId,
    ) -> Result<StepId, NotPlannable> {
        let FlatAggregate { function, value, body, inputs, solution, result } = aggregate;
        let subquery = Subquery {
            function: Some(*function),
            value,
            body,
            inputs,
            solution,
            result: Some(result),
        };
        self.add_subquery(template, stage, &subquery, next)
    }

    fn add_subquery(
        &mut self,
        template: &Template<'_>,
        stage: &Stage<'_, '_>,
        subquery: &Subquery<'_>,
        next: StepId,
    ) -> Result<StepId, NotPlannable> {
        let aggregate = self.plan.aggregates.len();
        let key = slots(subquery.inputs);
        let merge = self.add(PlanStep::passthrough(
            Operator::MergePartial(aggregate),
            key.len() + PARTIAL_AGGREGATE_CELLS,
            Distribution::by_key(key.len()),
        ))?;
        // The body may contain more aggregates, so this one takes its id first. Its entry and its
        // stratum are set later.
        self.plan.aggregates.push(AggregatePlan {
            function: subquery.function,
            key_width: key.len(),
            entry: merge,
            merge,
            stratum: 0,
        });
        self.plan.aggregates[aggregate].entry =
            self.add_subquery_template(template, stage, subquery, aggregate)?;

        let literal = stage.choice.literal;
        let result = subquery.result.map(|result| self.pattern(result, &mut stage.bound.clone()));
        let carried = &(&self.needed_by(next) | &literal.variables) & &stage.bound;
        let operator = Operator::AwaitAggregate { aggregate, result };
        self.add(PlanStep {
            distribution: Distribution::by_key(key.len()),
            text: format!("wait for {}", text::literal(literal, template.names)),
            ..template.step(operator, key_first(&key, &carried), Some(next), stage.rows)
        })
    }

    /// Adds the template that solves the subquery for one key, and returns its first step.
    fn add_subquery_template(
        &mut self,
        outer: &Template<'_>,
        stage: &Stage<'_, '_>,
        subquery: &Subquery<'_>,
        aggregate: AggregatePlanId,
    ) -> Result<StepId, NotPlannable> {
        let Subquery { function, value, body, inputs, solution, .. } = *subquery;
        let key = slots(inputs);
        let value_variables = expression_variables(value);
        let needed = solution | &value_variables;
        let order = self.order(body, inputs)?;
        let staged = StagedBody::new(&order, inputs, stage.rows);
        if !needed.is_subset(&staged.bound_at_end) {
            return Err(NotPlannable::UNBOUND);
        }
        let is_duplicate_sensitive = match function {
            Some(Aggregation::Count | Aggregation::Sum | Aggregation::Average) => true,
            Some(Aggregation::Min | Aggregation::Max) | None => false,
        };
        let is_counted =
            is_duplicate_sensitive && is_duplicate_free(&staged.stages, solution, Some(value));
        let template = Template {
            number: self.add_template(text::literal(stage.choice.literal, outer.names)),
            counted: if is_counted { Some(solution.clone()) } else { None },
            ..outer.clone()
        };

        let accumulate = Operator::Accumulate { aggregate, value: self.expression(value) };
        let step =
            template.step(accumulate, key_first(&key, &value_variables), None, staged.rows_at_end);
        let mut last = self.add(PlanStep { text: "add up".into(), ..step })?;
        if is_duplicate_sensitive && !is_counted {
            last = self.add_distinct(&template, &(&needed | inputs), last, staged.rows_at_end)?;
        }
        let first = self.add_stages(&template, &staged.stages, last)?;
        self.add(template.step(Operator::Pass, key, Some(first), stage.rows))
    }
}
