//! Specialises the goals that succeed at most once: tests, arithmetic, attributes and effects.

use knomes_rules::{Action, Comparison, Expression, PredicateId, ReadBuiltin, Term};

use super::control::{CallFrame, Then};
use super::emit::{EmitResult, is_static, operand};
use super::{NotCompilable, Op, Operand, Specialiser};
use crate::compile::{Attachment, Effect, RuntimeTest};
use crate::solve::{Bindings, Control, arithmetic};

impl<'a> Specialiser<'a> {
    /// Specialises `attribute(Vertex, Value)`. It fails if the vertex has no such attribute.
    pub(super) fn read_attribute(
        &mut self,
        attribute: PredicateId,
        args: &[Term],
        bindings: &mut Bindings,
        frame: &mut CallFrame,
        then: Then<'_, 'a>,
    ) -> EmitResult {
        let vertex = static_value(&args[0], bindings)?;
        if let Some(slot) = self.layout.slot(attribute, &vertex) {
            return self.read(Operand::Attribute(slot), &args[1], bindings, frame, then);
        }
        let Some(attachment) = self.layout.attachments.find(attribute, &vertex) else {
            return Ok(Control::Next);
        };
        let value = self.emit_to_register(|register| Op::Evaluate(register, attachment))?;
        self.unify(&args[1], &value, bindings, frame, then)
    }

    pub(super) fn read_builtin(
        &mut self,
        builtin: ReadBuiltin,
        subject: &Term,
        result: &Term,
        bindings: &mut Bindings,
        frame: &mut CallFrame,
        then: Then<'_, 'a>,
    ) -> EmitResult {
        match builtin {
            ReadBuiltin::Clock => self.read(Operand::Clock, result, bindings, frame, then),
            ReadBuiltin::WatchedSince => {
                self.read(Operand::WatchedSince, result, bindings, frame, then)
            }
            ReadBuiltin::Topic => self.read(Operand::Topic, result, bindings, frame, then),
            ReadBuiltin::Marked
            | ReadBuiltin::Pending
            | ReadBuiltin::Quiet
            | ReadBuiltin::Listed
            | ReadBuiltin::Alerting => {
                let subject = static_value(subject, bindings)?;
                match RuntimeTest::new(builtin, &subject, self.layout) {
                    Some(test) => self.emit_if(Op::Test(test), |this| then(this, bindings, frame)),
                    None => Ok(Control::Next),
                }
            }
        }
    }

    /// Unifies a term with a value that can be read only at run time.
    fn read(
        &mut self,
        source: Operand,
        term: &Term,
        bindings: &mut Bindings,
        frame: &mut CallFrame,
        then: Then<'_, 'a>,
    ) -> EmitResult {
        if let Term::Var(_) = bindings.walk(term) {
            let value = self.emit_to_register(|register| Op::Load(register, source))?;
            return self.unify(term, &value, bindings, frame, then);
        }
        let test = Op::Same(source, ground_operand(term, bindings)?);
        self.emit_if(test, |this| then(this, bindings, frame))
    }

    pub(super) fn compare(
        &mut self,
        comparison: Comparison,
        left: &Expression,
        right: &Expression,
        bindings: &mut Bindings,
        frame: &mut CallFrame,
        then: Then<'_, 'a>,
    ) -> EmitResult {
        let left = self.evaluate(left, bindings)?;
        let right = self.evaluate(right, bindings)?;
        if is_static(&left) && is_static(&right) {
            let holds = arithmetic::compare(comparison, &left, &right);
            return if holds { then(self, bindings, frame) } else { Ok(Control::Next) };
        }
        let test = Op::Compare(comparison, operand(left)?, operand(right)?);
        self.emit_if(test, |this| then(this, bindings, frame))
    }

    pub(super) fn assign(
        &mut self,
        attribute: PredicateId,
        vertex: &Term,
        value: &Term,
        bindings: &Bindings,
    ) -> Result<(), NotCompilable> {
        let vertex = static_value(vertex, bindings)?;
        let value = ground_operand(value, bindings)?;
        let op = match self.layout.attachments.find(attribute, &vertex) {
            Some(Attachment::Window(window)) => Op::Feed(window, value),
            _ => Op::Store(self.layout.slot(attribute, &vertex).ok_or(NotCompilable)?, value),
        };
        self.emit(op)?;
        Ok(())
    }

    /// Emits an action. Only `evidence/3` and `show/1` may have values that are not known at load
    /// time.
    pub(super) fn act(
        &mut self,
        action: Action,
        args: &[Term],
        bindings: &Bindings,
    ) -> Result<(), NotCompilable> {
        let op = if let (Action::Evidence, [time, signal, topic]) = (action, args) {
            Op::Evidence(Box::new([
                ground_operand(time, bindings)?,
                ground_operand(signal, bindings)?,
                ground_operand(topic, bindings)?,
            ]))
        } else if let (Action::Show, [row]) = (action, args)
            && let row = bindings.ground(row)?
            && !is_static(&row)
        {
            let values = row.as_list().ok_or(NotCompilable)?;
            Op::Show(values.iter().cloned().map(operand).collect::<Result<_, _>>()?)
        } else {
            let args: Vec<Term> =
                args.iter().map(|arg| static_value(arg, bindings)).collect::<Result<_, _>>()?;
            Op::Effect(Effect::new(action, &args, self.layout)?)
        };
        self.emit(op)?;
        Ok(())
    }

    /// Returns the value of an expression (constant folding), or else the placeholder of a
    /// register that will hold it.
    pub(super) fn evaluate(
        &mut self,
        expression: &Expression,
        bindings: &Bindings,
    ) -> Result<Term, NotCompilable> {
        let (function, operands) = match expression {
            Expression::Term(term) => return Ok(bindings.ground(term)?),
            Expression::Apply(function, operands) => (*function, operands),
        };
        let first = self.evaluate(&operands[0], bindings)?;
        let second = match operands.get(1) {
            Some(second) => self.evaluate(second, bindings)?,
            None => first.clone(),
        };
        if is_static(&first) && is_static(&second) {
            return Ok(arithmetic::apply(function, &first, &second)?);
        }
        let first = operand(first)?;
        let second = operand(second)?;
        self.emit_to_register(|register| Op::Compute(register, function, first, second))
    }

    /// Unifies two lists of terms, pair by pair.
    pub(super) fn unify_all(
        &mut self,
        lefts: &[Term],
        rights: &[Term],
        bindings: &mut Bindings,
        frame: &mut CallFrame,
        then: Then<'_, 'a>,
    ) -> EmitResult {
        let ([left, lefts @ ..], [right, rights @ ..]) = (lefts, rights) else {
            return then(self, bindings, frame);
        };
        self.unify(left, right, bindings, frame, &mut |this, bindings, frame| {
            this.unify_all(lefts, rights, bindings, frame, then)
        })
    }

    /// Unifies two terms now, or emits a test if the outcome depends on a register.
    pub(super) fn unify(
        &mut self,
        left: &Term,
        right: &Term,
        bindings: &mut Bindings,
        frame: &mut CallFrame,
        then: Then<'_, 'a>,
    ) -> EmitResult {
        let sides = bindings.export(&[left.clone(), right.clone()])?;
        let is_decided_now = sides.iter().any(|side| matches!(side, Term::Var(_)))
            || sides.iter().all(is_static)
            || sides[0] == sides[1];
        if is_decided_now {
            let unifies = bindings.unify(left, right)?;
            return if unifies { then(self, bindings, frame) } else { Ok(Control::Next) };
        }
        let test = Op::Same(ground_operand(left, bindings)?, ground_operand(right, bindings)?);
        self.emit_if(test, |this| then(this, bindings, frame))
    }
}

/// The value of a term that must be known at load time.
fn static_value(term: &Term, bindings: &Bindings) -> Result<Term, NotCompilable> {
    let ground = bindings.ground(term)?;
    if is_static(&ground) { Ok(ground) } else { Err(NotCompilable) }
}

/// The operand for a term whose variables must all be bound.
fn ground_operand(term: &Term, bindings: &Bindings) -> Result<Operand, NotCompilable> {
    operand(bindings.ground(term)?)
}
