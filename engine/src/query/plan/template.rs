//! Turns an ordered body into steps. They are made from the last to the first, so that each knows
//! which variables are still needed after it.

use knomes_rules::{Expression, Term};

use super::literal::{Edge, Kind, Literal, Origin, Variables, variables_in, variables_of};
use super::order::{Access, Choice, column_test, is_known, negated_edge};
use super::step::{
    Follow, Formula, LaneTest, Op, Pattern, Search, Site, Slot, Step, StepId, Wanted,
};
use super::{NotPlannable, Planner, text};
use crate::query::graph::{Cell, Fragment};

/// What all steps of one clause share.
#[derive(Clone)]
pub(super) struct Template<'t> {
    pub number: usize,
    pub names: &'t [String],
    pub origin: Origin,
    /// Where each binding must arrive exactly once, these tell them apart. Elsewhere a repeat is harmless.
    pub counted: Option<Variables>,
    /// The given arguments of its head, if it is only ever called with a few.
    pub few_keys: Option<Vec<Term>>,
    /// A sequential copy of a product has no products of its own.
    pub has_products: bool,
}

/// A choice, with what is known when a row reaches it.
pub(super) struct Stop<'s, 'l> {
    pub choice: &'s Choice<'l>,
    pub bound: Variables,
    pub rows: f64,
}

pub(super) fn slots(variables: &Variables) -> Vec<Slot> {
    variables.iter().map(|variable| *variable as Slot).collect()
}

/// Also gives the variables and the rows at the end.
pub(super) fn stops<'s, 'l>(
    order: &'s [Choice<'l>],
    bound: &Variables,
    mut rows: f64,
) -> (Vec<Stop<'s, 'l>>, Variables, f64) {
    let mut bound = bound.clone();
    let stop = |choice: &'s Choice<'l>| {
        let stop = Stop { choice, bound: bound.clone(), rows };
        bound.extend(choice.variables());
        rows *= choice.fan_out;
        stop
    };
    (order.iter().map(stop).collect(), bound, rows)
}

impl Template<'_> {
    pub(super) fn step(&self, op: Op, inputs: Vec<Slot>, next: Option<StepId>, rows: f64) -> Step {
        Step {
            op,
            site: Site::Sender,
            inputs,
            next,
            origin: self.origin,
            template: self.number,
            text: String::new(),
            estimate: rows,
        }
    }
}

impl Planner<'_> {
    pub(super) fn needed_by(&self, step: StepId) -> Variables {
        self.plan.steps[step].inputs.iter().map(|slot| *slot as u32).collect()
    }

    /// Variables that are not in `bound` are marked as new, and added to it.
    pub(super) fn pattern(&self, term: &Term, bound: &mut Variables) -> Pattern {
        match term {
            Term::Var(variable) if bound.insert(*variable) => Pattern::New(*variable as Slot),
            Term::Var(variable) => Pattern::Known(*variable as Slot),
            Term::Compound(compound) if !term.is_ground() => Pattern::Compound(
                compound.shape.clone(),
                compound.args.iter().map(|arg| self.pattern(arg, bound)).collect(),
            ),
            _ => Pattern::Constant(self.sources.terms.cell(term)),
        }
    }

    pub(super) fn value(&self, known: &Term) -> Pattern {
        self.pattern(known, &mut variables_of([known]))
    }

    pub(super) fn formula(&self, expression: &Expression) -> Formula {
        match expression {
            Expression::Term(term) if term.is_ground() => Formula::Constant(term.clone()),
            Expression::Term(term) => Formula::Value(self.value(term)),
            Expression::Apply(function, operands) => Formula::Apply(
                *function,
                operands.iter().map(|operand| self.formula(operand)).collect(),
            ),
        }
    }

    /// The steps for `stops`, leading to `next`. Returns the first.
    pub(super) fn chain(
        &mut self,
        template: &Template<'_>,
        stops: &[Stop<'_, '_>],
        mut next: StepId,
    ) -> Result<StepId, NotPlannable> {
        let mut branches =
            if template.has_products { self.branches(template, stops, next) } else { Vec::new() };
        self.plan.frame_size = self.plan.frame_size.max(template.names.len());
        let mut forks = Vec::new();
        let mut end = stops.len();
        while end > 0 {
            if let Some(branch) = branches.pop_if(|branch| branch.stops.end == end) {
                end = branch.stops.start;
                let (joined, start) =
                    self.product(template, &stops[branch.stops.clone()], &branch, next)?;
                next = joined;
                forks.extend((branch.fork < end).then_some((branch.fork, branch.key, start)));
            } else {
                end -= 1;
                next = self.without_repeats(template, stops, end, next);
                next = self.literal(template, &stops[end], next)?;
            }
            for (_, key, start) in
                forks.extract_if(.., |(fork, ..)| *fork >= end).collect::<Vec<_>>()
            {
                let send = Op::Send(start, slots(&key).into_iter().map(Pattern::Known).collect());
                next = self.add(template.step(
                    send,
                    slots(&(&self.needed_by(next) | &key)),
                    Some(next),
                    stops[end].rows,
                ))?;
            }
        }
        Ok(next)
    }

    /// Where variables go out of scope, bindings can become equal. Following edges from each of
    /// them would multiply the waste, so there they are merged.
    fn without_repeats(
        &mut self,
        template: &Template<'_>,
        stops: &[Stop<'_, '_>],
        at: usize,
        next: StepId,
    ) -> StepId {
        let [stop, following, later @ ..] = &stops[at..] else { return next };
        let live = self.needed_by(next);
        let goes_on = [following].into_iter().chain(later).any(|stop| stop.choice.fan_out > 1.5);
        let drops = !stop.choice.variables().is_subset(&live) && at > 0;
        if template.counted.is_some() || !drops || !goes_on || following.rows < 1000.0 {
            return next;
        }
        self.distinct(template, &live, next, following.rows).unwrap_or(next)
    }

    pub(super) fn distinct(
        &mut self,
        template: &Template<'_>,
        variables: &Variables,
        next: StepId,
        rows: f64,
    ) -> Result<StepId, NotPlannable> {
        let site = if variables.is_empty() {
            Site::OwnerOf(Cell::default())
        } else {
            Site::OwnerOfCell(variables.len() - 1)
        };
        let text =
            format!("merge equal bindings of {}", text::variables(variables, template.names));
        self.add(Step {
            site,
            text,
            ..template.step(Op::Distinct, slots(variables), Some(next), rows)
        })
    }

    fn literal(
        &mut self,
        template: &Template<'_>,
        stop: &Stop<'_, '_>,
        next: StepId,
    ) -> Result<StepId, NotPlannable> {
        let (literal, mut bound) = (stop.choice.literal, stop.bound.clone());
        let template = &Template { origin: literal.origin, ..template.clone() };
        let used = &self.needed_by(next) | template.counted.as_ref().unwrap_or(&Variables::new());
        let inputs = slots(&(&(&self.needed_by(next) | &stop.choice.variables()) & &bound));
        let (op, site) = match (&literal.kind, &stop.choice.access) {
            (Kind::Facts(edge), Access::Columns(fused)) => {
                (Op::Search(self.search(edge, fused, bound)), Site::Everyone)
            }
            (_, Access::At(column)) => {
                let is_used = literal.variables.difference(&bound).any(|new| used.contains(new));
                let (edge, wanted) = match &literal.kind {
                    Kind::Facts(edge) => (edge, if is_used { Wanted::Each } else { Wanted::Any }),
                    _ => (negated_edge(literal).ok_or(NotPlannable::UNBOUND)?, Wanted::None),
                };
                if !edge.args[*column].is_ground() && !matches!(edge.args[*column], Term::Var(_)) {
                    return self.via_built_vertex(
                        template,
                        stop,
                        (edge, *column, wanted),
                        inputs,
                        next,
                    );
                }
                let follow = self.follow(edge, *column, wanted, bound);
                let site = site_of(&follow.vertex, &inputs);
                (Op::Follow(follow), site)
            }
            (Kind::Call { predicate, args, .. }, _) => {
                return self.call(template, stop, *predicate, args, next);
            }
            (Kind::Not(_) | Kind::Aggregate(_), _) => return self.fold(template, stop, next),
            (Kind::Unify(left, right), _) => {
                let (open, known) =
                    if is_known(right, &bound) { (left, right) } else { (right, left) };
                (Op::Unify(vec![(self.pattern(open, &mut bound), self.value(known))]), Site::Sender)
            }
            (Kind::Compare(comparison, left, right), _) => {
                (Op::Compare(*comparison, self.formula(left), self.formula(right)), Site::Sender)
            }
            (Kind::Is(result, value), _) => {
                (Op::Is(self.pattern(result, &mut bound), self.formula(value)), Site::Sender)
            }
            (Kind::Member(item, list), _) => {
                (Op::Member(self.pattern(item, &mut bound), self.value(list)), Site::Sender)
            }
            (Kind::Facts(_), Access::Other) => return Err(NotPlannable::UNBOUND),
        };
        self.add(Step {
            site,
            text: text::stop(stop, template.names),
            ..template.step(op, inputs, Some(next), stop.rows)
        })
    }

    /// A vertex such as `at(Line, 3)` has to be built before a row can be sent to it.
    fn via_built_vertex(
        &mut self,
        template: &Template<'_>,
        stop: &Stop<'_, '_>,
        (edge, column, wanted): (&Edge, usize, Wanted),
        inputs: Vec<Slot>,
        next: StepId,
    ) -> Result<StepId, NotPlannable> {
        let slot = self.spare_slots(template, 1)[0];
        let follow = Follow {
            vertex: Pattern::Known(slot),
            ..self.follow(edge, column, wanted, stop.bound.clone())
        };
        let with_vertex = [&[slot], &inputs[..]].concat();
        let step = template.step(Op::Follow(follow), with_vertex, Some(next), stop.rows);
        let next = self.add(Step {
            site: Site::OwnerOfCell(0),
            text: text::stop(stop, template.names),
            ..step
        })?;
        self.add(template.step(
            Op::Unify(vec![(Pattern::New(slot), self.value(&edge.args[column]))]),
            inputs,
            Some(next),
            stop.rows,
        ))
    }

    /// Slots beyond the clause's variables, for values on their way between two steps.
    pub(super) fn spare_slots(&self, template: &Template<'_>, count: usize) -> Vec<Slot> {
        (template.names.len()..).take(count).collect()
    }

    fn follow(&self, edge: &Edge, column: usize, wanted: Wanted, mut bound: Variables) -> Follow {
        let second = Some(Fragment::second_column(column))
            .filter(|second| edge.args.get(*second).is_some_and(|arg| is_known(arg, &bound)));
        let others =
            (0..edge.args.len()).filter(|other| *other != column && Some(*other) != second);
        Follow {
            relation: edge.relation.clone(),
            column,
            vertex: self.value(&edge.args[column]),
            second: second.map(|second| self.value(&edge.args[second])),
            others: others
                .map(|other| (other, self.pattern(&edge.args[other], &mut bound)))
                .collect(),
            wanted,
        }
    }

    fn search(&self, edge: &Edge, fused: &[&Literal], mut bound: Variables) -> Search {
        let mut search = Search {
            relation: edge.relation.clone(),
            associated: Vec::new(),
            tests: Vec::new(),
            patterns: Vec::new(),
        };
        // Each lane's term, whether it is wanted or negated, and whether it holds only numbers.
        let mut lanes: Vec<(&Term, bool, bool)> = edge
            .args
            .iter()
            .enumerate()
            .map(|(column, arg)| (arg, true, edge.relation.statistics(column).is_all_numbers))
            .collect();
        for literal in fused {
            let (other, is_wanted) = if let Kind::Facts(other) = &literal.kind {
                (Some(other), true)
            } else {
                (negated_edge(literal), false)
            };
            if let Some(Edge { relation, args, .. }) = other {
                search.associated.push(relation.clone());
                lanes.push((&args[1], is_wanted, relation.statistics(1).is_all_numbers));
            }
        }
        for (lane, &(term, is_wanted, _)) in lanes.iter().enumerate() {
            let is_associated = lane >= edge.args.len();
            match (self.pattern(term, &mut bound), is_wanted) {
                (Pattern::Constant(cell), true) => search.tests.push((lane, LaneTest::Is(cell))),
                (Pattern::Constant(cell), false) => {
                    search.tests.push((lane, LaneTest::IsNot(cell)))
                }
                (_, false) => search.tests.push((lane, LaneTest::Is(Cell::ABSENT))),
                (pattern, true) => {
                    let is_compared = fused
                        .iter()
                        .filter_map(|literal| column_test(literal))
                        .any(|(variable, ..)| *term == Term::Var(variable));
                    // A comparison lets no absent value pass, so it makes this test needless.
                    let is_first = matches!(pattern, Pattern::New(_));
                    search.tests.extend(
                        (is_associated && !(is_compared && is_first))
                            .then_some((lane, LaneTest::IsNot(Cell::ABSENT))),
                    );
                    search.patterns.push((lane, pattern));
                }
            }
        }
        for (variable, comparison, constant) in
            fused.iter().filter_map(|literal| column_test(literal))
        {
            let Some(lane) = lanes.iter().position(|(term, ..)| **term == Term::Var(variable))
            else {
                continue;
            };
            let number = Some(self.sources.terms.cell(constant))
                .filter(|cell| cell.is_number() && lanes[lane].2);
            let general = || LaneTest::General(comparison, constant.clone());
            search.tests.push((
                lane,
                number.map_or_else(general, |number| LaneTest::Number(comparison, number.as_f64())),
            ));
        }
        search
    }
}

fn site_of(vertex: &Pattern, inputs: &[Slot]) -> Site {
    match vertex {
        Pattern::Constant(cell) => Site::OwnerOf(*cell),
        Pattern::Known(slot) => {
            inputs.iter().position(|input| input == slot).map_or(Site::Sender, Site::OwnerOfCell)
        }
        _ => Site::Sender,
    }
}

/// Whether bindings that differ must differ in `solution`, so that no answer can come twice.
pub(super) fn gives_each_once(
    stops: &[Stop<'_, '_>],
    solution: &Variables,
    value: Option<&Expression>,
) -> bool {
    stops.iter().enumerate().all(|(at, Stop { choice, bound, .. })| {
        let new: Variables = &choice.literal.variables - bound;
        let is_used = |variable: &u32| {
            solution.contains(variable)
                || value.is_some_and(|value| variables_in(value).contains(variable))
                || stops[at + 1..].iter().any(|later| later.choice.variables().contains(variable))
        };
        match (&choice.literal.kind, &choice.access) {
            (Kind::Facts(edge), Access::At(column))
                if edge.relation.is_key(*column) || !new.iter().any(is_used) =>
            {
                true
            }
            (Kind::Facts(edge), _)
                if edge.relation.is_key(0)
                    && variables_of([&edge.args[0]]).is_subset(&(solution | bound)) =>
            {
                true
            }
            (Kind::Facts(_) | Kind::Call { .. } | Kind::Member(..), _) => new.is_subset(solution),
            _ => true,
        }
    })
}
