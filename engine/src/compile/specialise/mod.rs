//! Compiles a ground goal by running it at load, as far as that is possible.
//!
//! Edges and clauses do not change between reloads, so they are followed now. Each step that
//! needs an attribute, a timer or the message leaves an operation behind instead. The result
//! does what `solve` would do. A goal that cannot be unfolded in this way is left to `solve`.

mod code;
mod control;
mod fuse;
mod goals;
mod peephole;

pub(crate) use code::{Code, Node, Op, Operand};
pub(crate) use fuse::fuse;
use knomes_rules::{PredicateId, Term};

use crate::compile::Layout;
use crate::solve::IndexedProgram;
use crate::types::EvalError;

/// Past these, the general evaluator is the better bargain.
const MAX_NODES: usize = 20_000;
const MAX_DEPTH: usize = 400;

/// The goal needs something that straight code cannot do, or too much code.
struct GiveUp;

impl From<EvalError> for GiveUp {
    fn from(_: EvalError) -> GiveUp {
        GiveUp
    }
}

struct Specialiser<'a> {
    knowledge: IndexedProgram<'a>,
    layout: &'a Layout,
    code: Code,
    /// How many run-time tests stand between the start and the code being written.
    conditions: usize,
    depth: usize,
    /// The name of the terms that stand for values in registers. No rule file can spell it.
    register_name: Term,
}

pub(crate) fn specialise(
    knowledge: IndexedProgram<'_>,
    layout: &Layout,
    predicate: PredicateId,
    args: &[Term],
) -> Option<Code> {
    let mut specialiser = Specialiser {
        knowledge,
        layout,
        code: Code::default(),
        conditions: 0,
        depth: 0,
        register_name: Term::Int(0),
    };
    specialiser.call(predicate, args, &[], false).ok()?;
    Some(peephole::tidy(specialiser.code))
}

impl Specialiser<'_> {
    /// Appends a node that leads to the next one, and returns its index.
    fn emit(&mut self, op: Op) -> Result<usize, GiveUp> {
        let at = self.code.nodes.len();
        if at >= MAX_NODES {
            return Err(GiveUp);
        }
        self.code.nodes.push(Node { op, next: at as u32 + 1, otherwise: at as u32 + 1 });
        Ok(at)
    }

    fn here(&self) -> u32 {
        self.code.nodes.len() as u32
    }

    /// Writes an operation that fills a new register, and returns a term that stands for it.
    fn fill_register(&mut self, op: impl FnOnce(usize) -> Op) -> Result<Term, GiveUp> {
        let register = self.code.registers;
        self.code.registers += 1;
        self.emit(op(register))?;
        Ok(Term::applied(self.register_name.clone(), vec![Term::Int(register as i64)]))
    }

    fn register_of(&self, term: &Term) -> Option<usize> {
        match term.args() {
            [Term::Int(register)] if term.functor() == Some(&self.register_name) => {
                Some(*register as usize)
            }
            _ => None,
        }
    }

    /// Whether no part of the term waits for run time.
    fn is_known(&self, term: &Term) -> bool {
        self.register_of(term).is_none() && term.args().iter().all(|arg| self.is_known(arg))
    }

    fn operand(&self, ground: Term) -> Result<Operand, GiveUp> {
        match self.register_of(&ground) {
            Some(register) => Ok(Operand::Register(register)),
            None if self.is_known(&ground) => Ok(Operand::Constant(ground)),
            None => Err(GiveUp),
        }
    }
}
