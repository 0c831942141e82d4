//! Steps that hand work to another template: calls, products, `not` and aggregates.

use std::ops::Range;

use knomes_rules::{Expression, Fold, PredicateId, Term};

use super::literal::{Aggregate, Body, Kind, Variables, variables_in, variables_of};
use super::order::is_known;
use super::step::{Await, Folding, Op, Pattern, Site, Slot, Step, StepId, Table};
use super::template::{Stop, Template, gives_each_once, slots, stops};
use super::{NotPlannable, Planner, text};
use crate::query::graph::Cell;

/// A table that is expected to be called with no more keys than this is spread: its answers go
/// to the shards of their own vertices, and not all to that of the key.
const FEW_KEYS: f64 = 16.0;

/// A predicate, which of its arguments are given, and whether its table is spread.
pub(super) type CallPattern = (PredicateId, Vec<bool>, bool);

/// A branch of a body's tree that needs nothing from the steps just before it. It runs beside
/// them, once for each key, and its answers are paired with theirs.
pub(super) struct Branch {
    pub stops: Range<usize>,
    /// The first stop at which its key is known.
    pub fork: usize,
    pub key: Variables,
}

fn keyed(key_width: usize) -> Site {
    if key_width == 0 { Site::OwnerOf(Cell::default()) } else { Site::OwnerOfCell(0) }
}

fn known(slots: &[Slot]) -> Vec<Pattern> {
    slots.iter().copied().map(Pattern::Known).collect()
}

/// The key, and then the other variables that are still needed.
fn key_first(key: &[Slot], needed: &Variables) -> Vec<Slot> {
    key.iter()
        .copied()
        .chain(slots(needed).into_iter().filter(|slot| !key.contains(slot)))
        .collect()
}

/// The arguments that are given, and the others.
fn split(args: &[Term], given: &[bool]) -> [Vec<Term>; 2] {
    [true, false].map(|wanted| {
        args.iter()
            .zip(given)
            .filter(|(_, given)| **given == wanted)
            .map(|(arg, _)| arg.clone())
            .collect()
    })
}

impl Planner<'_> {
    /// Adds a table with the step that takes its answers, which is the one before its entry.
    fn table(
        &mut self,
        template: &Template<'_>,
        key_width: usize,
        result_width: usize,
        is_spread: bool,
        is_product: bool,
    ) -> Result<usize, NotPlannable> {
        let table = self.plan.tables.len();
        let site = if is_spread { Site::OwnerOfCell(key_width) } else { keyed(key_width) };
        self.add(Step {
            site,
            ..template.step(Op::Answer(table), (0..key_width + result_width).collect(), None, 0.0)
        })?;
        let entry = self.add(template.step(Op::Pass, (0..key_width).collect(), None, 0.0))?;
        self.plan.tables.push(Table {
            key_width,
            result_width,
            entry,
            is_product,
            awaiting: Vec::new(),
        });
        Ok(table)
    }

    fn answer_step(&self, table: usize) -> StepId {
        self.plan.tables[table].entry - 1
    }

    pub(super) fn call(
        &mut self,
        template: &Template<'_>,
        stop: &Stop<'_, '_>,
        predicate: PredicateId,
        args: &[Term],
        next: StepId,
    ) -> Result<StepId, NotPlannable> {
        let given: Vec<bool> = args.iter().map(|arg| is_known(arg, &stop.bound)).collect();
        let [key, results] = split(args, &given);
        let is_spread = !results.is_empty()
            && match &template.few_keys {
                _ if key.iter().all(Term::is_ground) => true,
                Some(own_key) => *own_key == key,
                None => template.number == 0 && stop.rows <= FEW_KEYS,
            };
        let calling = (predicate, given, is_spread);
        let table = match self.tables.get(&calling) {
            Some(table) => *table,
            None => {
                let table = self.table(template, key.len(), results.len(), is_spread, false)?;
                self.tables.insert(calling, table);
                table
            }
        };
        let (spare, mut bound) = (self.spare_slots(template, key.len()), stop.bound.clone());
        let carried = &(&self.needed_by(next) | &variables_of(&results)) & &stop.bound;
        let results = results.iter().map(|result| self.pattern(result, &mut bound)).collect();
        let needed = &(&self.needed_by(next) | &stop.choice.literal.variables) & &stop.bound;
        let step = template.step(
            Op::Await(Await { table, results, sequential: None }),
            key_first(&spare, &carried),
            Some(next),
            stop.rows,
        );
        let site = if is_spread { Site::Everyone } else { keyed(key.len()) };
        let waiting = self.add(Step { site, text: text::stop(stop, template.names), ..step })?;
        self.plan.tables[table].awaiting.push(waiting);
        let build_key = spare
            .into_iter()
            .map(Pattern::New)
            .zip(key.iter().map(|arg| self.value(arg)))
            .collect();
        self.add(template.step(Op::Unify(build_key), slots(&needed), Some(waiting), stop.rows))
    }

    /// Makes the templates of a table's clauses. They run side by side.
    pub(super) fn fill_table(
        &mut self,
        calling: &CallPattern,
        table: usize,
    ) -> Result<(), NotPlannable> {
        let (predicate, given, is_spread) = calling;
        let (entry, width) = (self.plan.tables[table].entry, self.plan.tables[table].key_width);
        let calls = self.plan.tables[table]
            .awaiting
            .iter()
            .map(|step| self.plan.steps[*step].estimate)
            .sum();
        // A row of `Enter` has the key twice: first the one that answers are for, then the one to solve.
        let enter = self.add(Step {
            site: if width == 0 { keyed(0) } else { Site::OwnerOfCell(width) },
            ..Step::plumbing(Op::Pass, 2 * width)
        })?;
        self.plan.steps[entry].op =
            Op::Send(enter, known(&(0..width).chain(0..width).collect::<Vec<_>>()));
        let mut clauses = Vec::new();
        for body in self.bodies(*predicate)?.iter() {
            let [key, _] = split(&body.head, given);
            let number = self.plan.templates.len();
            self.plan.templates.push(text::template(self.sources.logic(), *predicate, body, given));
            let few_keys = (*is_spread && !self.moves_its_key(*predicate, given)?).then_some(key);
            let template = Template {
                number,
                names: &body.names,
                origin: body.origin,
                counted: None,
                few_keys,
                has_products: true,
            };
            clauses.push(self.clause(&template, body, (calling, table, enter), calls)?);
        }
        self.plan.steps[enter].op = Op::Enter(clauses);
        Ok(())
    }

    fn clause(
        &mut self,
        template: &Template<'_>,
        body: &Body,
        (calling, table, enter): (&CallPattern, usize, StepId),
        calls: f64,
    ) -> Result<StepId, NotPlannable> {
        let (predicate, given, is_spread) = calling;
        let [key, results] = split(&body.head, given);
        // The key that answers are for is held in further variables.
        let names = [&body.names[..], &vec!["_".to_owned(); key.len()]].concat();
        let asked: Vec<Term> = (body.names.len() as u32..).take(key.len()).map(Term::Var).collect();
        let template = Template { names: &names, ..template.clone() };
        let bound = variables_of(key.iter().chain(&asked));
        let order = self.order(&body.literals, &bound)?;
        let (mut stops, known_at_end, rows) = stops(&order, &bound, calls);
        if !variables_of(&results).is_subset(&known_at_end) {
            return Err(NotPlannable::UNBOUND);
        }
        // A last call whose answers are simply ours needs no table of its own: solve its key for ours.
        let onward = |stop: &Stop<'_, '_>| {
            let Kind::Call { predicate: callee, args, .. } = &stop.choice.literal.kind else {
                return None;
            };
            let [next_key, next_results] = split(args, given);
            let is_open = |result: &Term| matches!(result, Term::Var(variable) if !stop.bound.contains(variable));
            let is_same = callee == predicate
                && next_results == results
                && variables_of(&results).len() == results.len();
            (*is_spread
                && is_same
                && results.iter().all(is_open)
                && variables_of(&next_key).is_subset(&stop.bound))
            .then_some(next_key)
        };
        let (to, values, text) = match stops.last().and_then(onward) {
            Some(next_key) => (
                enter,
                next_key,
                stops.pop().map(|last| text::onward(&last, &names)).unwrap_or_default(),
            ),
            None => (self.answer_step(table), results, "answer".into()),
        };
        let values: Vec<Term> = asked.iter().cloned().chain(values).collect();
        let send = Op::Send(to, values.iter().map(|value| self.value(value)).collect());
        let last = self
            .add(Step { text, ..template.step(send, slots(&variables_of(&values)), None, rows) })?;
        let first = self.chain(&template, &stops, last)?;
        let (spare, mut bound) = (self.spare_slots(&template, 2 * key.len()), Variables::new());
        let head = asked
            .iter()
            .chain(&key)
            .map(|arg| self.pattern(arg, &mut bound))
            .zip(known(&spare))
            .collect();
        self.add(template.step(Op::Unify(head), spare, Some(first), calls))
    }

    /// Whether some clause calls the predicate again with another key, so that it has many.
    fn moves_its_key(
        &mut self,
        predicate: PredicateId,
        given: &[bool],
    ) -> Result<bool, NotPlannable> {
        Ok(self.bodies(predicate)?.iter().any(|body| {
            body.literals.iter().any(|literal| {
                matches!(&literal.kind, Kind::Call { predicate: callee, args, .. } if *callee == predicate && split(args, given)[0] != split(&body.head, given)[0])
            })
        }))
    }

    /// The branches that are worth a table: those that would otherwise be run again and again for
    /// one key, and those that only have to succeed.
    pub(super) fn branches(
        &self,
        template: &Template<'_>,
        stops: &[Stop<'_, '_>],
        next: StepId,
    ) -> Vec<Branch> {
        let mut branches: Vec<Branch> = Vec::new();
        let mut start = 1;
        while start < stops.len() {
            let bound = &stops[start].bound;
            let key = &stops[start].choice.variables() & bound;
            let (mut own, mut end) = (&stops[start].choice.variables() - bound, start + 1);
            while let Some(more) = stops.get(end).map(|stop| stop.choice.variables())
                && !more.is_disjoint(&own)
                && (&more & bound).is_subset(&key)
            {
                own.extend(&more - bound);
                end += 1;
            }
            // It may not start in the middle of another branch, whose steps are elsewhere.
            let is_outside = |at: &usize| {
                branches
                    .iter()
                    .all(|branch| *at == branch.stops.start || !branch.stops.contains(at))
            };
            let fork = (0..=start)
                .filter(is_outside)
                .find(|at| key.is_subset(&stops[*at].bound))
                .unwrap_or(start);
            let used_later = stops[end..]
                .iter()
                .flat_map(|stop| stop.choice.variables())
                .chain(self.needed_by(next));
            let is_test = used_later
                .chain(template.counted.iter().flatten().copied())
                .all(|variable| !own.contains(&variable));
            let is_repeated =
                fork < start && (key.is_empty() || stops[start].rows > 1.5 * stops[fork].rows);
            let may_run_early = stops[start..end].iter().all(|stop| !stop.choice.literal.computes);
            if end - start > 1 && may_run_early && (is_repeated || is_test) {
                branches.push(Branch { stops: start..end, fork, key });
                start = end;
            } else {
                start += 1;
            }
        }
        branches
    }

    /// Returns the step that pairs the branch's answers with arriving rows, and the one that starts it early.
    pub(super) fn product(
        &mut self,
        template: &Template<'_>,
        run: &[Stop<'_, '_>],
        branch: &Branch,
        next: StepId,
    ) -> Result<(StepId, StepId), NotPlannable> {
        let Stop { bound, rows, .. } = &run[0];
        let own =
            &run.iter().flat_map(|stop| stop.choice.variables()).collect::<Variables>() - bound;
        let outputs = &own
            & &(&self.needed_by(next) | template.counted.as_ref().unwrap_or(&Variables::new()));
        let (key, results) = (slots(&branch.key), slots(&outputs));
        let table = self.table(template, key.len(), results.len(), false, true)?;

        let number = self.plan.templates.len();
        self.plan.templates.push(text::branch(&branch.key, template.names));
        let inner = Template { number, counted: None, ..template.clone() };
        let order: Vec<_> = run.iter().map(|stop| stop.choice.clone()).collect();
        let (inner_stops, _, answers) =
            stops(&order, &branch.key, if key.is_empty() { 1.0 } else { *rows });
        let send = Op::Send(self.answer_step(table), known(&[&key[..], &results].concat()));
        let last = self.add(Step {
            text: "answer".into(),
            ..inner.step(send, slots(&(&branch.key | &outputs)), None, answers)
        })?;
        let first = self.chain(&inner, &inner_stops, last)?;
        let entry = self.plan.tables[table].entry;
        self.plan.steps[entry] = inner.step(Op::Pass, key.clone(), Some(first), 0.0);

        let copy =
            Template { number: self.plan.templates.len(), has_products: false, ..template.clone() };
        self.plan
            .templates
            .push(format!("branch {number} in sequence, if the product outgrows its budget"));
        let sequential = self.chain(&copy, &stops(&order, bound, 0.0).0, next)?;

        let op = Op::Await(Await {
            table,
            results: results.into_iter().map(Pattern::New).collect(),
            sequential: Some(sequential),
        });
        let step =
            template.step(op, key_first(&key, &(&self.needed_by(next) & bound)), Some(next), *rows);
        let joined = self.add(Step {
            site: keyed(key.len()),
            text: format!("pair with the answers of branch {number}"),
            ..step
        })?;
        self.plan.tables[table].awaiting.push(joined);
        Ok((
            joined,
            self.add(Step {
                site: keyed(key.len()),
                ..Step::plumbing(Op::Start(table), key.len())
            })?,
        ))
    }

    pub(super) fn fold(
        &mut self,
        template: &Template<'_>,
        stop: &Stop<'_, '_>,
        next: StepId,
    ) -> Result<StepId, NotPlannable> {
        let literal = stop.choice.literal;
        let (one, none) = (Expression::Term(Term::Int(1)), Variables::new());
        let (kind, value, body, inputs, solution, result) = match &literal.kind {
            Kind::Aggregate(Aggregate { fold, value, body, inputs, solution, result }) => {
                (Some(*fold), value, body, inputs, solution, Some(result))
            }
            Kind::Not(body) => (None, &one, body, &literal.variables, &none, None),
            _ => return Err(NotPlannable::UNBOUND),
        };
        let (fold, key) = (self.plan.folds.len(), slots(inputs));
        let gather = self.add(Step {
            site: keyed(key.len()),
            ..Step::plumbing(Op::Gather(fold), key.len() + 3)
        })?;
        self.plan.folds.push(Folding {
            fold: kind,
            key_width: key.len(),
            entry: gather,
            gather,
            stratum: 0,
        });

        let order = self.order(body, inputs)?;
        let (inner_stops, known_at_end, solutions) = stops(&order, inputs, stop.rows);
        if !(solution | &variables_in(value)).is_subset(&known_at_end) {
            return Err(NotPlannable::UNBOUND);
        }
        let minds_repeats = matches!(kind, Some(Fold::Count | Fold::Sum | Fold::Average));
        let is_exact = minds_repeats && gives_each_once(&inner_stops, solution, Some(value));
        let inner = Template {
            number: self.plan.templates.len(),
            counted: is_exact.then(|| solution.clone()),
            ..template.clone()
        };
        self.plan.templates.push(text::literal(literal, template.names));
        let accumulate = Op::Accumulate { fold, value: self.formula(value) };
        let mut last = self.add(Step {
            text: "add up".into(),
            ..inner.step(accumulate, key_first(&key, &variables_in(value)), None, solutions)
        })?;
        if minds_repeats && !is_exact {
            last = self.distinct(
                &inner,
                &(&(solution | inputs) | &variables_in(value)),
                last,
                solutions,
            )?;
        }
        let first = self.chain(&inner, &inner_stops, last)?;
        self.plan.folds[fold].entry =
            self.add(inner.step(Op::Pass, key.clone(), Some(first), stop.rows))?;

        let result = result.map(|result| self.pattern(result, &mut stop.bound.clone()));
        let carried = &(&self.needed_by(next) | &literal.variables) & &stop.bound;
        let step = template.step(
            Op::Park { fold, result },
            key_first(&key, &carried),
            Some(next),
            stop.rows,
        );
        self.add(Step {
            site: keyed(key.len()),
            text: format!("wait for {}", text::literal(literal, template.names)),
            ..step
        })
    }
}
