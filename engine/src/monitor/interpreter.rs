//! The bytecode interpreter, which runs the library's specialised goals. This is the hot path.

use std::borrow::Cow;

use knomes_rules::Term;

use super::alert_builder::RawEvidence;
use super::context::InstanceContext;
use crate::compile::{Bytecode, Op, Operand};
use crate::solve::arithmetic;
use crate::types::EvalError;

impl InstanceContext<'_> {
    pub(super) fn execute(&mut self, code: &Bytecode) -> Result<(), EvalError> {
        let registers = &mut self.scratch.registers;
        if registers.values.len() < code.registers {
            registers.values.resize(code.registers, Term::Int(0));
        }
        if code.flags > 0 {
            registers.flags.clear();
            registers.flags.resize(code.flags, false);
        }
        let mut at = 0;
        // Counted in a local variable, so that the loop does not write it to memory each time.
        let mut operations = self.scratch.work.operations;
        while let Some(instruction) = code.instructions.get(at as usize) {
            at = if self.step(&instruction.op)? { instruction.next } else { instruction.otherwise };
            operations = operations.wrapping_add(1);
        }
        self.scratch.work.operations = operations;
        Ok(())
    }

    /// Runs one operation. Returns false if it is a test that fails.
    #[inline(always)]
    fn step(&mut self, op: &Op) -> Result<bool, EvalError> {
        match op {
            // The most common test has a fast path.
            Op::Same(Operand::Attribute(slot), Operand::Constant(constant)) => {
                return Ok(self.instances.values[self.value_index(*slot)] == *constant);
            }
            Op::Same(left, right) => return Ok(self.read(left) == self.read(right)),
            Op::Compare(comparison, left, right) => {
                return Ok(arithmetic::compare(*comparison, &self.read(left), &self.read(right)));
            }
            Op::Test(test) => return Ok(self.holds(*test)),
            Op::IsSet(flag) => return Ok(self.scratch.registers.flags[*flag]),
            Op::Jump => {}
            Op::Set(flag) => self.scratch.registers.flags[*flag] = true,
            Op::Load(register, source) => {
                self.scratch.registers.values[*register] = self.read(source).into_owned();
            }
            Op::Compute(register, function, first, second) => {
                self.scratch.registers.values[*register] =
                    arithmetic::apply(*function, &self.read(first), &self.read(second))?;
            }
            Op::Evaluate(register, attachment) => {
                self.scratch.registers.values[*register] = self.compute(*attachment);
            }
            Op::Feed(window, input) => self.feed_window(*window, self.read(input).into_owned()),
            Op::Show(values) => self.show(values),
            Op::Store(slot, source) => {
                let index = self.value_index(*slot);
                self.instances.values[index] = self.read(source).into_owned();
            }
            Op::Evidence(operands) => self.add_evidence(operands),
            Op::Effect(effect) => self.apply(effect),
        }
        Ok(true)
    }

    /// Only an alert needs this, so it is kept out of the loop.
    #[inline(never)]
    fn add_evidence(&mut self, [time, signal, topic]: &[Operand; 3]) {
        let evidence = RawEvidence {
            time: self.read(time).into_owned(),
            signal: self.read(signal).into_owned(),
            topic: self.read(topic).into_owned(),
        };
        self.scratch.next_alert.add_evidence(evidence);
    }

    #[inline(never)]
    fn show(&mut self, values: &[Operand]) {
        let row = values.iter().map(|value| self.read(value).into_owned()).collect();
        self.scratch.shown.push(Term::list(row));
    }

    #[inline(always)]
    fn read<'a>(&'a self, operand: &'a Operand) -> Cow<'a, Term> {
        match operand {
            Operand::Constant(term) => Cow::Borrowed(term),
            Operand::Register(register) => Cow::Borrowed(&self.scratch.registers.values[*register]),
            Operand::Attribute(slot) => {
                Cow::Borrowed(&self.instances.values[self.value_index(*slot)])
            }
            Operand::Clock => Cow::Owned(Term::Int(self.event.time.0)),
            Operand::WatchedSince => {
                Cow::Owned(Term::Int(self.instances.timers.pause.running_since().0))
            }
            Operand::Topic => Cow::Owned(Term::text(self.event.topic)),
        }
    }
}
