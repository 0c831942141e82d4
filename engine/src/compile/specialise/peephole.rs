//! Shortens freshly specialised code. The specialiser notes each success in a flag and tests it
//! later; most of those tests have a known outcome on the way that leads to them.

use std::collections::BTreeMap;

use super::code::{Code, Node, Op, Operand};

/// The flags that may be set on the way to a node: `true` if certainly. The rest are clear.
type Flags = BTreeMap<usize, bool>;

pub(super) fn tidy(mut code: Code) -> Code {
    let reached = skip_known_tests(&mut code);
    drop_unused(code, &reached)
}

/// Leads each edge past the tests whose outcome it knows. Returns which nodes are still reached.
fn skip_known_tests(code: &mut Code) -> Vec<bool> {
    let mut last_test = vec![0; code.flags];
    for (at, node) in code.nodes.iter().enumerate() {
        if let Op::IsSet(flag) = node.op {
            last_test[flag] = at;
        }
    }
    let mut arriving: Vec<Option<Flags>> = vec![None; code.nodes.len() + 1];
    arriving[0] = Some(Flags::new());
    let mut reached = vec![false; code.nodes.len()];
    for at in 0..code.nodes.len() {
        let Some(mut flags) = arriving[at].take() else { continue };
        reached[at] = true;
        flags.retain(|flag, _| last_test[*flag] >= at);
        let mut on_failure = flags.clone();
        if let Op::Set(flag) | Op::IsSet(flag) = code.nodes[at].op {
            flags.insert(flag, true);
            on_failure.remove(&flag);
        }
        let mut follow = |nodes: &[Node], target, flags: Flags| {
            let target = first_unknown(nodes, target, &flags);
            let slot = &mut arriving[target as usize];
            *slot = Some(slot.take().map_or_else(|| flags.clone(), |other| merged(&flags, &other)));
            target
        };
        let node = &code.nodes[at];
        let next = follow(&code.nodes, node.next, flags);
        let otherwise =
            if node.op.is_test() { follow(&code.nodes, node.otherwise, on_failure) } else { next };
        (code.nodes[at].next, code.nodes[at].otherwise) = (next, otherwise);
    }
    reached
}

fn first_unknown(nodes: &[Node], mut at: u32, flags: &Flags) -> u32 {
    while let Some(node) = nodes.get(at as usize) {
        at = match node.op {
            Op::Pass => node.next,
            Op::IsSet(flag) if flags.get(&flag) == Some(&true) => node.next,
            Op::IsSet(flag) if !flags.contains_key(&flag) => node.otherwise,
            _ => break,
        };
    }
    at
}

fn merged(a: &Flags, b: &Flags) -> Flags {
    let certain = |flag| a.get(flag) == Some(&true) && b.get(flag) == Some(&true);
    a.keys().chain(b.keys()).map(|flag| (*flag, certain(flag))).collect()
}

/// Works backwards, so that a value's readers are seen before the node that makes it.
fn drop_unused(code: Code, reached: &[bool]) -> Code {
    let (mut flag_is_read, mut register_is_read) =
        (vec![false; code.flags], vec![false; code.registers]);
    // For each old node, the kept node that stands for it, counted back from the end.
    let mut from_end = vec![0; code.nodes.len() + 1];
    let mut kept = Vec::new();
    for (at, Node { op, next, otherwise }) in
        code.nodes.into_iter().enumerate().rev().filter(|(at, _)| reached[*at])
    {
        let (next, otherwise) = (from_end[next as usize], from_end[otherwise as usize]);
        let is_needed = match op {
            Op::Pass => false,
            Op::Set(flag) => flag_is_read[flag],
            Op::Load(register, _) | Op::Compute(register, ..) => register_is_read[register],
            _ => !op.is_test() || next != otherwise,
        };
        if !is_needed {
            from_end[at] = next;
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
        kept.push(Node { op, next, otherwise });
        from_end[at] = kept.len() as u32;
    }
    let used = |is_read: &[bool]| is_read.iter().rposition(|read| *read).map_or(0, |last| last + 1);
    Code::from_backwards(kept, used(&register_is_read), used(&flag_is_read))
}
