//! Fusion by abstract interpretation: joins a goal's bytecode to that of the stages that it wakes.
//!
//! Fused code is used when no mark is set and no stage is waiting at the start. Then the marks,
//! the flags and the agenda are known at load time along each path through the code, and so are
//! the values that were stored or tested on that path. The code that remains often runs one fifth
//! as many instructions.

use std::collections::{BTreeMap, BTreeSet};

use foldhash::HashMap;
use knomes_rules::{Term, UnitId};

use super::bytecode::{Bytecode, Instruction, Op, Operand};
use super::{NotCompilable, peephole};
use crate::compile::{Effect, GoalId, RuntimeTest, Slot};
use crate::solve::with_stack_growth;

/// The number of paths multiplies with each independent stage, so the work must be limited.
const MAX_STEPS: usize = 4_000;

/// The target that ends the program. Here, targets count back from the end.
const END: u32 = 0;

/// An instruction of some goal's code, with all that is known on one path to it.
#[derive(Clone, PartialEq, Eq, Hash)]
struct AbstractState {
    goal: GoalId,
    /// The index of the instruction.
    at: u32,
    /// The stages that are still to run.
    agenda: BTreeSet<GoalId>,
    marks: BTreeSet<usize>,
    flags: BTreeSet<usize>,
    /// The attributes whose values are known.
    values: BTreeMap<Slot, Term>,
}

/// An original instruction with new targets. Equal copies are emitted only once.
#[derive(PartialEq, Eq, Hash)]
struct InstructionCopy {
    goal: GoalId,
    at: u32,
    next: u32,
    otherwise: u32,
}

/// Emits the fused code in reverse order, because an instruction needs its targets first.
struct Fuser<'a> {
    /// The unfused code, indexed by goal.
    code: &'a [Option<Bytecode>],
    unit: UnitId,
    steps: usize,
    reversed: Vec<Instruction>,
    /// The target that was emitted for each state.
    by_state: HashMap<AbstractState, u32>,
    /// The target that was emitted for each copy.
    by_copy: HashMap<InstructionCopy, u32>,
    registers: usize,
}

/// Returns the fused code of a goal, or `None` if it cannot be fused. The unit must not be the
/// global one, because other instances read the global instance's marks.
pub(crate) fn fuse(code: &[Option<Bytecode>], goal: GoalId, unit: UnitId) -> Option<Bytecode> {
    let mut fuser = Fuser {
        code,
        unit,
        steps: 0,
        reversed: Vec::new(),
        by_state: HashMap::default(),
        by_copy: HashMap::default(),
        registers: 0,
    };
    let start = AbstractState {
        goal,
        at: 0,
        agenda: BTreeSet::new(),
        marks: BTreeSet::new(),
        flags: BTreeSet::new(),
        values: BTreeMap::new(),
    };
    let first = fuser.emit(start).ok()?;
    fuser.reversed.push(Instruction { op: Op::Jump, next: first, otherwise: first });
    Some(peephole::optimise(Bytecode::from_reversed(fuser.reversed, fuser.registers, 0)))
}

impl AbstractState {
    /// The state after an instruction has run and has not failed.
    fn after_success(&self, instruction: &Instruction) -> AbstractState {
        let mut state = AbstractState { at: instruction.next, ..self.clone() };
        if let Op::Same(Operand::Attribute(slot), Operand::Constant(value))
        | Op::Store(slot, Operand::Constant(value)) = &instruction.op
        {
            state.values.insert(*slot, value.clone());
        } else if let Op::Store(slot, _) = &instruction.op {
            state.values.remove(slot);
        }
        state
    }
}

impl<'a> Fuser<'a> {
    /// Emits all the code that follows from a state, and returns the target where it begins.
    fn emit(&mut self, mut state: AbstractState) -> Result<u32, NotCompilable> {
        let Some(instruction) = self.skip_known(&mut state)? else { return Ok(END) };
        if let Some(target) = self.by_state.get(&state) {
            return Ok(*target);
        }
        let succeeded = state.after_success(instruction);
        let next = with_stack_growth(|| self.emit(succeeded))?;
        let is_test = instruction.op.is_test();
        let otherwise = if is_test {
            self.emit(AbstractState { at: instruction.otherwise, ..state.clone() })?
        } else {
            next
        };
        let target = if is_test && next == otherwise {
            next
        } else {
            let copy = InstructionCopy { goal: state.goal, at: state.at, next, otherwise };
            *self.by_copy.entry(copy).or_insert_with(|| {
                self.reversed.push(Instruction { op: instruction.op.clone(), next, otherwise });
                self.reversed.len() as u32
            })
        };
        self.by_state.insert(state, target);
        Ok(target)
    }

    /// Runs instructions at load time, and returns the first one that must be left to run time.
    /// Returns `None` when the goal and all its stages have ended.
    fn skip_known(
        &mut self,
        state: &mut AbstractState,
    ) -> Result<Option<&'a Instruction>, NotCompilable> {
        loop {
            self.steps += 1;
            if self.steps >= MAX_STEPS {
                return Err(NotCompilable);
            }
            let code = self.code[state.goal.index()].as_ref().ok_or(NotCompilable)?;
            self.registers = self.registers.max(code.registers);
            let Some(instruction) = code.instructions.get(state.at as usize) else {
                let Some(stage) = state.agenda.pop_first() else { return Ok(None) };
                state.goal = stage;
                state.at = 0;
                state.flags.clear();
                continue;
            };
            let passes = match &instruction.op {
                Op::IsSet(flag) => state.flags.contains(flag),
                Op::Test(RuntimeTest::Marked(mark)) => state.marks.contains(mark),
                Op::Same(Operand::Attribute(slot), Operand::Constant(constant))
                    if let Some(value) = state.values.get(slot) =>
                {
                    value == constant
                }
                Op::Set(flag) => {
                    state.flags.insert(*flag);
                    true
                }
                Op::Effect(Effect::Mark(mark)) => {
                    state.marks.insert(*mark);
                    true
                }
                Op::Effect(Effect::Later { stage, unit }) => {
                    if *unit != self.unit {
                        return Err(NotCompilable);
                    }
                    state.agenda.insert(*stage);
                    true
                }
                Op::Jump
                | Op::Same(..)
                | Op::Compare(..)
                | Op::Test(_)
                | Op::Load(..)
                | Op::Compute(..)
                | Op::Evaluate(..)
                | Op::Feed(..)
                | Op::Show(_)
                | Op::Store(..)
                | Op::Evidence(_)
                | Op::Effect(_) => return Ok(Some(instruction)),
            };
            state.at = if passes { instruction.next } else { instruction.otherwise };
        }
    }
}
