//! Specialises the goals that succeed at most once: tests, arithmetic, attributes and effects.

use knomes_rules::{Action, Expression, Goal, Probe, Term};

use super::control::{Attempt, EmitResult, Then};
use super::{GiveUp, Op, Operand, Specialiser};
use crate::solve::{Bindings, Control, arithmetic};

impl<'a> Specialiser<'a> {
    pub(super) fn simple_goal(
        &mut self,
        goal: &Goal,
        bindings: &mut Bindings,
        attempt: &mut Attempt,
        then: Then<'_, 'a>,
    ) -> EmitResult {
        let effect = match goal {
            Goal::Call { predicate, args, .. } => {
                return match self.layout.slot(*predicate, &self.known(&args[0], bindings)?) {
                    Some(slot) => {
                        self.read(Operand::Attribute(slot), &args[1], bindings, attempt, then)
                    }
                    None => Ok(Control::Next),
                };
            }
            Goal::Probe(Probe::Clock, _, result) => {
                return self.read(Operand::Clock, result, bindings, attempt, then);
            }
            Goal::Probe(Probe::WatchedSince, _, result) => {
                return self.read(Operand::WatchedSince, result, bindings, attempt, then);
            }
            Goal::Probe(Probe::Topic, _, result) => {
                return self.read(Operand::Topic, result, bindings, attempt, then);
            }
            Goal::Probe(probe, subject, _) => {
                return match self.layout.question(*probe, &self.known(subject, bindings)?) {
                    Some(question) => {
                        self.when(Op::Ask(question), true, |this| then(this, bindings, attempt))
                    }
                    None => Ok(Control::Next),
                };
            }
            Goal::Unify(left, right) => return self.unify(left, right, bindings, attempt, then),
            Goal::Is(result, expression @ Expression::Apply(..)) => {
                let value = self.evaluate(expression, bindings)?;
                return self.unify(result, &value, bindings, attempt, then);
            }
            Goal::Compare(comparison, left, right) => {
                let (left, right) =
                    (self.evaluate(left, bindings)?, self.evaluate(right, bindings)?);
                if self.is_known(&left) && self.is_known(&right) {
                    let holds = arithmetic::compare(*comparison, &left, &right);
                    return if holds { then(self, bindings, attempt) } else { Ok(Control::Next) };
                }
                let test = Op::Compare(*comparison, self.operand(left)?, self.operand(right)?);
                return self.when(test, true, |this| then(this, bindings, attempt));
            }
            Goal::Assign { attribute, vertex, value } => {
                let slot =
                    self.layout.slot(*attribute, &self.known(vertex, bindings)?).ok_or(GiveUp)?;
                Op::Store(slot, self.operand(bindings.ground(value)?)?)
            }
            Goal::Act(Action::Evidence, args) => {
                let operand = |index: usize| self.operand(bindings.ground(&args[index])?);
                Op::Evidence(Box::new([operand(0)?, operand(1)?, operand(2)?]))
            }
            Goal::Act(action, args) => {
                let args: Vec<Term> =
                    args.iter().map(|arg| self.known(arg, bindings)).collect::<Result<_, _>>()?;
                Op::Effect(self.layout.effect(*action, &args)?)
            }
            _ => return Err(GiveUp),
        };
        self.emit(effect)?;
        then(self, bindings, attempt)
    }

    fn known(&self, term: &Term, bindings: &Bindings) -> Result<Term, GiveUp> {
        Some(bindings.ground(term)?).filter(|ground| self.is_known(ground)).ok_or(GiveUp)
    }

    /// Unifies a term with something that only run time can read.
    fn read(
        &mut self,
        source: Operand,
        term: &Term,
        bindings: &mut Bindings,
        attempt: &mut Attempt,
        then: Then<'_, 'a>,
    ) -> EmitResult {
        if let Term::Var(_) = bindings.walk(term) {
            let value = self.fill_register(|register| Op::Load(register, source))?;
            return self.unify(term, &value, bindings, attempt, then);
        }
        let test = Op::Same(source, self.operand(bindings.ground(term)?)?);
        self.when(test, true, |this| then(this, bindings, attempt))
    }

    fn evaluate(&mut self, expression: &Expression, bindings: &Bindings) -> Result<Term, GiveUp> {
        let (function, operands) = match expression {
            Expression::Term(term) => return Ok(bindings.ground(term)?),
            Expression::Apply(function, operands) => (*function, operands),
        };
        let first = self.evaluate(&operands[0], bindings)?;
        let second = operands
            .get(1)
            .map_or_else(|| Ok(first.clone()), |operand| self.evaluate(operand, bindings))?;
        if self.is_known(&first) && self.is_known(&second) {
            return Ok(arithmetic::apply(function, &first, &second)?);
        }
        let (first, second) = (self.operand(first)?, self.operand(second)?);
        self.fill_register(|register| Op::Compute(register, function, first, second))
    }

    pub(super) fn unify_all(
        &mut self,
        left: &[Term],
        right: &[Term],
        bindings: &mut Bindings,
        attempt: &mut Attempt,
        then: Then<'_, 'a>,
    ) -> EmitResult {
        let Some(((left, lefts), (right, rights))) = left.split_first().zip(right.split_first())
        else {
            return then(self, bindings, attempt);
        };
        self.unify(left, right, bindings, attempt, &mut |this, bindings, attempt| {
            this.unify_all(lefts, rights, bindings, attempt, then)
        })
    }

    fn unify(
        &mut self,
        left: &Term,
        right: &Term,
        bindings: &mut Bindings,
        attempt: &mut Attempt,
        then: Then<'_, 'a>,
    ) -> EmitResult {
        let sides = bindings.export(&[left.clone(), right.clone()])?;
        let is_settled_now = sides.iter().any(|side| matches!(side, Term::Var(_)))
            || sides.iter().all(|side| self.is_known(side))
            || sides[0] == sides[1];
        if is_settled_now {
            return if bindings.unify(left, right)? {
                then(self, bindings, attempt)
            } else {
                Ok(Control::Next)
            };
        }
        let test =
            Op::Same(self.operand(bindings.ground(left)?)?, self.operand(bindings.ground(right)?)?);
        self.when(test, true, |this| then(this, bindings, attempt))
    }
}
