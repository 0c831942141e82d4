//! Finds how much of a program's work can be divided among the partitions of a cluster.

use foldhash::HashSet;
use knomes_rules::{Action, Goal, PredicateId, Program, Term};

use super::Rulebook;

/// How much of a program's work can be divided among partitions.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Partitionability {
    /// Both the instances and the user's clauses are divided.
    All,
    /// This predicate may touch several vertices, so all clauses run on the first partition.
    InstancesOnly(PredicateId),
    /// This predicate may touch several vertices, and clauses also read instances. So the clauses
    /// and the instances are all on the first partition.
    Nothing(PredicateId),
}

impl Rulebook {
    /// Finds how much of these rules' work can be divided among partitions.
    pub fn partitionability(&self) -> Partitionability {
        let reachable = reachable_from_triggers(&self.program);
        let Some(&cross_shard) = reachable.iter().find(|id| self.locality.is_everywhere(**id))
        else {
            return Partitionability::All;
        };
        if reachable.iter().any(|id| self.program.user.view(*id).is_some()) {
            Partitionability::Nothing(cross_shard)
        } else {
            Partitionability::InstancesOnly(cross_shard)
        }
    }

    /// The names in the `raise/3` and `clear/1` goals that a message can cause to run.
    pub(crate) fn reachable_alert_names(&self) -> HashSet<&Term> {
        let mut names = HashSet::default();
        for id in reachable_from_triggers(&self.program) {
            self.program.user.predicates[id].each_goal(&mut |goal| names.extend(goal.alert_name()));
        }
        names
    }

    /// Whether partitions can change from `old` to these rules without moving any state.
    pub fn is_reload_compatible(&self, old: &Rulebook) -> bool {
        use Partitionability::{All, InstancesOnly, Nothing};
        match (old.partitionability(), self.partitionability()) {
            (All, All) | (InstancesOnly(_), InstancesOnly(_)) | (Nothing(_), Nothing(_)) => true,
            // The instances would move.
            (Nothing(_), All | InstancesOnly(_)) | (All | InstancesOnly(_), Nothing(_)) => false,
            // The state of the clauses would move, but clauses without triggers never run.
            (All, InstancesOnly(_)) | (InstancesOnly(_), All) => {
                old.program.tables().calls.is_empty() || self.program.tables().calls.is_empty()
            }
        }
    }
}

/// The user's predicates that a message can cause to run, in depth-first order.
fn reachable_from_triggers(program: &Program) -> Vec<PredicateId> {
    let logic = &program.user;
    let mut reachable = Vec::new();
    let mut is_visited = vec![false; logic.predicates.len()];
    let mut stack: Vec<PredicateId> =
        program.tables().calls.iter().rev().map(|trigger| trigger.predicate).collect();
    while let Some(id) = stack.pop() {
        if is_visited[id] {
            continue;
        }
        is_visited[id] = true;
        reachable.push(id);
        let predicate = &logic.predicates[id];
        if let Some(place) = predicate.place {
            stack.extend(&logic.nets[place.net]);
        }
        predicate.each_goal(&mut |goal| {
            if let Goal::Call { predicate, .. } = goal {
                stack.push(*predicate);
            } else if let Goal::Act(Action::After, args) = goal {
                stack.extend(args.last().and_then(|term| logic.predicate_of(term)));
            }
        });
    }
    reachable
}
