//! One shard's part in a query: a state machine that takes messages and gives messages.
//!
//! A step runs only while the steps that it sends to have room, which bounds every queue. Every
//! cycle in a plan passes through a table, which takes rows without sending any, so some step can
//! always run.

use std::collections::VecDeque;
use std::sync::atomic::Ordering::Relaxed;

use foldhash::HashMap;

use super::aggregate::{FoldState, Parked};
use super::exchange::Exchange;
use super::frame::Frame;
use super::rows::{RowSet, Rows};
use super::tables::{TableState, Waiting};
use super::{Message, Order, Report, Shared, StepCounts};
use crate::query::graph::Cell;
use crate::query::plan::{Formula, Op, StepId};
use crate::types::{EvalError, EvalErrorKind};

/// A step gives way to the others once it has made this many rows.
pub(super) const SLICE_ROWS: usize = 2048;

/// What a turn of a step, and each of its rows, counts as against the limit on steps. A recursion
/// that computes one new number at a time is all turns, and must not take minutes to reach it.
fn weights(op: &Op) -> (usize, usize) {
    match op {
        Op::Is(..) => (2_500, 10),
        Op::Compare(_, Formula::Apply(..), _) | Op::Compare(_, _, Formula::Apply(..)) => (50, 10),
        _ => (50, 1),
    }
}

pub(super) enum State {
    None,
    /// `passed` of them have been given to the clauses, if the step is an `Enter`.
    Seen {
        rows: RowSet,
        passed: usize,
    },
    Waiting(Waiting),
    Parked(Parked),
}

#[derive(Default)]
struct Inbox {
    packets: VecDeque<Rows>,
    /// In the first packet: the row to take next, and where to go on within it.
    row: usize,
    from: usize,
}

pub(crate) struct Worker<'a> {
    pub shared: &'a Shared<'a>,
    pub index: usize,
    pub(super) frame: Frame<'a>,
    pub(super) post: Exchange<'a>,
    /// For a row that is being put together.
    pub row: Vec<Cell>,
    /// Work done in this slice.
    pub effort: usize,
    pub(super) states: Vec<State>,
    pub(super) tables: Vec<TableState>,
    pub(super) folds: Vec<FoldState>,
    inboxes: Vec<Inbox>,
    /// By step: the memory that has been counted for it.
    bytes: Vec<usize>,
    pub tallies: Vec<StepCounts>,
    /// Messages to other shards, or to the asker, for whoever drives this to take.
    pub outbox: Vec<(Option<usize>, Message)>,
    /// Since the last report. The start counts as a message.
    sent: HashMap<usize, i64>,
    received: i64,
    /// It has had work since its last report.
    pub has_news: bool,
    pub rows_worked: usize,
    /// If they are wanted: the rows that came to each vertex.
    pub visits: Option<HashMap<Cell, u64>>,
}

impl<'a> Worker<'a> {
    pub(super) fn new(shared: &'a Shared<'a>, index: usize) -> Self {
        let plan = shared.plan;
        let state = |op: &Op| match op {
            Op::Distinct | Op::Enter(_) => State::Seen { rows: RowSet::default(), passed: 0 },
            Op::Await(_) => State::Waiting(Waiting::default()),
            Op::Park { .. } => State::Parked(Parked::default()),
            _ => State::None,
        };
        let mut worker = Worker {
            shared,
            index,
            frame: Frame { cells: vec![Cell::default(); plan.frame_size], terms: shared.terms },
            post: Exchange::new(plan, shared.placement, index),
            row: Vec::new(),
            effort: 0,
            states: plan.steps.iter().map(|step| state(&step.op)).collect(),
            tables: plan.tables.iter().map(|_| TableState::default()).collect(),
            folds: plan.folds.iter().map(|_| FoldState::default()).collect(),
            inboxes: plan.steps.iter().map(|_| Inbox::default()).collect(),
            bytes: vec![0; plan.steps.len()],
            tallies: vec![StepCounts::default(); plan.steps.len()],
            outbox: Vec::new(),
            sent: HashMap::default(),
            received: 1,
            rows_worked: 0,
            visits: None,
            has_news: true,
        };
        if index == 0 {
            worker.post.send_row(plan.start, &[]);
            worker.dispatch();
        }
        worker
    }

    pub(crate) fn receive(&mut self, message: Message) {
        self.received += 1;
        self.has_news = true;
        match message {
            Message::Rows(step, rows) => self.inboxes[step].packets.push_back(rows),
            Message::Order(order) => self.obey(order),
            Message::EndOfStream(..) | Message::Failed(..) | Message::Stop => {}
        }
    }

    fn obey(&mut self, order: Order) {
        let plan = self.shared.plan;
        for (step, state) in plan.steps.iter().zip(&mut self.states) {
            let (Op::Park { fold, .. }, State::Parked(parked)) = (&step.op, state) else {
                continue;
            };
            match order {
                Order::Seal(stratum) if plan.folds[*fold].stratum == stratum => {
                    self.folds[*fold].seal();
                    parked.sealed = std::mem::take(&mut parked.rows);
                }
                Order::Seal(_) => {}
                Order::Release => parked.released = std::mem::take(&mut parked.sealed),
            }
        }
    }

    /// Gives each step that can run one turn, from the start of the plan towards its end. Says
    /// whether any did. With nothing left to do, it tells the asker so.
    pub(crate) fn sweep(&mut self) -> bool {
        let (mut has_run, mut has_work) = (false, false);
        for step in (0..self.inboxes.len()).rev() {
            let (has_input, has_stock) =
                (!self.inboxes[step].packets.is_empty(), self.has_stock(step));
            if !has_input && !has_stock {
                continue;
            }
            has_work = true;
            match self.turn(step, has_stock) {
                Ok(ran) => has_run |= ran,
                Err(fault) => {
                    self.outbox.push((None, Message::Failed(step, fault)));
                    self.shared.is_over.store(true, Relaxed);
                    return false;
                }
            }
        }
        if !has_work && std::mem::take(&mut self.has_news) {
            let report = Report {
                sent: std::mem::take(&mut self.sent),
                received: std::mem::take(&mut self.received),
                lowest_waiting: self.lowest_waiting(),
            };
            self.outbox.push((None, Message::EndOfStream(self.index, report)));
        }
        has_run
    }

    /// Whether the step holds rows that it has yet to pass on.
    #[inline]
    fn has_stock(&self, step: StepId) -> bool {
        match &self.states[step] {
            State::None => false,
            State::Seen { rows, passed } => {
                *passed < rows.rows.len && matches!(self.shared.plan.steps[step].op, Op::Enter(_))
            }
            State::Waiting(waiting) => !waiting.due.is_empty(),
            State::Parked(parked) => parked.released.len > 0,
        }
    }

    fn lowest_waiting(&self) -> Option<usize> {
        let plan = self.shared.plan;
        let waiting = plan.steps.iter().zip(&self.states).filter_map(|(step, state)| {
            match (&step.op, state) {
                (Op::Park { fold, .. }, State::Parked(parked)) if parked.rows.len > 0 => {
                    Some(plan.folds[*fold].stratum)
                }
                _ => None,
            }
        });
        waiting.min()
    }

    fn turn(&mut self, step: StepId, has_stock: bool) -> Result<bool, EvalError> {
        let (shared, op) = (self.shared, &self.shared.plan.steps[step].op);
        let has_room = shared.targets[step].iter().all(|target| shared.has_room(*target));
        let takes_input = match op {
            Op::Enter(_) => true,
            Op::Answer(table) => self.make_room(*table),
            Op::Await(waiting) if has_room => {
                self.check_budget(waiting.table);
                true
            }
            _ => has_room,
        };
        // Stock goes only to the next step. It must not wait for room in a call, which may be waiting for it.
        let passes_on = has_stock
            && shared.plan.steps[step].next.map_or(has_room, |next| shared.has_room(next));
        if !(passes_on || takes_input && !self.inboxes[step].packets.is_empty()) {
            return Ok(false);
        }
        if takes_input {
            self.take_input(step)?;
        }
        match op {
            Op::Enter(clauses) if has_room => self.enter(step, clauses),
            Op::Await(waiting) => self.deliver(step, waiting),
            Op::Park { .. } => self.unpark(step)?,
            Op::Accumulate { fold, .. } => self.send_unsent(*fold)?,
            _ => {}
        }
        self.account(step)?;
        self.dispatch();
        Ok(true)
    }

    fn take_input(&mut self, step: StepId) -> Result<(), EvalError> {
        let declared = &self.shared.plan.steps[step];
        let Inbox { mut packets, mut row, mut from } = std::mem::take(&mut self.inboxes[step]);
        'slice: while let Some(packet) = packets.front() {
            if let Op::Accumulate { fold, value } = &declared.op
                && row == 0
                && self.accumulate_column(*fold, value, packet)?
            {
                row = packet.len;
            }
            while row < packet.len {
                if self.post.count >= SLICE_ROWS || self.effort >= 16 * SLICE_ROWS {
                    break 'slice;
                }
                self.effort += 1;
                let stopped = self.take_row(step, packet.row(row, declared.inputs.len()), from)?;
                (row, from) = stopped.map_or((row + 1, 0), |from| (row, from));
            }
            self.tallies[step].rows += packet.len as u64;
            self.shared.backlog[step].fetch_sub(packet.len, Relaxed);
            packets.pop_front();
            row = 0;
        }
        self.inboxes[step] = Inbox { packets, row, from };
        Ok(())
    }

    fn enter(&mut self, step: StepId, clauses: &[StepId]) {
        let State::Seen { rows: RowSet { rows, .. }, passed } = &mut self.states[step] else {
            return;
        };
        while *passed < rows.len && self.post.count < SLICE_ROWS {
            let row = rows.row(*passed, self.shared.plan.steps[step].inputs.len());
            clauses.iter().for_each(|clause| self.post.send_row(*clause, row));
            *passed += 1;
        }
    }

    /// Charges the turn to the query's limits.
    fn account(&mut self, step: StepId) -> Result<(), EvalError> {
        let own = match &self.states[step] {
            State::None => 0,
            State::Seen { rows, .. } => rows.bytes(),
            State::Waiting(waiting) => waiting.bytes(),
            State::Parked(parked) => parked.rows.bytes() + parked.released.bytes(),
        };
        let held = match self.shared.plan.steps[step].op {
            Op::Answer(table) => self.tables[table].bytes(),
            Op::Park { fold, .. } => self.folds[fold].bytes(),
            _ => 0,
        };
        let growth =
            (own + held).wrapping_sub(std::mem::replace(&mut self.bytes[step], own + held));
        let bytes = self.shared.bytes.fetch_add(growth, Relaxed).wrapping_add(growth)
            + self.shared.terms.bytes();
        let (per_turn, per_row) = weights(&self.shared.plan.steps[step].op);
        let rows = self.post.count.max(std::mem::take(&mut self.effort));
        self.rows_worked += rows;
        let steps = (per_turn + per_row * rows) as u64;
        let limits = self.shared.limits;
        if self.shared.steps.fetch_add(steps, Relaxed) + steps > limits.steps {
            return Err(EvalErrorKind::Steps(limits.steps).into());
        }
        if bytes > limits.memory_bytes {
            Err(EvalErrorKind::Memory(limits.memory_bytes).into())
        } else {
            Ok(())
        }
    }

    fn dispatch(&mut self) {
        self.post.empty(|step, shard, rows| {
            self.shared.backlog[step].fetch_add(rows.len, Relaxed);
            if matches!(self.shared.plan.steps[step].op, Op::Output) {
                self.tallies[step].rows += rows.len as u64;
                self.outbox.push((None, Message::Rows(step, rows)));
            } else if shard == self.index {
                self.inboxes[step].packets.push_back(rows);
            } else {
                self.tallies[step].crossed += rows.len as u64;
                *self.sent.entry(shard).or_default() += 1;
                self.outbox.push((Some(shard), Message::Rows(step, rows)));
            }
        });
    }
}
