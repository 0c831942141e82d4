//! Runs the goals of one clause's body.

use knomes_rules::{Expression, Fold, Goal, Predicate, Scope, Term};

use super::{Accumulator, Answers, Bindings, Seen, Solver, arithmetic};
use crate::types::{EvalError, EvalErrorKind};

/// Whether other ways through the clause are still to be tried.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Control {
    Next,
    Cut,
}

type Outcome = Result<Control, EvalError>;

/// What to do with each solution.
type Then<'t, 'a> = &'t mut dyn FnMut(&mut Solver<'a>, &mut Bindings) -> Outcome;

/// Grows the stack on the heap when it runs low, so that depth meets a limit and not a crash.
pub(crate) fn with_stack_growth<T>(run: impl FnOnce() -> T) -> T {
    const RESERVE_BYTES: usize = 512 << 10;
    const GROWTH_BYTES: usize = 4 << 20;
    stacker::maybe_grow(RESERVE_BYTES, GROWTH_BYTES, run)
}

/// Whether a call may stop at its first answer. One with effects does so only for `p<>(…), !`.
pub(crate) fn one_is_enough(
    predicate: &Predicate,
    pattern: &[Term],
    in_sequence: bool,
    cut_follows: bool,
) -> bool {
    if predicate.has_effects {
        cut_follows && in_sequence
    } else {
        cut_follows || pattern.iter().all(Term::is_ground)
    }
}

impl<'a> Solver<'a> {
    /// Calls `then` for each solution of the goals, and leaves `bindings` as they were.
    pub(super) fn body(
        &mut self,
        goals: &[Goal],
        bindings: &mut Bindings,
        then: Then<'_, 'a>,
    ) -> Outcome {
        let Some((goal, rest)) = goals.split_first() else { return then(self, bindings) };
        self.spend(1)?;
        if let Some(sooner) = self.overtaker(goals, bindings) {
            let mut goals = goals.to_vec();
            goals[..=sooner].rotate_right(1);
            return with_stack_growth(|| self.body(&goals, bindings, then));
        }
        let (checkpoint, here) = (bindings.checkpoint(), self.here);
        let cut_follows = matches!(rest.first(), Some(Goal::Cut));
        let flow = with_stack_growth(|| {
            self.goal(goal, cut_follows, bindings, &mut |solver, bindings| {
                solver.body(rest, bindings, then)
            })
        });
        bindings.restore(checkpoint);
        self.here = here;
        flow
    }

    /// Goals without effects may run in any order. So if the first needs a value that a later one
    /// can give, this finds a goal to run before it.
    fn overtaker(&self, goals: &[Goal], bindings: &Bindings) -> Option<usize> {
        let logic = self.knowledge.logic;
        if matches!(goals[0], Goal::Aggregate { .. }) || bindings.is_ready_for(&goals[0]) {
            return None;
        }
        let mut movable =
            goals.iter().take_while(|goal| !goal.has_effects(logic) && !goal.has_cut());
        movable.position(|goal| bindings.is_ready_for(goal))
    }

    fn goal(
        &mut self,
        goal: &Goal,
        cut_follows: bool,
        bindings: &mut Bindings,
        then: Then<'_, 'a>,
    ) -> Outcome {
        let succeeded = match goal {
            Goal::Call { predicate, args, order } => {
                let pattern = self.export(bindings, args)?;
                let one_is_enough = one_is_enough(
                    &self.knowledge.logic.predicates[*predicate],
                    &pattern,
                    order.is_some(),
                    cut_follows,
                );
                let answers = self.call(
                    *predicate,
                    &pattern,
                    order.as_deref().unwrap_or_default(),
                    one_is_enough,
                )?;
                return self.for_each(args, &answers, bindings, then);
            }
            Goal::Group(scope) => {
                let (answers, inside) = self.finish(scope, bindings)?;
                return Ok(self.for_each(&scope.shared, &answers, bindings, then)?.or(inside));
            }
            Goal::Both(left, right) => return self.both(left, right, bindings, then),
            Goal::Member(item, list) => return self.member(item, list, bindings, then),
            Goal::Cut => return then(self, bindings).map(|_| Control::Cut),
            Goal::Relation { name, args } => {
                let subject = [args, std::slice::from_ref(name)].concat();
                let answers = self.facts_of_any(&bindings.export(&subject)?)?;
                return self.for_each(&subject, &answers, bindings, then);
            }
            Goal::Aggregate { fold, value, over, result } => {
                match self
                    .waiting_for(|solver| solver.total(*fold, value, over, bindings))?
                    .result(*fold)?
                {
                    Some(total) => bindings.unify(result, &total)?,
                    None => false,
                }
            }
            Goal::Not(inner) => {
                let mut found = false;
                self.waiting_for(|solver| {
                    solver.body(&inner.goals, bindings, &mut |_, _| {
                        found = true;
                        Ok(Control::Cut)
                    })
                })?;
                !found
            }
            _ => self.simple_goal(goal, bindings)?,
        };
        if succeeded { then(self, bindings) } else { Ok(Control::Next) }
    }

    /// A goal that succeeds at most once.
    fn simple_goal(&mut self, goal: &Goal, bindings: &mut Bindings) -> Result<bool, EvalError> {
        self.note_match();
        match goal {
            Goal::Unify(left, right) => bindings.unify(left, right),
            Goal::Compare(comparison, left, right) => {
                let (left, right) =
                    (arithmetic::evaluate(left, bindings)?, arithmetic::evaluate(right, bindings)?);
                Ok(arithmetic::compare(*comparison, &left, &right))
            }
            Goal::Is(result, expression) => {
                let value = arithmetic::number(&arithmetic::evaluate(expression, bindings)?)?;
                bindings.unify(result, &value.to_term().ok_or(EvalErrorKind::NoResult)?)
            }
            Goal::Assign { attribute, vertex, value } => {
                let vertex = bindings.ground(vertex)?;
                self.move_to(&vertex);
                self.markings.clear();
                self.world.assign(*attribute, vertex, Some(bindings.ground(value)?))?;
                Ok(true)
            }
            Goal::Retract { attribute, vertex, value } => {
                let vertex = bindings.ground(vertex)?;
                self.markings.clear();
                let Some(current) = self.world.attribute(*attribute, Some(&vertex)).pop() else {
                    return Ok(false);
                };
                Ok(bindings.unify(value, &current[1])?
                    && self.world.assign(*attribute, vertex, None).map(|()| true)?)
            }
            Goal::Act(action, args) => {
                let args = args.iter().map(|arg| bindings.ground(arg)).collect::<Result<_, _>>()?;
                self.world.act(*action, args).map(|()| true)
            }
            Goal::Probe(probe, subject, result) => {
                let reading = self.world.probe(*probe, &bindings.ground(subject)?)?;
                bindings.unify(result, &reading)
            }
            _ => Ok(false),
        }
    }

    fn for_each(
        &mut self,
        subject: &[Term],
        answers: &Answers,
        bindings: &mut Bindings,
        then: Then<'_, 'a>,
    ) -> Outcome {
        for (answer, place) in answers {
            self.spend(1)?;
            self.here = *place;
            let checkpoint = bindings.checkpoint();
            let flow = if bindings.accept(subject, answer)? {
                then(self, bindings)?
            } else {
                Control::Next
            };
            bindings.restore(checkpoint);
            if flow == Control::Cut {
                return Ok(Control::Cut);
            }
        }
        Ok(Control::Next)
    }

    fn total(
        &mut self,
        fold: Fold,
        value: &Expression,
        over: &Scope,
        bindings: &mut Bindings,
    ) -> Result<Accumulator, EvalError> {
        let mut solution = Vec::new();
        over.goals.iter().for_each(|goal| {
            goal.each_given_variable(&mut |variable| solution.push(Term::Var(variable)))
        });
        let (mut seen, mut total) = (Seen::default(), Accumulator::default());
        self.body(&over.goals, bindings, &mut |solver, bindings| {
            if seen.insert(solver.export(bindings, &solution)?) {
                total.add(fold, arithmetic::evaluate(value, bindings)?)?;
            }
            Ok(Control::Next)
        })?;
        Ok(total)
    }

    /// Runs a scope to its end. Also says whether it met a cut.
    fn finish(
        &mut self,
        scope: &Scope,
        bindings: &mut Bindings,
    ) -> Result<(Answers, Control), EvalError> {
        let mut answers = Answers::default();
        let flow = self.body(&scope.goals, bindings, &mut |solver, bindings| {
            answers.entry(solver.export(bindings, &scope.shared)?).or_insert(solver.here);
            Ok(Control::Next)
        })?;
        Ok((answers, flow))
    }

    /// The right side runs once, unless it uses a value that the left finds: then once for each.
    fn both(
        &mut self,
        left: &Scope,
        right: &Scope,
        bindings: &mut Bindings,
        then: Then<'_, 'a>,
    ) -> Outcome {
        let is_dependent = bindings.shares_unbound_variable(left, right);
        let (lefts, in_left) = self.finish(left, bindings)?;
        if is_dependent && !lefts.is_empty() {
            let flow = self.for_each(&left.shared, &lefts, bindings, &mut |solver, bindings| {
                let (rights, in_right) = solver.finish(right, bindings)?;
                Ok(solver.for_each(&right.shared, &rights, bindings, then)?.or(in_right))
            });
            return Ok(flow?.or(in_left));
        }
        let (rights, in_right) = match self.finish(right, bindings) {
            // The left side failed, so the right gets only as far as it can without its values.
            Err(fault) if is_dependent && fault.is_unbound() => return Ok(in_left),
            finished => finished?,
        };
        let flow = self.for_each(&left.shared, &lefts, bindings, &mut |solver, bindings| {
            solver.for_each(&right.shared, &rights, bindings, then)
        });
        Ok(flow?.or(in_left).or(in_right))
    }

    fn member(
        &mut self,
        item: &Term,
        list: &Term,
        bindings: &mut Bindings,
        then: Then<'_, 'a>,
    ) -> Outcome {
        let subject = [item.clone(), list.clone()];
        let exported = self.export(bindings, &subject)?;
        let Some(items) = exported[1].as_list() else {
            return Err(EvalErrorKind::NotAList(bindings.ground(list)?).into());
        };
        let answers =
            items.iter().map(|item| (vec![item.clone(), exported[1].clone()], self.here)).collect();
        self.for_each(&subject, &answers, bindings, then)
    }
}

impl Control {
    fn or(self, other: Control) -> Control {
        if self == Control::Cut { self } else { other }
    }
}

impl Bindings {
    /// Whether the goal has all the values that it takes from the rest of the clause.
    fn is_ready_for(&self, goal: &Goal) -> bool {
        let has_value =
            |variable: &Term| self.walk(variable).is_ground() || self.ground(variable).is_ok();
        match goal {
            Goal::Not(scope) | Goal::Aggregate { over: scope, .. } => {
                scope.shared.iter().all(has_value)
            }
            Goal::Member(_, list) => self.walk(list).as_list().is_some() || has_value(list),
            Goal::Compare(..) | Goal::Is(..) => {
                let mut is_ready = true;
                goal.each_needed_variable(&mut |variable| {
                    is_ready &= has_value(&Term::Var(variable))
                });
                is_ready
            }
            _ => true,
        }
    }

    /// Whether the two sides of a `|` share a variable that has no value yet.
    pub(crate) fn shares_unbound_variable(&self, left: &Scope, right: &Scope) -> bool {
        left.shared
            .iter()
            .any(|variable| right.shared.contains(variable) && self.ground(variable).is_err())
    }
}
