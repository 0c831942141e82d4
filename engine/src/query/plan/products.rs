//! Independent AND-parallelism: a branch of a body runs beside the rest, and its answers are paired
//! with theirs in a product (Bic 1984).
//!
//! Each product also gets a sequential copy, which takes over if the product outgrows its memory
//! budget (Singh 1985).

use std::ops::Range;

use super::calls::TableKind;
use super::error::NotPlannable;
use super::literal::VariableIds;
use super::planner::Planner;
use super::step::{Distribution, FramePattern, Operator, PlanStep, StepId, TableJoin};
use super::template::{Stage, StagedBody, Template, key_first, known_patterns, slots};
use super::text;

/// A branch is assumed to run repeatedly for one key if the rows grow by more than this factor
/// between the stage where the key is known and the branch.
const MIN_REPETITION_FACTOR: f64 = 1.5;

/// A branch of a body's tree that needs nothing from the stages just before it. It runs beside
/// them, once for each key.
pub(super) struct Branch {
    pub stages: Range<usize>,
    /// The first stage at which its key is known.
    pub fork: usize,
    /// The variables that it takes from earlier stages.
    pub key: VariableIds,
}

/// The two steps by which a template uses a product.
pub(super) struct ProductSteps {
    /// Pairs arriving rows with the branch's answers.
    pub join: StepId,
    /// Starts the branch early for a key.
    pub start: StepId,
}

/// The longest branch that begins at the stage `start`, after the branches in `earlier`.
fn branch_at(stages: &[Stage<'_, '_>], start: usize, earlier: &[Branch]) -> Branch {
    let bound = &stages[start].bound;
    let key = &stages[start].choice.variables() & bound;
    let mut own = &stages[start].choice.variables() - bound;
    let mut end = start + 1;
    while let Some(stage) = stages.get(end) {
        let variables = stage.choice.variables();
        if variables.is_disjoint(&own) || !(&variables & bound).is_subset(&key) {
            break;
        }
        own.extend(&variables - bound);
        end += 1;
    }
    // It cannot fork in the middle of another branch, because those steps are in another template.
    let is_inside_another =
        |at: usize| earlier.iter().any(|other| other.stages.start < at && at < other.stages.end);
    let fork = (0..=start).find(|&at| !is_inside_another(at) && key.is_subset(&stages[at].bound));
    Branch { stages: start..end, fork: fork.unwrap_or(start), key }
}

/// The variables that get their values in these stages. There must be at least one stage.
fn variables_bound_by(stages: &[Stage<'_, '_>]) -> VariableIds {
    let all: VariableIds = stages.iter().flat_map(|stage| stage.choice.variables()).collect();
    &all - &stages[0].bound
}

impl Planner<'_> {
    /// The branches that are worth a table, in their order.
    pub(super) fn find_branches(
        &self,
        template: &Template<'_>,
        stages: &[Stage<'_, '_>],
        next: StepId,
    ) -> Vec<Branch> {
        let used_at_end = self.used_from(template, next);
        let mut branches = Vec::new();
        let mut start = 1;
        while start < stages.len() {
            let branch = branch_at(stages, start, &branches);
            if is_worth_a_table(&branch, stages, &used_at_end) {
                start = branch.stages.end;
                branches.push(branch);
            } else {
                start += 1;
            }
        }
        branches
    }

    /// Adds a table for the branch that consists of `stages`, the template that fills it, and its
    /// sequential copy.
    pub(super) fn add_product(
        &mut self,
        template: &Template<'_>,
        stages: &[Stage<'_, '_>],
        key: &VariableIds,
        next: StepId,
    ) -> Result<ProductSteps, NotPlannable> {
        let Stage { ref bound, rows, .. } = stages[0];
        let order: Vec<_> = stages.iter().map(|stage| stage.choice.clone()).collect();
        let results = &variables_bound_by(stages) & &self.used_from(template, next);
        let key_slots = slots(key);
        let result_slots = slots(&results);
        let table = self.add_table(template, key.len(), results.len(), TableKind::Product)?;

        // This template fills the table.
        let number = self.add_template(text::branch(key, template.names));
        let parallel = Template { number, counted: None, ..template.clone() };
        let calls = if key.is_empty() { 1.0 } else { rows };
        let staged = StagedBody::new(&order, key, calls);
        let answer = known_patterns(&[&key_slots[..], &result_slots].concat());
        let send = Operator::Send(self.plan.tables[table].answer, answer);
        let step = parallel.step(send, slots(&(key | &results)), None, staged.rows_at_end);
        let last = self.add(PlanStep { text: "answer".into(), ..step })?;
        let first = self.add_stages(&parallel, &staged.stages, last)?;
        let entry = self.plan.tables[table].entry;
        self.plan.steps[entry] = parallel.step(Operator::Pass, key_slots.clone(), Some(first), 0.0);

        // This template solves the branch for each row, without the table.
        let title = format!("branch {number} in sequence, if the product outgrows its budget");
        let copy = Template {
            number: self.add_template(title),
            allows_products: false,
            ..template.clone()
        };
        let sequential =
            self.add_stages(&copy, &StagedBody::new(&order, bound, 0.0).stages, next)?;

        let operator = Operator::JoinTable(TableJoin {
            table,
            results: result_slots.into_iter().map(FramePattern::New).collect(),
            sequential: Some(sequential),
        });
        let inputs = key_first(&key_slots, &(&self.needed_by(next) & bound));
        let join = self.add(PlanStep {
            distribution: Distribution::by_key(key.len()),
            text: format!("pair with the answers of branch {number}"),
            ..template.step(operator, inputs, Some(next), rows)
        })?;
        self.plan.tables[table].consumers.push(join);
        let start = self.add(PlanStep::passthrough(
            Operator::StartCall(table),
            key.len(),
            Distribution::by_key(key.len()),
        ))?;
        Ok(ProductSteps { join, start })
    }
}

/// A table pays if the branch would otherwise run repeatedly for one key, or if the branch only has
/// to succeed. `used_at_end` are the variables that are used after the last of `stages`.
fn is_worth_a_table(branch: &Branch, stages: &[Stage<'_, '_>], used_at_end: &VariableIds) -> bool {
    let Range { start, end } = branch.stages;
    let own_stages = &stages[start..end];
    // A goal that can end the query with an error must not run before its guards.
    if own_stages.len() < 2 || own_stages.iter().any(|stage| stage.choice.literal.computes) {
        return false;
    }
    let mut used_later = used_at_end.clone();
    used_later.extend(stages[end..].iter().flat_map(|stage| stage.choice.variables()));
    let is_test = variables_bound_by(own_stages).is_disjoint(&used_later);
    let rows_grow = stages[start].rows > MIN_REPETITION_FACTOR * stages[branch.fork].rows;
    let is_repeated = branch.fork < start && (branch.key.is_empty() || rows_grow);
    is_repeated || is_test
}
