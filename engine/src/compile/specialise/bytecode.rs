//! The bytecode: what is left of a goal after everything that is known at load time is evaluated.

use knomes_rules::{Comparison, Function, Term};

use crate::compile::{Attachment, Effect, RuntimeTest, Slot};

/// A program without loops: every instruction leads only to later ones.
#[derive(Debug, Default)]
pub(crate) struct Bytecode {
    pub instructions: Vec<Instruction>,
    /// How many registers it uses. A register holds a term.
    pub registers: usize,
    /// How many flags it uses. All flags are clear at the start.
    pub flags: usize,
}

/// An operation with its jump targets. A target past the last instruction ends the program.
#[derive(Debug)]
pub(crate) struct Instruction {
    pub op: Op,
    /// The index of the instruction to run next.
    pub next: u32,
    /// The index to go to instead, if the operation is a test and it fails.
    pub otherwise: u32,
}

/// An operation. A `usize` in it is the number of a flag or a register.
#[derive(Debug, Clone)]
pub(crate) enum Op {
    /// Only jumps. The peephole optimiser removes all of these.
    Jump,
    /// Tests whether two terms are the same.
    Same(Operand, Operand),
    /// Tests a comparison.
    Compare(Comparison, Operand, Operand),
    /// Tests something about the instance or the event.
    Test(RuntimeTest),
    /// Tests a flag.
    IsSet(usize),
    /// Sets a flag.
    Set(usize),
    /// Copies a value into a register.
    Load(usize, Operand),
    /// Puts the result of a function into a register. A unary function ignores the second operand.
    Compute(usize, Function, Operand, Operand),
    /// Puts the value of an attribute that has an attachment into a register.
    Evaluate(usize, Attachment),
    /// Gives the window with this number its input.
    Feed(u32, Operand),
    /// Gives a row of a view, which is the list of these values.
    Show(Box<[Operand]>),
    /// Assigns an attribute.
    Store(Slot, Operand),
    /// Adds a time, a signal and a topic to the evidence of the next alert.
    Evidence(Box<[Operand; 3]>),
    /// Applies any other primitive of the library.
    Effect(Effect),
}

/// Where an operation gets a value from.
#[derive(Debug, Clone)]
pub(crate) enum Operand {
    Constant(Term),
    Register(usize),
    Attribute(Slot),
    /// The time of the event.
    Clock,
    /// The time when the timers were last resumed. It is `Time::NEVER` during a pause, and
    /// `Time::MIN` before the first.
    WatchedSince,
    /// The topic of the message.
    Topic,
}

impl Bytecode {
    /// Makes a program from instructions in reverse order, whose targets count back from the end.
    pub(super) fn from_reversed(
        mut instructions: Vec<Instruction>,
        registers: usize,
        flags: usize,
    ) -> Bytecode {
        let end = instructions.len() as u32;
        instructions.reverse();
        for instruction in &mut instructions {
            instruction.next = end - instruction.next;
            instruction.otherwise = end - instruction.otherwise;
        }
        Bytecode { instructions, registers, flags }
    }
}

impl Op {
    /// Whether the operation can fail. Only then can its two targets differ.
    pub(super) fn is_test(&self) -> bool {
        match self {
            Op::Same(..) | Op::Compare(..) | Op::Test(_) | Op::IsSet(_) => true,
            Op::Jump
            | Op::Set(_)
            | Op::Load(..)
            | Op::Compute(..)
            | Op::Evaluate(..)
            | Op::Feed(..)
            | Op::Show(_)
            | Op::Store(..)
            | Op::Evidence(_)
            | Op::Effect(_) => false,
        }
    }

    /// The operands that the operation reads.
    pub(super) fn operands(&self) -> Vec<&Operand> {
        match self {
            Op::Same(a, b) | Op::Compare(_, a, b) | Op::Compute(_, _, a, b) => vec![a, b],
            Op::Load(_, a) | Op::Store(_, a) | Op::Feed(_, a) => vec![a],
            Op::Show(operands) => operands.iter().collect(),
            Op::Evidence(operands) => operands.iter().collect(),
            Op::Jump
            | Op::Test(_)
            | Op::IsSet(_)
            | Op::Set(_)
            | Op::Evaluate(..)
            | Op::Effect(_) => Vec::new(),
        }
    }
}
