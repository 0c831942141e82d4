//! Backtracking over the goals of one clause's body, in continuation-passing style.

use knomes_rules::{
    Action, Aggregation, Comparison, Expression, Goal, Predicate, PredicateId, ReadBuiltin, Scope,
    Term,
};

use super::solver::{Answers, Demand, TupleSet};
use super::{Accumulator, Bindings, Solver, arithmetic, with_stack_growth};
use crate::types::{EvalError, EvalErrorKind};

/// Whether backtracking goes on.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Control {
    /// Try the next alternative.
    Next,
    /// Try no more alternatives in this clause.
    Cut,
}

impl Control {
    /// `Cut` if either is.
    fn or(self, other: Control) -> Control {
        match self {
            Control::Cut => Control::Cut,
            Control::Next => other,
        }
    }
}

type ControlResult = Result<Control, EvalError>;

/// What to do with each solution.
type OnSolution<'c, 'a> = &'c mut dyn FnMut(&mut Solver<'a>, &mut Bindings) -> ControlResult;

/// Whether a call may stop at its first answer.
///
/// A call without effects may if a cut follows it or it has no variables. A call with effects may
/// only if a cut follows it and it asks for its clauses `in_sequence`, as `p<>(…), !` does.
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
    /// Calls `on_solution` for each solution of the goals, and leaves `bindings` as they were.
    pub(super) fn run_body(
        &mut self,
        goals: &[Goal],
        bindings: &mut Bindings,
        on_solution: OnSolution<'_, 'a>,
    ) -> ControlResult {
        let Some((goal, rest)) = goals.split_first() else { return on_solution(self, bindings) };
        self.spend(1)?;
        if let Some(ready) = self.first_ready_goal(goals, bindings) {
            let mut reordered = goals.to_vec();
            reordered[..=ready].rotate_right(1);
            return with_stack_growth(|| self.run_body(&reordered, bindings, on_solution));
        }
        let checkpoint = bindings.checkpoint();
        let activation = self.activation;
        let cut_follows = matches!(rest.first(), Some(Goal::Cut));
        let control = with_stack_growth(|| {
            self.run_goal(goal, cut_follows, bindings, &mut |solver, bindings| {
                solver.run_body(rest, bindings, on_solution)
            })
        });
        bindings.restore(checkpoint);
        self.activation = activation;
        control
    }

    /// Goal reordering. If the first goal lacks a value that a later one may give, this finds a
    /// goal to run before it. No goal moves past an effect or a cut.
    fn first_ready_goal(&self, goals: &[Goal], bindings: &Bindings) -> Option<usize> {
        if matches!(goals[0], Goal::Aggregate { .. }) || is_ready(&goals[0], bindings) {
            return None;
        }
        let logic = self.program.logic;
        let mut movable =
            goals.iter().take_while(|goal| !goal.has_effects(logic) && !goal.has_cut());
        movable.position(|goal| is_ready(goal, bindings))
    }

    fn run_goal(
        &mut self,
        goal: &Goal,
        cut_follows: bool,
        bindings: &mut Bindings,
        on_solution: OnSolution<'_, 'a>,
    ) -> ControlResult {
        let succeeded = match goal {
            // These may have several solutions, or change the control.
            Goal::Call { predicate, args, order } => {
                let pattern = self.export(bindings, args)?;
                let callee = &self.program.logic.predicates[*predicate];
                let in_sequence = order.is_some();
                let demand = if one_is_enough(callee, &pattern, in_sequence, cut_follows) {
                    Demand::First
                } else {
                    Demand::All
                };
                let order = order.as_deref().unwrap_or_default();
                let answers = self.call(*predicate, &pattern, order, demand)?;
                return self.for_each_answer(args, &answers, bindings, on_solution);
            }
            Goal::Relation { name, args } => {
                let terms = [args, std::slice::from_ref(name)].concat();
                let answers = self.call_relation(&bindings.export(&terms)?)?;
                return self.for_each_answer(&terms, &answers, bindings, on_solution);
            }
            Goal::Group(scope) => {
                let (answers, inside) = self.run_scope(scope, bindings)?;
                let after = self.for_each_answer(&scope.shared, &answers, bindings, on_solution)?;
                return Ok(after.or(inside));
            }
            Goal::Both(left, right) => return self.run_both(left, right, bindings, on_solution),
            Goal::Member(item, list) => return self.run_member(item, list, bindings, on_solution),
            Goal::Cut => {
                on_solution(self, bindings)?;
                return Ok(Control::Cut);
            }

            // These succeed at most once.
            Goal::Not(scope) => !self.barrier(|solver| solver.has_solution(scope, bindings))?,
            Goal::Aggregate { fold, value, over, result } => {
                let accumulator =
                    self.barrier(|solver| solver.aggregate(*fold, value, over, bindings))?;
                match accumulator.result(*fold)? {
                    Some(total) => bindings.unify(result, &total)?,
                    None => false,
                }
            }
            Goal::Unify(left, right) => self.unify(left, right, bindings)?,
            Goal::Compare(comparison, left, right) => {
                self.compare(*comparison, left, right, bindings)?
            }
            Goal::Is(result, expression) => self.compute(result, expression, bindings)?,
            Goal::Assign { attribute, vertex, value } => {
                self.assign(*attribute, vertex, value, bindings)?;
                true
            }
            Goal::Retract { attribute, vertex, value } => {
                self.retract(*attribute, vertex, value, bindings)?
            }
            Goal::Act(action, args) => {
                self.act(*action, args, bindings)?;
                true
            }
            Goal::Probe(builtin, subject, result) => {
                self.read_builtin(*builtin, subject, result, bindings)?
            }
        };
        if succeeded { on_solution(self, bindings) } else { Ok(Control::Next) }
    }

    /// Unifies `terms` with each answer in turn, and calls `on_solution` where that succeeds.
    fn for_each_answer(
        &mut self,
        terms: &[Term],
        answers: &Answers,
        bindings: &mut Bindings,
        on_solution: OnSolution<'_, 'a>,
    ) -> ControlResult {
        for (answer, activation) in answers {
            self.spend(1)?;
            self.activation = *activation;
            let checkpoint = bindings.checkpoint();
            let control = if bindings.accept(terms, answer)? {
                on_solution(self, bindings)?
            } else {
                Control::Next
            };
            bindings.restore(checkpoint);
            if control == Control::Cut {
                return Ok(Control::Cut);
            }
        }
        Ok(Control::Next)
    }

    /// Runs a scope to its end. Returns the values of its shared variables, and whether it was cut.
    fn run_scope(
        &mut self,
        scope: &Scope,
        bindings: &mut Bindings,
    ) -> Result<(Answers, Control), EvalError> {
        let mut answers = Answers::default();
        let control = self.run_body(&scope.goals, bindings, &mut |solver, bindings| {
            let answer = solver.export(bindings, &scope.shared)?;
            answers.entry(answer).or_insert(solver.activation);
            Ok(Control::Next)
        })?;
        Ok((answers, control))
    }

    fn has_solution(&mut self, scope: &Scope, bindings: &mut Bindings) -> Result<bool, EvalError> {
        let mut found = false;
        self.run_body(&scope.goals, bindings, &mut |_, _| {
            found = true;
            Ok(Control::Cut)
        })?;
        Ok(found)
    }

    /// Accumulates `value` once for each distinct solution of the scope.
    fn aggregate(
        &mut self,
        aggregation: Aggregation,
        value: &Expression,
        scope: &Scope,
        bindings: &mut Bindings,
    ) -> Result<Accumulator, EvalError> {
        let mut variables = Vec::new();
        for goal in &scope.goals {
            goal.each_given_variable(&mut |variable| variables.push(Term::Var(variable)));
        }
        let mut seen = TupleSet::default();
        let mut accumulator = Accumulator::default();
        self.run_body(&scope.goals, bindings, &mut |solver, bindings| {
            if seen.insert(solver.export(bindings, &variables)?) {
                accumulator.add(aggregation, arithmetic::evaluate(value, bindings)?)?;
            }
            Ok(Control::Next)
        })?;
        Ok(accumulator)
    }

    /// Runs `left | right`. The right side runs even if the left side fails. It runs once, unless
    /// it uses a value that the left side finds: then it runs once for each answer of the left.
    fn run_both(
        &mut self,
        left: &Scope,
        right: &Scope,
        bindings: &mut Bindings,
        on_solution: OnSolution<'_, 'a>,
    ) -> ControlResult {
        let is_dependent = bindings.shares_unbound_variable(left, right);
        let (left_answers, in_left) = self.run_scope(left, bindings)?;
        if is_dependent && !left_answers.is_empty() {
            let mut run_right = |solver: &mut Self, bindings: &mut Bindings| {
                let (answers, in_right) = solver.run_scope(right, bindings)?;
                let after =
                    solver.for_each_answer(&right.shared, &answers, bindings, on_solution)?;
                Ok(after.or(in_right))
            };
            let after =
                self.for_each_answer(&left.shared, &left_answers, bindings, &mut run_right)?;
            return Ok(after.or(in_left));
        }
        let (right_answers, in_right) = match self.run_scope(right, bindings) {
            Ok(finished) => finished,
            // The left side failed, so the right side runs only until it needs one of its values.
            Err(error) if is_dependent && error.is_unbound() => return Ok(in_left),
            Err(error) => return Err(error),
        };
        let mut join_right = |solver: &mut Self, bindings: &mut Bindings| {
            solver.for_each_answer(&right.shared, &right_answers, bindings, on_solution)
        };
        let after = self.for_each_answer(&left.shared, &left_answers, bindings, &mut join_right)?;
        Ok(after.or(in_left).or(in_right))
    }

    fn run_member(
        &mut self,
        item: &Term,
        list: &Term,
        bindings: &mut Bindings,
        on_solution: OnSolution<'_, 'a>,
    ) -> ControlResult {
        // The list is part of each answer, because the item may share variables with it.
        let terms = [item.clone(), list.clone()];
        let exported = self.export(bindings, &terms)?;
        let exported_list = &exported[1];
        let Some(items) = exported_list.as_list() else {
            return Err(EvalErrorKind::NotAList(bindings.ground(list)?).into());
        };
        let answers: Answers = items
            .iter()
            .map(|item| (vec![item.clone(), exported_list.clone()], self.activation))
            .collect();
        self.for_each_answer(&terms, &answers, bindings, on_solution)
    }
}

/// The built-in goals. One that can fail returns whether it succeeded.
impl Solver<'_> {
    fn unify(
        &mut self,
        left: &Term,
        right: &Term,
        bindings: &mut Bindings,
    ) -> Result<bool, EvalError> {
        self.trace_match();
        bindings.unify(left, right)
    }

    fn compare(
        &mut self,
        comparison: Comparison,
        left: &Expression,
        right: &Expression,
        bindings: &Bindings,
    ) -> Result<bool, EvalError> {
        self.trace_match();
        let left = arithmetic::evaluate(left, bindings)?;
        let right = arithmetic::evaluate(right, bindings)?;
        Ok(arithmetic::compare(comparison, &left, &right))
    }

    fn compute(
        &mut self,
        result: &Term,
        expression: &Expression,
        bindings: &mut Bindings,
    ) -> Result<bool, EvalError> {
        self.trace_match();
        let number = arithmetic::number(&arithmetic::evaluate(expression, bindings)?)?;
        let value = number.to_term().ok_or(EvalErrorKind::NoResult)?;
        bindings.unify(result, &value)
    }

    fn assign(
        &mut self,
        attribute: PredicateId,
        vertex: &Term,
        value: &Term,
        bindings: &Bindings,
    ) -> Result<(), EvalError> {
        self.trace_match();
        let vertex = bindings.ground(vertex)?;
        self.move_to(&vertex);
        self.markings.clear();
        self.world.assign(attribute, vertex, Some(bindings.ground(value)?))
    }

    fn retract(
        &mut self,
        attribute: PredicateId,
        vertex: &Term,
        value: &Term,
        bindings: &mut Bindings,
    ) -> Result<bool, EvalError> {
        self.trace_match();
        let vertex = bindings.ground(vertex)?;
        self.markings.clear();
        let Some(row) = self.world.attribute(attribute, Some(&vertex)).pop() else {
            return Ok(false);
        };
        let current_value = &row[1];
        if !bindings.unify(value, current_value)? {
            return Ok(false);
        }
        self.world.assign(attribute, vertex, None)?;
        Ok(true)
    }

    fn act(&mut self, action: Action, args: &[Term], bindings: &Bindings) -> Result<(), EvalError> {
        self.trace_match();
        let args = args.iter().map(|arg| bindings.ground(arg)).collect::<Result<_, _>>()?;
        self.world.act(action, args)
    }

    fn read_builtin(
        &mut self,
        builtin: ReadBuiltin,
        subject: &Term,
        result: &Term,
        bindings: &mut Bindings,
    ) -> Result<bool, EvalError> {
        self.trace_match();
        let value = self.world.probe(builtin, &bindings.ground(subject)?)?;
        bindings.unify(result, &value)
    }
}

/// Whether the goal has all the values that it needs from the rest of the clause.
fn is_ready(goal: &Goal, bindings: &Bindings) -> bool {
    let has_value = |term: &Term| bindings.walk(term).is_ground() || bindings.ground(term).is_ok();
    match goal {
        Goal::Not(scope) | Goal::Aggregate { over: scope, .. } => {
            scope.shared.iter().all(has_value)
        }
        Goal::Member(_, list) => bindings.walk(list).as_list().is_some() || has_value(list),
        Goal::Compare(..) | Goal::Is(..) => {
            let mut has_all = true;
            goal.each_needed_variable(&mut |variable| has_all &= has_value(&Term::Var(variable)));
            has_all
        }
        // Each of these either works with unbound variables, or is never reordered.
        Goal::Call { .. }
        | Goal::Relation { .. }
        | Goal::Group(_)
        | Goal::Both(..)
        | Goal::Cut
        | Goal::Unify(..)
        | Goal::Assign { .. }
        | Goal::Retract { .. }
        | Goal::Act(..)
        | Goal::Probe(..) => true,
    }
}
