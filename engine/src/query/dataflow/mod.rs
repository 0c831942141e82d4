//! Runs a plan: rows of bindings flow between shards as messages, and answers stream out.
//!
//! A shard with nothing to do sends an end-of-stream message with its counts of packets sent and
//! received since the last. When the counts agree for every shard, no packet is under way (Mattern's vector
//! counters). Then either some `not` or aggregate is complete, or the query is done.

mod aggregate;
mod drivers;
mod exchange;
mod frame;
mod rows;
mod search;
mod steps;
mod tables;
mod worker;

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};

use foldhash::HashMap;
use knomes_rules::Term;
use rows::Rows;
pub(crate) use worker::Worker;

use crate::query::graph::{Placement, Terms};
use crate::query::plan::{Plan, StepId};
use crate::types::{EvalError, Limits, Sink};

/// How many rows may wait for one step, for each shard.
const MAX_BACKLOG_ROWS: usize = 4 * worker::SLICE_ROWS;

pub(crate) enum Message {
    Rows(StepId, Rows),
    Order(Order),
    Stop,
    EndOfStream(usize, Report),
    Failed(StepId, EvalError),
}

/// From the asker to every shard.
#[derive(Clone, Copy)]
pub(crate) enum Order {
    /// The folds of this stratum are complete.
    Seal(usize),
    /// Every shard knows that, so their rows may go on.
    Release,
}

pub(crate) struct Report {
    /// By shard.
    pub sent: HashMap<usize, i64>,
    received: i64,
    /// The lowest stratum that has rows waiting.
    lowest_waiting: Option<usize>,
}

/// The messages that reached one step.
#[derive(Clone, Copy, Default)]
pub(crate) struct StepCounts {
    pub rows: u64,
    /// Those that came from another shard.
    pub crossed: u64,
}

/// What the shards have in common: the plan, and the counters that bound it.
pub(crate) struct Shared<'a> {
    plan: &'a Plan,
    placement: &'a Placement,
    terms: &'a Terms<'a>,
    limits: Limits,
    /// By step.
    targets: Vec<Vec<StepId>>,
    backlog: Vec<AtomicUsize>,
    steps: AtomicU64,
    bytes: AtomicUsize,
    pub is_over: AtomicBool,
}

impl Shared<'_> {
    fn has_room(&self, step: StepId) -> bool {
        self.backlog[step].load(Relaxed) < MAX_BACKLOG_ROWS * self.placement.shards
    }
}

/// Takes the answers, and tells when the query is done.
pub(crate) struct Coordinator<'a> {
    shared: &'a Shared<'a>,
    sink: Sink<'a>,
    /// By shard: the messages sent to it, less those that it has said it received. Each begins at
    /// one, which the shard's first report settles.
    unsettled: Vec<i64>,
    /// How many of those are not zero.
    shards_unsettled: usize,
    /// By shard, from its last report.
    lowest_waiting: Vec<Option<usize>>,
    has_sealed: bool,
    is_satisfied: bool,
    failure: Option<(StepId, EvalError)>,
}

impl Coordinator<'_> {
    pub(crate) fn receive(&mut self, message: Message) -> Option<Order> {
        match message {
            _ if self.is_satisfied => {}
            Message::Rows(step, rows) => self.answer(step, &rows),
            Message::Failed(step, fault) => {
                self.failure = self.failure.take().or(Some((step, fault)))
            }
            Message::EndOfStream(shard, report) => {
                report.sent.into_iter().for_each(|(to, count)| self.book(to, count));
                self.book(shard, -report.received);
                self.lowest_waiting[shard] = report.lowest_waiting;
                let order = self.next_order()?;
                (0..self.unsettled.len()).for_each(|shard| self.book(shard, 1));
                return Some(order);
            }
            Message::Order(_) | Message::Stop => {}
        }
        None
    }

    fn answer(&mut self, step: StepId, rows: &Rows) {
        let (width, mut answer) = (self.shared.plan.steps[step].inputs.len(), Vec::<Term>::new());
        self.is_satisfied = (0..rows.len).any(|index| {
            answer.clear();
            answer.extend(rows.row(index, width).iter().map(|cell| self.shared.terms.term(*cell)));
            // A plain yes needs no second proof.
            (self.sink)(&answer).is_break() || width == 0
        });
        self.shared.is_over.fetch_or(self.is_satisfied, Relaxed);
        self.shared.backlog[step].fetch_sub(rows.len, Relaxed);
    }

    fn book(&mut self, shard: usize, messages: i64) {
        self.shards_unsettled -= usize::from(self.unsettled[shard] != 0);
        self.unsettled[shard] += messages;
        self.shards_unsettled += usize::from(self.unsettled[shard] != 0);
    }

    fn next_order(&mut self) -> Option<Order> {
        if self.shards_unsettled > 0 {
            return None;
        }
        if std::mem::take(&mut self.has_sealed) {
            return Some(Order::Release);
        }
        let lowest = self.lowest_waiting.iter().flatten().copied().min();
        self.has_sealed = lowest.is_some();
        self.shared.is_over.fetch_or(lowest.is_none(), Relaxed);
        lowest.map(Order::Seal)
    }
}

pub(crate) struct Outcome {
    /// By step.
    pub tallies: Vec<StepCounts>,
    /// The products that outgrew their budget.
    pub sequential_products: usize,
    pub failure: Option<(StepId, EvalError)>,
}

/// With a seed, one thread plays all shards and delivers their messages in a random order.
pub(crate) fn run(
    plan: &Plan,
    graph: (&Placement, &Terms<'_>),
    limits: Limits,
    shuffle: Option<u64>,
    sink: Sink<'_>,
) -> Result<Outcome, EvalError> {
    let (driven, outcome) = drive(plan, graph, limits, sink, |workers, asker| match shuffle {
        None if workers.len() > 1 => drivers::on_threads(workers, asker),
        seed => {
            drivers::in_random_order(workers, asker, seed.unwrap_or_default());
            Ok(())
        }
    });
    driven.map(|()| outcome)
}

pub(crate) fn drive<T>(
    plan: &Plan,
    (placement, terms): (&Placement, &Terms<'_>),
    limits: Limits,
    sink: Sink<'_>,
    driver: impl FnOnce(&mut [Worker<'_>], &mut Coordinator<'_>) -> T,
) -> (T, Outcome) {
    let shared = Shared {
        plan,
        placement,
        terms,
        limits,
        targets: (0..plan.steps.len()).map(|step| plan.targets(step)).collect(),
        backlog: plan.steps.iter().map(|_| AtomicUsize::new(0)).collect(),
        steps: AtomicU64::new(0),
        bytes: AtomicUsize::new(0),
        is_over: AtomicBool::new(false),
    };
    let mut asker = Coordinator {
        shared: &shared,
        sink: &mut |answer| sink(answer),
        unsettled: vec![1; placement.shards],
        shards_unsettled: placement.shards,
        lowest_waiting: vec![None; placement.shards],
        has_sealed: false,
        is_satisfied: false,
        failure: None,
    };
    let mut workers: Vec<Worker<'_>> =
        (0..placement.shards).map(|index| Worker::new(&shared, index)).collect();
    let driven = driver(&mut workers, &mut asker);
    let tally = |step: StepId| StepCounts {
        rows: workers.iter().map(|worker| worker.tallies[step].rows).sum(),
        crossed: workers.iter().map(|worker| worker.tallies[step].crossed).sum(),
    };
    let went_sequential =
        |table: &usize| workers.iter().any(|worker| worker.tables[*table].is_sequential);
    let outcome = Outcome {
        tallies: (0..plan.steps.len()).map(tally).collect(),
        sequential_products: (0..plan.tables.len()).filter(went_sequential).count(),
        failure: asker.failure,
    };
    (driven, outcome)
}
