//! Emits instructions, and allocates registers and flags.
//!
//! A value that only run time knows is kept in a register. During partial evaluation, a
//! placeholder term stands for it.

use knomes_rules::Term;

use super::bytecode::{Instruction, Op, Operand};
use super::{NotCompilable, Specialiser};
use crate::solve::Control;

/// A goal that needs more is left to the reference interpreter.
const MAX_INSTRUCTIONS: usize = 20_000;

/// The name of a placeholder term. It is a number, so no rule file can spell it.
const PLACEHOLDER_NAME: Term = Term::Int(0);

/// After emitting some code: whether to go on to the next alternative, or to stop at a cut.
pub(super) type EmitResult = Result<Control, NotCompilable>;

impl Specialiser<'_> {
    /// Appends an instruction that leads to the next one, and returns its index.
    pub(super) fn emit(&mut self, op: Op) -> Result<usize, NotCompilable> {
        let index = self.code.instructions.len();
        if index >= MAX_INSTRUCTIONS {
            return Err(NotCompilable);
        }
        let next = index as u32 + 1;
        self.code.instructions.push(Instruction { op, next, otherwise: next });
        Ok(index)
    }

    /// The index that the next instruction will get.
    pub(super) fn next_index(&self) -> u32 {
        self.code.instructions.len() as u32
    }

    /// Emits code that runs only if the test passes.
    pub(super) fn emit_if(
        &mut self,
        test: Op,
        emit_body: impl FnOnce(&mut Self) -> EmitResult,
    ) -> EmitResult {
        let test = self.emit_guarded(test, emit_body)?;
        self.code.instructions[test].otherwise = self.next_index();
        Ok(Control::Next)
    }

    /// Emits code that runs only if the test fails.
    pub(super) fn emit_unless(
        &mut self,
        test: Op,
        emit_body: impl FnOnce(&mut Self) -> EmitResult,
    ) -> EmitResult {
        let test = self.emit_guarded(test, emit_body)?;
        self.code.instructions[test].next = self.next_index();
        Ok(Control::Next)
    }

    /// Emits a test and the code that it guards, and returns the index of the test. A cut in that
    /// code happens only at run time, so the alternatives after it must still be emitted.
    fn emit_guarded(
        &mut self,
        test: Op,
        emit_body: impl FnOnce(&mut Self) -> EmitResult,
    ) -> Result<usize, NotCompilable> {
        let index = self.emit(test)?;
        self.guards += 1;
        emit_body(self)?;
        self.guards -= 1;
        Ok(index)
    }

    pub(super) fn new_flag(&mut self) -> usize {
        let flag = self.code.flags;
        self.code.flags += 1;
        flag
    }

    /// Emits code that sets `flag`, unless one of the other flags is set.
    pub(super) fn emit_set_unless_any(
        &mut self,
        flag: usize,
        others: &[usize],
    ) -> Result<(), NotCompilable> {
        let end = self.next_index() + others.len() as u32 + 1;
        for other in others {
            let test = self.emit(Op::IsSet(*other))?;
            self.code.instructions[test].next = end;
        }
        self.emit(Op::Set(flag))?;
        Ok(())
    }

    /// Emits an operation that fills a new register, and returns the register's placeholder.
    pub(super) fn emit_to_register(
        &mut self,
        op: impl FnOnce(usize) -> Op,
    ) -> Result<Term, NotCompilable> {
        let register = self.code.registers;
        self.code.registers += 1;
        self.emit(op(register))?;
        Ok(Term::applied(PLACEHOLDER_NAME, vec![Term::Int(register as i64)]))
    }
}

/// The register that a term stands for, if the term is a placeholder.
fn register_of(term: &Term) -> Option<usize> {
    match term.args() {
        [Term::Int(register)] if term.functor() == Some(&PLACEHOLDER_NAME) => {
            Some(*register as usize)
        }
        _ => None,
    }
}

/// Whether the term is known at load time, which means that it contains no placeholder.
pub(super) fn is_static(term: &Term) -> bool {
    register_of(term).is_none() && term.args().iter().all(is_static)
}

/// The operand for a ground term. Bytecode cannot build a term around the value of a register.
pub(super) fn operand(ground: Term) -> Result<Operand, NotCompilable> {
    match register_of(&ground) {
        Some(register) => Ok(Operand::Register(register)),
        None if is_static(&ground) => Ok(Operand::Constant(ground)),
        None => Err(NotCompilable),
    }
}
