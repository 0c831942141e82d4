//! The peephole optimiser: jump threading and dead code elimination.
//!
//! The specialiser records each success in a flag, and tests that flag later. The outcome of most
//! of those tests is known on the path that leads to them.

use std::collections::BTreeMap;

use super::bytecode::{Bytecode, Instruction, Op, Operand};

#[derive(Clone, Copy, PartialEq)]
enum FlagState {
    Set,
    MaybeSet,
}

/// What is known of the flags on the paths to an instruction. A flag that is absent is clear.
type KnownFlags = BTreeMap<usize, FlagState>;

pub(super) fn optimise(mut code: Bytecode) -> Bytecode {
    let is_reachable = thread_jumps(&mut code);
    remove_dead_code(code, &is_reachable)
}

/// Moves each target past the tests whose outcome is known there. Returns which instructions can
/// still be reached.
fn thread_jumps(code: &mut Bytecode) -> Vec<bool> {
    let instructions = &mut code.instructions;
    let mut last_test = vec![0; code.flags];
    for (at, instruction) in instructions.iter().enumerate() {
        if let Op::IsSet(flag) = instruction.op {
            last_test[flag] = at;
        }
    }
    let mut flags_on_entry: Vec<Option<KnownFlags>> = vec![None; instructions.len() + 1];
    flags_on_entry[0] = Some(KnownFlags::new());
    let mut is_reachable = vec![false; instructions.len()];
    for at in 0..instructions.len() {
        let Some(mut on_success) = flags_on_entry[at].take() else { continue };
        is_reachable[at] = true;
        // Flags that are never tested again are dropped, to keep the maps small.
        on_success.retain(|flag, _| last_test[*flag] >= at);
        let mut on_failure = on_success.clone();
        let instruction = &instructions[at];
        if let Op::Set(flag) | Op::IsSet(flag) = instruction.op {
            on_success.insert(flag, FlagState::Set);
            on_failure.remove(&flag);
        }
        let mut thread = |target: u32, flags: KnownFlags| {
            let target = skip_known_tests(instructions, target, &flags);
            let on_entry = &mut flags_on_entry[target as usize];
            *on_entry = Some(match on_entry.take() {
                Some(other) => merge(&flags, &other),
                None => flags,
            });
            target
        };
        let next = thread(instruction.next, on_success);
        let otherwise =
            if instruction.op.is_test() { thread(instruction.otherwise, on_failure) } else { next };
        instructions[at].next = next;
        instructions[at].otherwise = otherwise;
    }
    is_reachable
}

/// Follows jumps and tests of known flags from `at`, and returns the first other instruction.
fn skip_known_tests(instructions: &[Instruction], mut at: u32, flags: &KnownFlags) -> u32 {
    while let Some(instruction) = instructions.get(at as usize) {
        if let Op::Jump = instruction.op {
            at = instruction.next;
        } else if let Op::IsSet(flag) = instruction.op {
            at = match flags.get(&flag) {
                Some(FlagState::Set) => instruction.next,
                Some(FlagState::MaybeSet) => break,
                None => instruction.otherwise,
            };
        } else {
            break;
        }
    }
    at
}

/// What is known where two paths join.
fn merge(a: &KnownFlags, b: &KnownFlags) -> KnownFlags {
    let mut merged = KnownFlags::new();
    for flag in a.keys().chain(b.keys()) {
        let is_set_on_both =
            a.get(flag) == Some(&FlagState::Set) && b.get(flag) == Some(&FlagState::Set);
        merged.insert(*flag, if is_set_on_both { FlagState::Set } else { FlagState::MaybeSet });
    }
    merged
}

/// Works backwards, so that the readers of a value are seen before the instruction that makes it.
fn remove_dead_code(code: Bytecode, is_reachable: &[bool]) -> Bytecode {
    let mut flag_is_read = vec![false; code.flags];
    let mut register_is_read = vec![false; code.registers];
    // For each old instruction, the one that replaces it as a target, counted back from the end.
    let mut new_target = vec![0; code.instructions.len() + 1];
    let mut kept = Vec::new();
    for (at, instruction) in code.instructions.into_iter().enumerate().rev() {
        if !is_reachable[at] {
            continue;
        }
        let op = instruction.op;
        let next = new_target[instruction.next as usize];
        let otherwise = new_target[instruction.otherwise as usize];
        let is_needed = match op {
            Op::Jump => false,
            Op::Set(flag) => flag_is_read[flag],
            Op::Load(register, _) | Op::Compute(register, ..) | Op::Evaluate(register, _) => {
                register_is_read[register]
            }
            Op::Same(..) | Op::Compare(..) | Op::Test(_) | Op::IsSet(_) => next != otherwise,
            Op::Store(..) | Op::Feed(..) | Op::Show(_) | Op::Evidence(_) | Op::Effect(_) => true,
        };
        if !is_needed {
            new_target[at] = next;
            continue;
        }
        if let Op::IsSet(flag) = op {
            flag_is_read[flag] = true;
        }
        for operand in op.operands() {
            if let Operand::Register(register) = operand {
                register_is_read[*register] = true;
            }
        }
        kept.push(Instruction { op, next, otherwise });
        new_target[at] = kept.len() as u32;
    }
    Bytecode::from_reversed(kept, count_needed(&register_is_read), count_needed(&flag_is_read))
}

/// How many registers or flags there must be to include the last one that is read.
fn count_needed(is_read: &[bool]) -> usize {
    is_read.iter().rposition(|is_read| *is_read).map_or(0, |last| last + 1)
}
