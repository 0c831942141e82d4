//! What is left of a goal once everything that is known at load has been worked out.

use knomes_rules::{Comparison, Function, Term};

use crate::compile::{Effect, RuntimeTest, Slot};

/// A program without loops: every node leads only to later ones.
#[derive(Debug, Default)]
pub(crate) struct Code {
    pub nodes: Vec<Node>,
    pub registers: usize,
    pub flags: usize,
}

#[derive(Debug)]
pub(crate) struct Node {
    pub op: Op,
    /// An index into the nodes. One past the last ends the program.
    pub next: u32,
    /// Where a test that fails goes.
    pub otherwise: u32,
}

#[derive(Debug, Clone)]
pub(crate) enum Op {
    /// Does nothing. `tidy` removes them all.
    Pass,
    // Tests.
    Same(Operand, Operand),
    Compare(Comparison, Operand, Operand),
    Ask(RuntimeTest),
    IsSet(usize),
    // Steps that only the program itself can observe. Flags start clear.
    Set(usize),
    Load(usize, Operand),
    Compute(usize, Function, Operand, Operand),
    // Effects.
    Store(Slot, Operand),
    Evidence(Box<[Operand; 3]>),
    Effect(Effect),
}

#[derive(Debug, Clone)]
pub(crate) enum Operand {
    Constant(Term),
    Register(usize),
    Attribute(Slot),
    Clock,
    WatchedSince,
    Topic,
}

impl Code {
    /// From nodes that were written last first, and whose edges count back from the end.
    pub(super) fn from_backwards(backwards: Vec<Node>, registers: usize, flags: usize) -> Code {
        let end = backwards.len() as u32;
        let turned =
            |node: Node| Node { next: end - node.next, otherwise: end - node.otherwise, ..node };
        Code { nodes: backwards.into_iter().rev().map(turned).collect(), registers, flags }
    }
}

impl Op {
    pub(super) fn is_test(&self) -> bool {
        matches!(self, Op::Same(..) | Op::Compare(..) | Op::Ask(_) | Op::IsSet(_))
    }

    pub(super) fn operands(&self) -> Vec<&Operand> {
        match self {
            Op::Same(a, b) | Op::Compare(_, a, b) | Op::Compute(_, _, a, b) => vec![a, b],
            Op::Load(_, a) | Op::Store(_, a) => vec![a],
            Op::Evidence(operands) => operands.iter().collect(),
            Op::Pass | Op::Ask(_) | Op::IsSet(_) | Op::Set(_) | Op::Effect(_) => Vec::new(),
        }
    }
}
