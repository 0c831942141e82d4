//! The reference interpreter: runs any clause by resolution, one step at a time, in written order.
//!
//! A goal finishes before the next begins. It gives a set of answers, and the rest of the body
//! then runs once for each. This defines what a clause means: the bytecode of `compile` and the
//! dataflow evaluator of `query` must give the same results.

mod accumulator;
pub(crate) mod arithmetic;
mod bindings;
mod body;
mod index;
mod petri_net;
mod program;
mod reasoning;
mod solver;
mod stack;
mod tabling;
mod trace;
mod world;

pub(crate) use accumulator::Accumulator;
pub(crate) use bindings::{Bindings, Tuple};
pub(crate) use body::{Control, one_is_enough};
pub(crate) use index::FactIndex;
pub(crate) use petri_net::{Given, Marking, Token, token_text};
pub(crate) use program::{Clause, IndexedProgram};
pub use reasoning::{Conclusion, Reasoning};
pub(crate) use solver::Solver;
pub(crate) use stack::with_stack_growth;
pub(crate) use trace::{Activation, ActivationId, Trace};
pub(crate) use world::{StatelessWorld, World};
