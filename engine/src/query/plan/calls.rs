//! Tabling: plans each call of a predicate with rules as a join with a memo table, and plans the
//! clauses that fill the table.

use knomes_rules::{PredicateId, Term};

use super::error::NotPlannable;
use super::literal::{FlatBody, FlatKind, VariableIds, is_known, variables_of};
use super::planner::Planner;
use super::step::{
    Distribution, FramePattern, Operator, PlanStep, StepId, TableJoin, TablePlan, TablePlanId,
};
use super::template::{
    QUERY_TEMPLATE, Stage, StagedBody, Template, key_first, known_patterns, slots,
};
use super::text;

/// A call that is expected to have at most this many keys is broadcast.
const MAX_BROADCAST_KEYS: f64 = 16.0;

/// A way to call a predicate. Each has its own table.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct CallPattern {
    predicate: PredicateId,
    /// For each argument, whether it has a value. Those that do are the key, and the others are
    /// the results.
    given: Vec<bool>,
    /// Whether the calling rows are broadcast to every shard. Each answer then goes to the owner of
    /// its first result, and not to the owner of the key, which spreads the work of a few keys.
    is_broadcast: bool,
}

/// The kinds of memo table.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum TableKind {
    /// For a call whose answers go to the owner of the key.
    KeyedCall,
    /// For a call whose answers go to the owners of their first results.
    BroadcastCall,
    /// For a branch of a body. Its answers go to the owner of the key.
    Product,
}

/// What the clauses of one table have in common.
struct TableContext<'a> {
    pattern: &'a CallPattern,
    /// The step that sends a call to every clause.
    enter: StepId,
    /// The step that takes the answers.
    answer: StepId,
    /// The number of calls that are expected.
    calls: f64,
}

/// The arguments that are given.
fn key_args(args: &[Term], given: &[bool]) -> Vec<Term> {
    let key = args.iter().zip(given).filter(|(_, is_given)| **is_given);
    key.map(|(arg, _)| arg.clone()).collect()
}

/// The arguments that are not given.
fn result_args(args: &[Term], given: &[bool]) -> Vec<Term> {
    let results = args.iter().zip(given).filter(|(_, is_given)| !**is_given);
    results.map(|(arg, _)| arg.clone()).collect()
}

/// Whether a call with this key is expected to have only a few different values for it.
fn has_few_keys(template: &Template<'_>, stage: &Stage<'_, '_>, key: &[Term]) -> bool {
    if key.iter().all(Term::is_ground) {
        return true;
    }
    match &template.broadcast_key {
        Some(own_key) => own_key == key,
        None => template.number == QUERY_TEMPLATE && stage.rows <= MAX_BROADCAST_KEYS,
    }
}

/// The key of the stage, if it is a recursive call whose answers are exactly the clause's
/// `results`. As the last stage, such a call needs no answers of its own (tail-call optimisation).
fn tail_call_key(
    stage: &Stage<'_, '_>,
    pattern: &CallPattern,
    results: &[Term],
) -> Option<Vec<Term>> {
    let FlatKind::Call { predicate, args, .. } = &stage.choice.literal.kind else { return None };
    if !pattern.is_broadcast || *predicate != pattern.predicate {
        return None;
    }
    let key = key_args(args, &pattern.given);
    let is_unbound =
        |result: &Term| matches!(result, Term::Var(variable) if !stage.bound.contains(variable));
    let passes_results_through = result_args(args, &pattern.given) == results
        && results.iter().all(is_unbound)
        && variables_of(results).len() == results.len();
    if passes_results_through && variables_of(&key).is_subset(&stage.bound) {
        Some(key)
    } else {
        None
    }
}

impl Planner<'_> {
    /// Adds a table, with the step that takes its answers and a placeholder for its entry step.
    pub(super) fn add_table(
        &mut self,
        template: &Template<'_>,
        key_width: usize,
        result_width: usize,
        kind: TableKind,
    ) -> Result<TablePlanId, NotPlannable> {
        let table = self.plan.tables.len();
        let distribution = match kind {
            TableKind::BroadcastCall => Distribution::OwnerOfCell(key_width),
            TableKind::KeyedCall | TableKind::Product => Distribution::by_key(key_width),
        };
        let inputs = (0..key_width + result_width).collect();
        let step = template.step(Operator::AddAnswer(table), inputs, None, 0.0);
        let answer = self.add(PlanStep { distribution, ..step })?;
        let entry = self.add(template.step(Operator::Pass, (0..key_width).collect(), None, 0.0))?;
        self.plan.tables.push(TablePlan {
            key_width,
            result_width,
            entry,
            answer,
            is_product: kind == TableKind::Product,
            consumers: Vec::new(),
        });
        Ok(table)
    }

    /// Adds a step that builds the call's key and one that joins with its table. Returns the first.
    pub(super) fn add_call(
        &mut self,
        template: &Template<'_>,
        stage: &Stage<'_, '_>,
        predicate: PredicateId,
        args: &[Term],
        next: StepId,
    ) -> Result<StepId, NotPlannable> {
        let given: Vec<bool> = args.iter().map(|arg| is_known(arg, &stage.bound)).collect();
        let key = key_args(args, &given);
        let results = result_args(args, &given);
        let is_broadcast = !results.is_empty() && has_few_keys(template, stage, &key);
        let pattern = CallPattern { predicate, given, is_broadcast };
        let table = match self.tables.get(&pattern) {
            Some(table) => *table,
            None => {
                let kind =
                    if is_broadcast { TableKind::BroadcastCall } else { TableKind::KeyedCall };
                let table = self.add_table(template, key.len(), results.len(), kind)?;
                self.tables.insert(pattern, table);
                table
            }
        };

        let key_slots = template.temporary_slots(key.len());
        let carried = &(&self.needed_by(next) | &variables_of(&results)) & &stage.bound;
        let mut bound = stage.bound.clone();
        let results = results.iter().map(|result| self.pattern(result, &mut bound)).collect();
        let operator = Operator::JoinTable(TableJoin { table, results, sequential: None });
        let step = template.step(operator, key_first(&key_slots, &carried), Some(next), stage.rows);
        let distribution =
            if is_broadcast { Distribution::Broadcast } else { Distribution::by_key(key.len()) };
        let join =
            self.add(PlanStep { distribution, text: text::stage(stage, template.names), ..step })?;
        self.plan.tables[table].consumers.push(join);

        let mut build_key = Vec::new();
        for (slot, arg) in key_slots.into_iter().zip(&key) {
            build_key.push((FramePattern::New(slot), self.value(arg)));
        }
        let inputs = self.stage_inputs(stage, next);
        self.add(template.step(Operator::Unify(build_key), inputs, Some(join), stage.rows))
    }

    /// Adds a template for each clause of a table's predicate. They run in parallel.
    pub(super) fn plan_table(
        &mut self,
        pattern: &CallPattern,
        table: TablePlanId,
    ) -> Result<(), NotPlannable> {
        let TablePlan { entry, answer, key_width, ref consumers, .. } = self.plan.tables[table];
        let calls = consumers.iter().map(|step| self.plan.steps[*step].estimate).sum();

        // A row for the clauses has two keys: the one that the answers are for, and then the one to
        // solve. They differ only after a tail call.
        let distribution = if key_width == 0 {
            Distribution::single_shard()
        } else {
            Distribution::OwnerOfCell(key_width)
        };
        let enter = self.add(PlanStep::passthrough(Operator::Pass, 2 * key_width, distribution))?;
        let key_twice: Vec<_> = (0..key_width).chain(0..key_width).collect();
        self.plan.steps[entry].operator = Operator::Send(enter, known_patterns(&key_twice));

        let context = TableContext { pattern, enter, answer, calls };
        let mut clauses = Vec::new();
        for body in self.bodies(pattern.predicate)?.iter() {
            clauses.push(self.add_clause(body, &context)?);
        }
        self.plan.steps[enter].operator = Operator::EnterClauses(clauses);
        Ok(())
    }

    /// Adds the template of one clause, and returns its first step.
    fn add_clause(
        &mut self,
        body: &FlatBody,
        context: &TableContext<'_>,
    ) -> Result<StepId, NotPlannable> {
        let pattern = context.pattern;
        let key = key_args(&body.head, &pattern.given);
        let results = result_args(&body.head, &pattern.given);
        // The key that the answers are for is kept in extra variables.
        let answer_key: Vec<Term> =
            (body.names.len() as u32..).take(key.len()).map(Term::Var).collect();
        let mut names = body.names.clone();
        names.resize(names.len() + key.len(), "_".to_owned());
        let title = text::template(self.sources.logic(), pattern.predicate, body, &pattern.given);
        let number = self.add_template(title);
        let keeps_few_keys = pattern.is_broadcast && !self.recurses_with_other_key(pattern)?;
        let template = Template {
            number,
            names: &names,
            origin: body.origin,
            counted: None,
            broadcast_key: if keeps_few_keys { Some(key.clone()) } else { None },
            allows_products: true,
        };

        let bound = variables_of(key.iter().chain(&answer_key));
        let order = self.order(&body.literals, &bound)?;
        let StagedBody { mut stages, bound_at_end, rows_at_end } =
            StagedBody::new(&order, &bound, context.calls);
        if !variables_of(&results).is_subset(&bound_at_end) {
            return Err(NotPlannable::UNBOUND);
        }

        // The last step sends an answer to the table, or the key of a tail call to the clauses.
        let mut values = answer_key.clone();
        let destination;
        let text;
        if let Some(last) = stages.last()
            && let Some(next_key) = tail_call_key(last, pattern, &results)
        {
            values.extend(next_key);
            destination = context.enter;
            text = text::tail_call(last, &names);
            stages.pop();
        } else {
            values.extend(results);
            destination = context.answer;
            text = "answer".into();
        }
        let send =
            Operator::Send(destination, values.iter().map(|value| self.value(value)).collect());
        let step = template.step(send, slots(&variables_of(&values)), None, rows_at_end);
        let last = self.add(PlanStep { text, ..step })?;
        let first = self.add_stages(&template, &stages, last)?;

        // The first step matches the two keys of an arriving row against the head.
        let inputs = template.temporary_slots(2 * key.len());
        let mut bound = VariableIds::new();
        let mut head = Vec::new();
        for (arg, slot) in answer_key.iter().chain(&key).zip(&inputs) {
            head.push((self.pattern(arg, &mut bound), FramePattern::Known(*slot)));
        }
        self.add(template.step(Operator::Unify(head), inputs, Some(first), context.calls))
    }

    /// Whether some clause calls the predicate again with another key, so that it gets many keys.
    fn recurses_with_other_key(&mut self, pattern: &CallPattern) -> Result<bool, NotPlannable> {
        for body in self.bodies(pattern.predicate)?.iter() {
            for literal in &body.literals {
                if let FlatKind::Call { predicate, args, .. } = &literal.kind
                    && *predicate == pattern.predicate
                    && key_args(args, &pattern.given) != key_args(&body.head, &pattern.given)
                {
                    return Ok(true);
                }
            }
        }
        Ok(false)
    }
}
