//! Joins a goal's code to that of the stages it wakes, for when it has an instance to itself.
//!
//! Then no mark is set and no stage is waiting at the start. So marks, flags and the agenda can be
//! followed now, along each way through the code, and so can the values that have been stored or
//! tested on that way. What remains is often a fifth as long to run.

use std::collections::{BTreeMap, BTreeSet};

use foldhash::HashMap;
use knomes_rules::{Term, UnitId};

use super::code::{Code, Node, Op, Operand};
use super::{GiveUp, peephole};
use crate::compile::{Effect, GoalId, RuntimeTest, Slot};
use crate::solve::with_stack_growth;

/// The ways multiply with each stage that does not depend on the others.
const MAX_STEPS: usize = 4_000;

/// A node of some task's code, with all that is known on one way to it.
#[derive(Clone, PartialEq, Eq, Hash)]
struct AbstractState {
    task: GoalId,
    at: u32,
    agenda: BTreeSet<GoalId>,
    marks: BTreeSet<usize>,
    flags: BTreeSet<usize>,
    values: BTreeMap<Slot, Term>,
}

/// Nodes are written last first, and numbered back from the end, which is 0.
struct Fuser<'a> {
    /// By task.
    parts: &'a [Option<Code>],
    unit: UnitId,
    steps: usize,
    backwards: Vec<Node>,
    by_place: HashMap<AbstractState, u32>,
    /// By the node that it copies, and its two edges.
    by_origin: HashMap<(GoalId, u32, u32, u32), u32>,
    registers: usize,
}

/// The unit must not be the global one, whose marks other instances go on to read.
pub(crate) fn fuse(parts: &[Option<Code>], task: GoalId, unit: UnitId) -> Option<Code> {
    let mut fuser = Fuser {
        parts,
        unit,
        steps: 0,
        backwards: Vec::new(),
        by_place: HashMap::default(),
        by_origin: HashMap::default(),
        registers: 0,
    };
    let start = AbstractState {
        task,
        at: 0,
        agenda: BTreeSet::new(),
        marks: BTreeSet::new(),
        flags: BTreeSet::new(),
        values: BTreeMap::new(),
    };
    let first = fuser.write(start).ok()?;
    fuser.backwards.push(Node { op: Op::Pass, next: first, otherwise: first });
    Some(peephole::tidy(Code::from_backwards(fuser.backwards, fuser.registers, 0)))
}

impl<'a> Fuser<'a> {
    fn write(&mut self, mut place: AbstractState) -> Result<u32, GiveUp> {
        let Some(node) = self.skip_what_is_known(&mut place)? else { return Ok(0) };
        if let Some(written) = self.by_place.get(&place) {
            return Ok(*written);
        }
        let mut passed = AbstractState { at: node.next, ..place.clone() };
        match &node.op {
            Op::Same(Operand::Attribute(slot), Operand::Constant(value))
            | Op::Store(slot, Operand::Constant(value)) => {
                passed.values.insert(*slot, value.clone());
            }
            Op::Store(slot, _) => drop(passed.values.remove(slot)),
            _ => {}
        }
        let next = with_stack_growth(|| self.write(passed))?;
        let otherwise = match node.op.is_test() {
            true => self.write(AbstractState { at: node.otherwise, ..place.clone() })?,
            false => next,
        };
        let written = match node.op.is_test() && next == otherwise {
            true => next,
            false => *self.by_origin.entry((place.task, place.at, next, otherwise)).or_insert_with(
                || {
                    self.backwards.push(Node { op: node.op.clone(), next, otherwise });
                    self.backwards.len() as u32
                },
            ),
        };
        self.by_place.insert(place, written);
        Ok(written)
    }

    /// Moves on to the next node that run time must see, if there is one.
    fn skip_what_is_known(
        &mut self,
        place: &mut AbstractState,
    ) -> Result<Option<&'a Node>, GiveUp> {
        loop {
            self.steps += 1;
            let code = self.parts[place.task.index()].as_ref();
            let code = code.filter(|_| self.steps < MAX_STEPS).ok_or(GiveUp)?;
            self.registers = self.registers.max(code.registers);
            let Some(node) = code.nodes.get(place.at as usize) else {
                let Some(stage) = place.agenda.pop_first() else { return Ok(None) };
                (place.task, place.at, place.flags) = (stage, 0, BTreeSet::new());
                continue;
            };
            // Only a test has two edges that differ.
            let passes = match &node.op {
                Op::IsSet(flag) => place.flags.contains(flag),
                Op::Set(flag) => place.flags.insert(*flag),
                Op::Ask(RuntimeTest::Marked(mark)) => place.marks.contains(mark),
                Op::Effect(Effect::Mark(mark)) => place.marks.insert(*mark),
                Op::Effect(Effect::Later { unit, .. }) if *unit != self.unit => return Err(GiveUp),
                Op::Effect(Effect::Later { stage, .. }) => place.agenda.insert(*stage),
                Op::Same(Operand::Attribute(slot), Operand::Constant(constant))
                    if let Some(value) = place.values.get(slot) =>
                {
                    value == constant
                }
                _ => return Ok(Some(node)),
            };
            place.at = if passes { node.next } else { node.otherwise };
        }
    }
}
