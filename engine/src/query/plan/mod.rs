//! Compiles a query without effects to templates that shards can match by messages.
//!
//! `literal` flattens each body, `order` finds its cheapest spanning tree, and `template` and
//! `calls` turn that into `step`s.

mod calls;
mod literal;
mod order;
mod sources;
mod step;
mod template;
mod text;

use std::rc::Rc;

use foldhash::HashMap;
use indexmap::IndexMap;
use knomes_rules::{PredicateId, Query};
use literal::{Body, Variables, variables_of};
pub(crate) use sources::Sources;
pub(crate) use step::{
    Await, Follow, Formula, LaneTest, Op, Pattern, Plan, Search, Site, Step, StepId, Wanted,
};
use template::{Template, gives_each_once, slots, stops};

const MAX_STEPS: usize = 20_000;
const MAX_LITERALS: usize = 500;

/// Why the query has to run one step at a time.
#[derive(Debug, Clone, Copy)]
pub(crate) struct NotPlannable(pub &'static str);

impl NotPlannable {
    const UNBOUND: NotPlannable = NotPlannable("some binding would not be ground");
    const TOO_LARGE: NotPlannable = NotPlannable("its plan would be too large");
}

struct Planner<'a> {
    sources: &'a Sources<'a>,
    plan: Plan,
    /// Tables of predicates, in the order that they were first called.
    tables: IndexMap<calls::CallPattern, usize>,
    bodies: HashMap<PredicateId, Rc<[Body]>>,
    /// The answers to expect of a call, by its given arguments.
    estimates: HashMap<(PredicateId, Vec<bool>), Option<f64>>,
    depth: usize,
}

pub(crate) fn plan(query: &Query, sources: &Sources<'_>) -> Result<Plan, NotPlannable> {
    let (tables, bodies, estimates) = Default::default();
    let mut planner =
        Planner { sources, plan: Plan::default(), tables, bodies, estimates, depth: 0 };
    planner.query(query)?;
    let mut filled = 0;
    while let Some((calling, table)) = planner.tables.get_index(filled) {
        planner.fill_table(&calling.clone(), *table)?;
        filled += 1;
    }
    planner.stratify();
    Ok(planner.plan)
}

fn within_limit(body: Body) -> Result<Body, NotPlannable> {
    if body.literals.len() > MAX_LITERALS { Err(NotPlannable::TOO_LARGE) } else { Ok(body) }
}

impl Planner<'_> {
    fn query(&mut self, query: &Query) -> Result<(), NotPlannable> {
        let body = within_limit(Body::of_rule(&query.rule, None, self.sources)?)?;
        let (none, answer) = (Variables::new(), variables_of(&body.head));
        let order = self.order(&body.literals, &none)?;
        let (stops, known_at_end, rows) = stops(&order, &none, 1.0);
        if !answer.is_subset(&known_at_end) {
            return Err(NotPlannable::UNBOUND);
        }
        let counted = gives_each_once(&stops, &answer, None).then(|| answer.clone());
        let template = Template {
            number: 0,
            names: &body.names,
            origin: None,
            counted,
            few_keys: None,
            has_products: true,
        };
        self.plan.templates.push("the query".into());
        let mut last = self.add(Step {
            text: "answer".into(),
            ..template.step(Op::Output, slots(&answer), None, rows)
        })?;
        if template.counted.is_none() {
            last = self.distinct(&template, &answer, last, rows)?;
        }
        self.plan.start = self.chain(&template, &stops, last)?;
        Ok(())
    }

    fn add(&mut self, step: Step) -> Result<StepId, NotPlannable> {
        if self.plan.steps.len() >= MAX_STEPS {
            return Err(NotPlannable::TOO_LARGE);
        }
        self.plan.frame_size =
            step.inputs.iter().fold(self.plan.frame_size, |size, slot| size.max(slot + 1));
        self.plan.steps.push(step);
        Ok(self.plan.steps.len() - 1)
    }

    /// The clauses of a predicate. One stands for all its ground facts.
    fn bodies(&mut self, id: PredicateId) -> Result<Rc<[Body]>, NotPlannable> {
        if let Some(bodies) = self.bodies.get(&id) {
            return Ok(bodies.clone());
        }
        let predicate = &self.sources.logic().predicates[id];
        let facts = (!predicate.facts.is_empty()).then(|| Ok(Body::of_facts(id, self.sources)));
        let rules = predicate.rules.iter().enumerate().map(|(index, rule)| {
            within_limit(Body::of_rule(rule, Some((id, index)), self.sources)?)
        });
        let bodies: Rc<[Body]> = facts.into_iter().chain(rules).collect::<Result<_, _>>()?;
        self.bodies.insert(id, bodies.clone());
        Ok(bodies)
    }

    /// A fold's stratum is one above that of any fold that its own goal can reach.
    fn stratify(&mut self) {
        let plan = &mut self.plan;
        let reached_from = |entry: StepId| {
            let (mut pending, mut seen, mut folds) =
                (vec![entry], vec![false; plan.steps.len()], 0);
            while let Some(step) = pending.pop() {
                if !std::mem::replace(&mut seen[step], true) {
                    folds += usize::from(matches!(plan.steps[step].op, Op::Park { .. }));
                    pending.extend(plan.targets(step));
                }
            }
            folds
        };
        // A fold reaches all that a fold inside it does, and that one too, so counting them orders them.
        let strata: Vec<usize> = plan.folds.iter().map(|fold| reached_from(fold.entry)).collect();
        plan.folds.iter_mut().zip(strata).for_each(|(fold, stratum)| fold.stratum = stratum);
    }
}
