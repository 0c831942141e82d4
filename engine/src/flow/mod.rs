//! Runs a plan: rows of bindings flow between shards as messages, and answers stream out.
//!
//! A shard with nothing to do sends an end-of-stream message with its counts of packets sent and
//! received. When the counts agree for every shard, no packet is under way (Mattern's vector
//! counters). Then either some `not` or aggregate is complete, or the query is done.

mod drivers;
mod folds;
mod frame;
mod post;
mod rows;
mod search;
mod steps;
mod tables;
mod worker;

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};

use knomes_rules::Term;
use rows::Rows;
use worker::Worker;

use crate::fault::Fault;
use crate::graph::{Placement, Terms};
use crate::plan::{Plan, StepId};
use crate::query::{Limits, Sink};

/// How many rows may wait for one step, for each shard.
const MAX_BACKLOG_ROWS: usize = 4 * worker::SLICE_ROWS;

enum Message {
    Rows(StepId, Rows),
    Order(Order),
    Stop,
    EndOfStream(usize, Report),
    Failed(StepId, Fault),
}

/// From the asker to every shard.
#[derive(Clone, Copy)]
enum Order {
    /// The folds of this stratum are complete.
    Seal(usize),
    /// Every shard knows that, so their rows may go on.
    Release,
}

struct Report {
    /// By shard.
    sent: Vec<u64>,
    received: u64,
    /// The lowest stratum that has rows waiting.
    lowest_waiting: Option<usize>,
}

/// The messages that reached one step.
#[derive(Clone, Copy, Default)]
pub(crate) struct Tally {
    pub rows: u64,
    /// Those that came from another shard.
    pub crossed: u64,
}

/// What the shards have in common: the plan, and the counters that bound it.
struct Shared<'a> {
    plan: &'a Plan,
    placement: &'a Placement,
    terms: &'a Terms<'a>,
    limits: Limits,
    /// By step.
    targets: Vec<Vec<StepId>>,
    backlog: Vec<AtomicUsize>,
    steps: AtomicU64,
    bytes: AtomicUsize,
    is_over: AtomicBool,
}

impl Shared<'_> {
    fn has_room(&self, step: StepId) -> bool {
        self.backlog[step].load(Relaxed) < MAX_BACKLOG_ROWS * self.placement.shards
    }
}

/// Takes the answers, and tells when the query is done.
struct Asker<'a> {
    shared: &'a Shared<'a>,
    sink: Sink<'a>,
    reports: Vec<Option<Report>>,
    /// How many messages each shard has had from here.
    orders: u64,
    has_sealed: bool,
    is_satisfied: bool,
    failure: Option<(StepId, Fault)>,
}

impl Asker<'_> {
    fn receive(&mut self, message: Message) -> Option<Order> {
        match message {
            _ if self.is_satisfied => {}
            Message::Rows(step, rows) => self.answer(step, &rows),
            Message::Failed(step, fault) => {
                self.failure = self.failure.take().or(Some((step, fault)))
            }
            Message::EndOfStream(shard, report) => {
                self.reports[shard] = Some(report);
                return self.next_order().inspect(|_| self.orders += 1);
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

    fn next_order(&mut self) -> Option<Order> {
        let reports: Vec<&Report> =
            self.reports.iter().map(Option::as_ref).collect::<Option<_>>()?;
        let sent_to = |shard: usize| {
            self.orders + reports.iter().map(|report| report.sent[shard]).sum::<u64>()
        };
        if reports.iter().enumerate().any(|(shard, report)| report.received != sent_to(shard)) {
            return None;
        }
        if std::mem::take(&mut self.has_sealed) {
            return Some(Order::Release);
        }
        let lowest = reports.iter().filter_map(|report| report.lowest_waiting).min();
        self.has_sealed = lowest.is_some();
        self.shared.is_over.fetch_or(lowest.is_none(), Relaxed);
        lowest.map(Order::Seal)
    }
}

pub(crate) struct Outcome {
    /// By step.
    pub tallies: Vec<Tally>,
    /// The products that outgrew their budget.
    pub sequential_products: usize,
    pub failure: Option<(StepId, Fault)>,
}

/// With a seed, one thread plays all shards and delivers their messages in a random order.
pub(crate) fn run(
    plan: &Plan,
    (placement, terms): (&Placement, &Terms<'_>),
    limits: Limits,
    shuffle: Option<u64>,
    sink: Sink<'_>,
) -> Result<Outcome, Fault> {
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
    let reports = (0..placement.shards).map(|_| None).collect();
    let mut asker = Asker {
        shared: &shared,
        sink: &mut |answer| sink(answer),
        reports,
        orders: 0,
        has_sealed: false,
        is_satisfied: false,
        failure: None,
    };
    let mut workers: Vec<Worker<'_>> =
        (0..placement.shards).map(|index| Worker::new(&shared, index)).collect();
    match shuffle {
        None if placement.shards > 1 => drivers::on_threads(&mut workers, &mut asker)?,
        seed => drivers::in_random_order(&mut workers, &mut asker, seed.unwrap_or_default()),
    }
    let tally = |step: StepId| Tally {
        rows: workers.iter().map(|worker| worker.tallies[step].rows).sum(),
        crossed: workers.iter().map(|worker| worker.tallies[step].crossed).sum(),
    };
    let went_sequential =
        |table: &usize| workers.iter().any(|worker| worker.tables[*table].is_sequential);
    Ok(Outcome {
        tallies: (0..plan.steps.len()).map(tally).collect(),
        sequential_products: (0..plan.tables.len()).filter(went_sequential).count(),
        failure: asker.failure,
    })
}
