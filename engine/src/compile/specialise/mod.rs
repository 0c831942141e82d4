//! Partial evaluation: compiles a ground goal of the library to bytecode, by running as much of it
//! as possible when the rules are loaded.
//!
//! Facts and clauses do not change between reloads, so they are evaluated now. Each step that
//! needs an attribute, a timer or the message emits an instruction instead. The bytecode does what
//! the reference interpreter in `solve` would do. A goal that cannot be unfolded in this way is
//! left to that interpreter, and so are all of the user's own clauses.

mod bytecode;
mod control;
mod emit;
mod fuse;
mod goals;
mod peephole;

pub(crate) use bytecode::{Bytecode, Op, Operand};
use control::AnswersWanted;
pub(crate) use fuse::fuse;
use knomes_rules::{PredicateId, Term};

use crate::compile::Layout;
use crate::solve::IndexedProgram;
use crate::types::EvalError;

/// The goal needs something that code without loops cannot do, or it needs too much code.
struct NotCompilable;

impl From<EvalError> for NotCompilable {
    fn from(_: EvalError) -> NotCompilable {
        NotCompilable
    }
}

/// The partial evaluator of one goal.
struct Specialiser<'a> {
    library: IndexedProgram<'a>,
    layout: &'a Layout,
    code: Bytecode,
    /// How many run-time tests guard the code that is being emitted.
    guards: usize,
    /// How many goals are being unfolded inside one another.
    depth: usize,
}

/// Compiles a ground goal, or returns `None` if that is not possible.
pub(crate) fn specialise(
    library: IndexedProgram<'_>,
    layout: &Layout,
    predicate: PredicateId,
    args: &[Term],
) -> Option<Bytecode> {
    let mut specialiser =
        Specialiser { library, layout, code: Bytecode::default(), guards: 0, depth: 0 };
    specialiser.call(predicate, args, &[], AnswersWanted::All).ok()?;
    Some(peephole::optimise(specialiser.code))
}
