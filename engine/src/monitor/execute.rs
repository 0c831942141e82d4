//! Runs specialised code.

use std::borrow::Cow;

use knomes_rules::Term;

use super::context::InstanceContext;
use crate::compile::{Code, Op, Operand};
use crate::solve::arithmetic;
use crate::types::EvalError;

impl InstanceContext<'_> {
    pub(super) fn execute(&mut self, code: &Code) -> Result<(), EvalError> {
        if self.scratch.registers.len() < code.registers {
            self.scratch.registers.resize(code.registers, Term::Int(0));
        }
        if code.flags > 0 {
            self.scratch.flags.clear();
            self.scratch.flags.resize(code.flags, false);
        }
        let (mut at, mut operations) = (0, self.scratch.effort.operations);
        while let Some(node) = code.nodes.get(at as usize) {
            at = if self.step(&node.op)? { node.next } else { node.otherwise };
            operations = operations.wrapping_add(1);
        }
        self.scratch.effort.operations = operations;
        Ok(())
    }

    /// False if the operation is a test that fails.
    #[inline(always)]
    fn step(&mut self, op: &Op) -> Result<bool, EvalError> {
        match op {
            Op::Same(Operand::Attribute(slot), Operand::Constant(constant)) => {
                return Ok(self.instances.values[self.value_index(*slot)] == *constant);
            }
            Op::Same(left, right) => return Ok(self.read(left) == self.read(right)),
            Op::Compare(comparison, left, right) => {
                return Ok(arithmetic::compare(*comparison, &self.read(left), &self.read(right)));
            }
            Op::Ask(question) => return Ok(self.answer(*question)),
            Op::IsSet(flag) => return Ok(self.scratch.flags[*flag]),
            Op::Pass => {}
            Op::Set(flag) => self.scratch.flags[*flag] = true,
            Op::Load(register, source) => {
                self.scratch.registers[*register] = self.read(source).into_owned()
            }
            Op::Compute(register, function, first, second) => {
                self.scratch.registers[*register] =
                    arithmetic::apply(*function, &self.read(first), &self.read(second))?;
            }
            Op::Store(slot, source) => {
                let index = self.value_index(*slot);
                self.instances.values[index] = self.read(source).into_owned();
            }
            Op::Evidence(operands) => {
                let evidence = operands.each_ref().map(|operand| self.read(operand).into_owned());
                self.scratch.draft.evidence.push(evidence);
            }
            Op::Effect(effect) => self.apply(effect),
        }
        Ok(true)
    }

    #[inline(always)]
    fn read<'a>(&'a self, operand: &'a Operand) -> Cow<'a, Term> {
        match operand {
            Operand::Constant(term) => Cow::Borrowed(term),
            Operand::Register(register) => Cow::Borrowed(&self.scratch.registers[*register]),
            Operand::Attribute(slot) => {
                Cow::Borrowed(&self.instances.values[self.value_index(*slot)])
            }
            Operand::Clock => Cow::Owned(Term::Int(self.occasion.time.0)),
            Operand::WatchedSince => {
                Cow::Owned(Term::Int(self.instances.timers.watch.running_since().0))
            }
            Operand::Topic => Cow::Owned(Term::text(self.occasion.topic)),
        }
    }
}
