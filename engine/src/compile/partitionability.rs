//! How far a program's work can be divided among partitions.

use knomes_rules::{Action, Goal, PredicateId};

use super::Rulebook;

/// How far some rules can be spread over partitions.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Partitionability {
    All,
    /// This goal may touch several vertices, so all clauses run on the first partition.
    InstancesOnly(PredicateId),
    /// And clauses read instances, so those are on the first partition too.
    Nothing(PredicateId),
}

impl Rulebook {
    pub fn partitionability(&self) -> Partitionability {
        let (program, logic) = (self.program(), &self.program().user);
        let mut pending = Vec::from_iter(program.triggers.iter().rev().map(|it| it.predicate));
        let (mut is_seen, mut crossing, mut reads_instances) =
            (vec![false; logic.predicates.len()], None, false);
        while let Some(id) = pending.pop() {
            if std::mem::replace(&mut is_seen[id], true) {
                continue;
            }
            let predicate = &logic.predicates[id];
            crossing = crossing.or(self.locality.is_everywhere(id).then_some(id));
            reads_instances |= predicate.view.is_some();
            pending.extend(predicate.place.iter().flat_map(|place| &logic.nets[place.net]));
            predicate.each_goal(&mut |goal| match goal {
                Goal::Call { predicate, .. } => pending.push(*predicate),
                Goal::Act(Action::After, args) => {
                    pending.extend(args.last().and_then(|it| logic.predicate_of(it)))
                }
                _ => {}
            });
        }
        match crossing {
            None => Partitionability::All,
            Some(goal) if reads_instances => Partitionability::Nothing(goal),
            Some(goal) => Partitionability::InstancesOnly(goal),
        }
    }

    /// Whether partitions can change to these rules with all their state staying where it is.
    pub fn is_reload_compatible(&self, old: &Rulebook) -> bool {
        let has_clauses = |rules: &Rulebook| !rules.program().triggers.is_empty();
        match (old.partitionability(), self.partitionability()) {
            (Partitionability::Nothing(_), Partitionability::Nothing(_)) => true,
            (Partitionability::Nothing(_), _) | (_, Partitionability::Nothing(_)) => false,
            (Partitionability::All, Partitionability::All)
            | (Partitionability::InstancesOnly(_), Partitionability::InstancesOnly(_)) => true,
            _ => !has_clauses(old) || !has_clauses(self),
        }
    }
}
