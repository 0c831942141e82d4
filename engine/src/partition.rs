//! One engine's work, spread over machines.
//!
//! A partition is a shard in a process of its own. Each is given every batch, as shards are, and
//! reports its [`Yield`]. An engine that owns no instance merges those into the one order.

use std::sync::Arc;

use knomes_rules::{Action, Goal, PredicateId};
use serde::{Deserialize, Serialize};

use crate::alert::{Alert, Turn};
use crate::batch::Batch;
use crate::clauses::Diary;
use crate::fault::Fault;
use crate::rulebook::{Reload, Rulebook};
use crate::saved::Saved;
use crate::shard::{Crew, Report, Seat, Shard};
use crate::survey::{Question, Survey};
use crate::time::Time;

/// How far some rules can be spread over partitions.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Spread {
    All,
    /// This goal may touch several vertices, so all clauses run on the first partition.
    InstancesOnly(PredicateId),
    /// And clauses read instances, so those are on the first partition too.
    Nothing(PredicateId),
}

impl Rulebook {
    pub fn spread(&self) -> Spread {
        let (program, logic) = (self.program(), &self.program().user);
        let mut pending = Vec::from_iter(program.triggers.iter().rev().map(|it| it.predicate));
        let (mut is_seen, mut crossing, mut reads_instances) =
            (vec![false; logic.predicates.len()], None, false);
        while let Some(id) = pending.pop() {
            if std::mem::replace(&mut is_seen[id], true) {
                continue;
            }
            let predicate = &logic.predicates[id];
            crossing = crossing.or(self.homes.is_everywhere(id).then_some(id));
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
            None => Spread::All,
            Some(goal) if reads_instances => Spread::Nothing(goal),
            Some(goal) => Spread::InstancesOnly(goal),
        }
    }

    /// Whether partitions can change to these rules with all their state staying where it is.
    pub fn can_succeed(&self, old: &Rulebook) -> bool {
        let has_clauses = |rules: &Rulebook| !rules.program().triggers.is_empty();
        match (old.spread(), self.spread()) {
            (Spread::Nothing(_), Spread::Nothing(_)) => true,
            (Spread::Nothing(_), _) | (_, Spread::Nothing(_)) => false,
            (Spread::All, Spread::All) | (Spread::InstancesOnly(_), Spread::InstancesOnly(_)) => {
                true
            }
            _ => !has_clauses(old) || !has_clauses(self),
        }
    }
}

/// What one partition found in one batch or reload. Part of a stored format.
#[derive(Default, Serialize, Deserialize)]
pub struct Yield {
    pub(crate) alerts: Vec<(Turn, Alert)>,
    pub(crate) next_due: Time,
    pub(crate) instances: usize,
}

pub struct Partition {
    seat: Seat,
    rulebook: Arc<Rulebook>,
    shard: [Shard; 1],
    shared_diary: Diary,
}

impl Partition {
    /// `max_instances` is for all the partitions together.
    pub fn new(
        rulebook: Arc<Rulebook>,
        index: usize,
        of: usize,
        max_instances: usize,
    ) -> Partition {
        let seat = Seat { index, of, max_instances: max_instances.div_ceil(of) };
        let shard = match rulebook.spread() {
            Spread::Nothing(_) => Shard::new(&rulebook, Seat { index, of: 1, max_instances }),
            _ => Shard::new(&rulebook, seat),
        };
        let mut partition =
            Partition { seat, rulebook, shard: [shard], shared_diary: Diary::default() };
        partition.seat_clauses();
        partition
    }

    /// Of a single seat, only the first partition owns anything.
    fn seat_clauses(&mut self) {
        let of = if self.rulebook.spread() == Spread::All { self.seat.of } else { 1 };
        self.shard[0].clause_seat = Seat { of, ..self.seat };
    }

    fn crew(&mut self) -> Crew<'_> {
        let shared_diary = (self.seat.index == 0).then_some(&mut self.shared_diary);
        Crew { shards: &mut self.shard, shared_diary }
    }

    pub fn rulebook(&self) -> &Arc<Rulebook> {
        &self.rulebook
    }

    pub fn run(&mut self, batch: &Batch, faults: &mut Vec<Fault>) -> Yield {
        let rulebook = self.rulebook.clone();
        let report = self.crew().run(&rulebook, batch);
        self.harvest(report, faults)
    }

    /// The new rules must be able to succeed the old.
    pub fn reload(&mut self, new: Arc<Rulebook>, faults: &mut Vec<Fault>) -> Yield {
        let old = std::mem::replace(&mut self.rulebook, new.clone());
        self.seat_clauses();
        let report = self.crew().reload(Reload { old: &old, new: &new });
        self.harvest(report, faults)
    }

    fn harvest(&self, report: Report, faults: &mut Vec<Fault>) -> Yield {
        let with_turn = |(turn, finding): (Turn, Result<Alert, Fault>)| {
            Some((turn, finding.map_err(|it| faults.push(it)).ok()?))
        };
        Yield {
            alerts: report.findings.into_iter().filter_map(with_turn).collect(),
            next_due: report.next_due.min(self.shared_diary.next_due()),
            instances: report.instances,
        }
    }

    pub fn save(&mut self) -> Saved {
        let rulebook = self.rulebook.clone();
        Saved::take(&rulebook, &self.crew(), Default::default(), Default::default())
    }

    /// Into a new partition with the same rules and the same place.
    pub fn restore(&mut self, saved: Saved) {
        let rulebook = self.rulebook.clone();
        saved.put(&rulebook, &mut self.crew());
    }

    pub fn survey(&mut self, question: &Question) -> Survey {
        let rulebook = self.rulebook.clone();
        Survey::take(&rulebook, question, &mut self.crew())
    }
}
