//! The planner's state and main loop: plans the query, then each table that it calls, and then
//! stratifies the aggregates.

use std::rc::Rc;

use foldhash::HashMap;
use indexmap::IndexMap;
use knomes_rules::{PredicateId, Query};

use super::calls::CallPattern;
use super::error::NotPlannable;
use super::literal::{FlatBody, VariableIds, variables_of};
use super::sources::Sources;
use super::step::{Operator, Plan, PlanStep, StepId, TablePlanId};
use super::template::{QUERY_TEMPLATE, StagedBody, Template, is_duplicate_free, slots};
use super::unfold::{facts_body, unfold_rule};

const MAX_STEPS: usize = 20_000;

/// A plan that is being built. Its other methods are in the modules beside this one.
pub(super) struct Planner<'a> {
    pub sources: &'a Sources<'a>,
    pub plan: Plan,
    /// The table of each call pattern, in the order of first use.
    pub tables: IndexMap<CallPattern, TablePlanId>,
    /// The cache of [`Planner::bodies`].
    bodies: HashMap<PredicateId, Rc<[FlatBody]>>,
    /// The estimated number of answers of a predicate, by which arguments are given.
    pub estimates: HashMap<(PredicateId, Vec<bool>), Option<f64>>,
    /// How many estimates of calls are in progress, one inside the other.
    pub estimate_depth: usize,
}

/// Compiles a query that has no effects.
pub(crate) fn plan(query: &Query, sources: &Sources<'_>) -> Result<Plan, NotPlannable> {
    let mut planner = Planner {
        sources,
        plan: Plan::default(),
        tables: IndexMap::default(),
        bodies: HashMap::default(),
        estimates: HashMap::default(),
        estimate_depth: 0,
    };
    planner.plan_query(query)?;
    // Planning one table can add more.
    let mut planned = 0;
    while let Some((pattern, table)) = planner.tables.get_index(planned) {
        planner.plan_table(&pattern.clone(), *table)?;
        planned += 1;
    }
    stratify(&mut planner.plan);
    Ok(planner.plan)
}

impl Planner<'_> {
    fn plan_query(&mut self, query: &Query) -> Result<(), NotPlannable> {
        let body = unfold_rule(&query.rule, None, self.sources)?;
        let answer = variables_of(&body.head);
        let order = self.order(&body.literals, &VariableIds::new())?;
        let staged = StagedBody::new(&order, &VariableIds::new(), 1.0);
        if !answer.is_subset(&staged.bound_at_end) {
            return Err(NotPlannable::UNBOUND);
        }
        let needs_distinct = !is_duplicate_free(&staged.stages, &answer, None);
        let template = Template {
            number: QUERY_TEMPLATE,
            names: &body.names,
            origin: None,
            counted: if needs_distinct { None } else { Some(answer.clone()) },
            broadcast_key: None,
            allows_products: true,
        };
        self.add_template("the query".into());
        let output = template.step(Operator::Output, slots(&answer), None, staged.rows_at_end);
        let mut last = self.add(PlanStep { text: "answer".into(), ..output })?;
        if needs_distinct {
            last = self.add_distinct(&template, &answer, last, staged.rows_at_end)?;
        }
        self.plan.start = self.add_stages(&template, &staged.stages, last)?;
        Ok(())
    }

    /// Adds a step to the plan, unless the plan is full.
    pub(super) fn add(&mut self, step: PlanStep) -> Result<StepId, NotPlannable> {
        if self.plan.steps.len() >= MAX_STEPS {
            return Err(NotPlannable::TOO_LARGE);
        }
        for slot in &step.inputs {
            self.plan.frame_size = self.plan.frame_size.max(slot + 1);
        }
        self.plan.steps.push(step);
        Ok(self.plan.steps.len() - 1)
    }

    /// Records the title of a new template, and returns its number.
    pub(super) fn add_template(&mut self, title: String) -> usize {
        self.plan.templates.push(title);
        self.plan.templates.len() - 1
    }

    /// The clauses of a predicate. One clause stands for all its ground facts.
    pub(super) fn bodies(&mut self, id: PredicateId) -> Result<Rc<[FlatBody]>, NotPlannable> {
        if let Some(bodies) = self.bodies.get(&id) {
            return Ok(bodies.clone());
        }
        let predicate = &self.sources.logic().predicates[id];
        let mut bodies = Vec::new();
        if !predicate.facts.is_empty() {
            bodies.push(facts_body(id, self.sources));
        }
        for (index, rule) in predicate.rules.iter().enumerate() {
            bodies.push(unfold_rule(rule, Some((id, index)), self.sources)?);
        }
        let bodies: Rc<[FlatBody]> = bodies.into();
        self.bodies.insert(id, bodies.clone());
        Ok(bodies)
    }
}

/// Gives each aggregate a higher stratum than every aggregate that its goal can reach.
///
/// An aggregate reaches the ones inside it and all that those reach. So the number of aggregates
/// that it reaches can serve as its stratum.
fn stratify(plan: &mut Plan) {
    for id in 0..plan.aggregates.len() {
        plan.aggregates[id].stratum = count_reachable_aggregates(plan, plan.aggregates[id].entry);
    }
}

fn count_reachable_aggregates(plan: &Plan, entry: StepId) -> usize {
    let mut pending = vec![entry];
    let mut is_seen = vec![false; plan.steps.len()];
    let mut count = 0;
    while let Some(step) = pending.pop() {
        if is_seen[step] {
            continue;
        }
        is_seen[step] = true;
        if matches!(plan.steps[step].operator, Operator::AwaitAggregate { .. }) {
            count += 1;
        }
        pending.extend(plan.targets(step));
    }
    count
}
