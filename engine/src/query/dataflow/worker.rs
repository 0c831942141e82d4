//! Cooperative scheduling with backpressure: one shard's part of a query, as a state machine that
//! takes messages and gives messages.
//!
//! A step runs only while the steps that it sends to have room, which bounds every queue. This
//! cannot deadlock: every cycle in a plan passes through a table, which takes rows without sending
//! any, so some step can always run.

use std::collections::VecDeque;
use std::sync::atomic::Ordering::Relaxed;

use foldhash::HashMap;

use super::aggregate::{AggregateState, BlockedRows};
use super::context::{MAX_SLICE_OUTPUT_ROWS, QueryContext, is_slice_over};
use super::exchange::Exchange;
use super::frame::Frame;
use super::message::{BarrierPhase, DataflowMessage, IdleReport, Party};
use super::rows::{RowSet, Rows};
use super::tables::{Consumers, TableState};
use crate::query::graph::Cell;
use crate::query::plan::{FrameExpression, Operator, StepId};
use crate::types::{EvalError, EvalErrorKind};

/// What one time slice of a step counts for, against the limit on steps.
struct SliceCost {
    fixed: usize,
    per_row: usize,
}

const PLAIN_COST: SliceCost = SliceCost { fixed: 50, per_row: 1 };
const ARITHMETIC_TEST_COST: SliceCost = SliceCost { fixed: 50, per_row: 10 };
/// A recursion that computes one new number at a time has one row in each slice. The high fixed
/// cost makes it reach the limit quickly.
const IS_COST: SliceCost = SliceCost { fixed: 2_500, per_row: 10 };

fn slice_cost(operator: &Operator) -> SliceCost {
    match operator {
        Operator::Is(..) => IS_COST,
        Operator::Compare(_, FrameExpression::Apply(..), _)
        | Operator::Compare(_, _, FrameExpression::Apply(..)) => ARITHMETIC_TEST_COST,
        _ => PLAIN_COST,
    }
}

/// The rows that reached one step.
#[derive(Clone, Copy, Default)]
pub(crate) struct StepCounts {
    pub rows: u64,
    /// How many of them came from another shard.
    pub crossed: u64,
}

/// What a step remembers on one shard.
pub(super) enum StepState {
    None,
    /// The distinct rows that have arrived.
    Seen {
        seen: RowSet,
        /// How many of them have been sent to the clauses, if the step enters a table.
        entered: usize,
    },
    /// The rows that wait for the answers of a table.
    Consumers(Consumers),
    /// The rows that wait for an aggregate.
    Blocked(BlockedRows),
}

impl StepState {
    fn new(operator: &Operator) -> StepState {
        match operator {
            Operator::Distinct | Operator::EnterClauses(_) => {
                StepState::Seen { seen: RowSet::default(), entered: 0 }
            }
            Operator::JoinTable(_) => StepState::Consumers(Consumers::default()),
            Operator::AwaitAggregate { .. } => StepState::Blocked(BlockedRows::default()),
            Operator::Pass
            | Operator::Follow(_)
            | Operator::Search(_)
            | Operator::Compare(..)
            | Operator::Is(..)
            | Operator::Unify(_)
            | Operator::Member(..)
            | Operator::Send(..)
            | Operator::StartCall(_)
            | Operator::AddAnswer(_)
            | Operator::Accumulate { .. }
            | Operator::MergePartial(_)
            | Operator::Output => StepState::None,
        }
    }

    fn bytes(&self) -> usize {
        match self {
            StepState::None => 0,
            StepState::Seen { seen, .. } => seen.bytes(),
            StepState::Consumers(consumers) => consumers.bytes(),
            StepState::Blocked(blocked) => blocked.waiting.bytes() + blocked.released.bytes(),
        }
    }
}

/// The packets that wait for one step.
#[derive(Default)]
struct InputQueue {
    packets: VecDeque<Rows>,
    /// The next row of the first packet.
    row: usize,
    /// Where the work on that row resumes, if its last slice ended in the middle of it.
    resume_at: usize,
}

/// One shard's part of a running query.
pub(crate) struct QueryWorker<'a> {
    pub context: &'a QueryContext<'a>,
    pub(super) shard: usize,
    pub(super) frame: Frame<'a>,
    pub(super) exchange: Exchange<'a>,
    /// A reused buffer for a row that is being built.
    pub(super) scratch_row: Vec<Cell>,
    /// The rows that have been examined in the current time slice.
    pub(super) rows_examined: usize,
    pub(super) tables: Vec<TableState>,
    pub(super) aggregates: Vec<AggregateState>,

    // These four have one entry for each step.
    pub(super) states: Vec<StepState>,
    pub(super) counts: Vec<StepCounts>,
    queues: Vec<InputQueue>,
    /// The memory that has been charged to the query's limit.
    charged_bytes: Vec<usize>,

    /// The messages that the driver has to deliver.
    pub outbox: Vec<(Party, DataflowMessage)>,
    /// The messages that were sent to each shard since the last report.
    sent: HashMap<usize, i64>,
    /// The messages that were received since the last report. The start of the query counts as one.
    received: i64,
    /// Whether there has been work since the last report.
    pub is_report_due: bool,

    /// For the profiler: the rows that have been processed since it last reset this.
    pub rows_processed: usize,
    /// For the profiler, which sets it to `Some`: the number of rows that came to each vertex.
    pub visits: Option<HashMap<Cell, u64>>,
}

impl<'a> QueryWorker<'a> {
    pub(super) fn new(context: &'a QueryContext<'a>, shard: usize) -> Self {
        let plan = context.plan;
        let mut worker = QueryWorker {
            context,
            shard,
            frame: Frame { cells: vec![Cell::default(); plan.frame_size], terms: context.terms },
            exchange: Exchange::new(plan, context.placement, shard),
            scratch_row: Vec::new(),
            rows_examined: 0,
            tables: plan.tables.iter().map(|_| TableState::default()).collect(),
            aggregates: plan.aggregates.iter().map(|_| AggregateState::default()).collect(),
            states: plan.steps.iter().map(|step| StepState::new(&step.operator)).collect(),
            counts: vec![StepCounts::default(); plan.steps.len()],
            queues: plan.steps.iter().map(|_| InputQueue::default()).collect(),
            charged_bytes: vec![0; plan.steps.len()],
            outbox: Vec::new(),
            sent: HashMap::default(),
            received: 1,
            is_report_due: true,
            rows_processed: 0,
            visits: None,
        };
        if shard == 0 {
            worker.exchange.send_row(plan.start, &[]);
            worker.flush_output();
        }
        worker
    }

    /// Takes one message. The work that it causes is done by [`Self::run_round`].
    pub(crate) fn receive(&mut self, message: DataflowMessage) {
        self.received += 1;
        self.is_report_due = true;
        match message {
            DataflowMessage::Rows(step, rows) => self.queues[step].packets.push_back(rows),
            DataflowMessage::Barrier(phase) => self.handle_barrier(phase),
            DataflowMessage::EndOfStream(_)
            | DataflowMessage::Failed(..)
            | DataflowMessage::Stop => {}
        }
    }

    fn handle_barrier(&mut self, phase: BarrierPhase) {
        let plan = self.context.plan;
        for (step, state) in plan.steps.iter().zip(&mut self.states) {
            let Operator::AwaitAggregate { aggregate, .. } = step.operator else { continue };
            let StepState::Blocked(blocked) = state else { continue };
            match phase {
                BarrierPhase::Seal(stratum) if plan.aggregates[aggregate].stratum == stratum => {
                    self.aggregates[aggregate].seal();
                    blocked.sealed = std::mem::take(&mut blocked.waiting);
                }
                BarrierPhase::Seal(_) => {}
                BarrierPhase::Release => blocked.released = std::mem::take(&mut blocked.sealed),
            }
        }
    }

    /// Gives one time slice to each step that can run, and returns whether any did. If no step has
    /// work, it reports that to the coordinator.
    pub(crate) fn run_round(&mut self) -> bool {
        let mut has_run = false;
        let mut has_work = false;
        // Steps were made from the last to the first, so this follows the rows.
        for step in (0..self.queues.len()).rev() {
            if !self.has_input(step) && !self.has_pending_output(step) {
                continue;
            }
            has_work = true;
            match self.run_slice(step) {
                Ok(ran) => has_run |= ran,
                Err(error) => {
                    self.outbox.push((Party::Coordinator, DataflowMessage::Failed(step, error)));
                    self.context.end();
                    return false;
                }
            }
        }
        if !has_work && self.is_report_due {
            self.report_idle();
        }
        has_run
    }

    fn report_idle(&mut self) {
        self.is_report_due = false;
        let report = IdleReport {
            shard: self.shard,
            sent: std::mem::take(&mut self.sent),
            received: std::mem::take(&mut self.received),
            lowest_waiting_stratum: self.lowest_waiting_stratum(),
        };
        self.outbox.push((Party::Coordinator, DataflowMessage::EndOfStream(report)));
    }

    #[inline]
    fn has_input(&self, step: StepId) -> bool {
        !self.queues[step].packets.is_empty()
    }

    /// Whether the step's state holds rows that are ready to be passed on.
    #[inline]
    fn has_pending_output(&self, step: StepId) -> bool {
        match &self.states[step] {
            StepState::None => false,
            StepState::Seen { seen, entered } => {
                *entered < seen.rows.len
                    && matches!(self.context.plan.steps[step].operator, Operator::EnterClauses(_))
            }
            StepState::Consumers(consumers) => consumers.has_ready_keys(),
            StepState::Blocked(blocked) => blocked.released.len > 0,
        }
    }

    fn lowest_waiting_stratum(&self) -> Option<usize> {
        let plan = self.context.plan;
        let strata = plan.steps.iter().zip(&self.states).filter_map(|(step, state)| {
            match (&step.operator, state) {
                (Operator::AwaitAggregate { aggregate, .. }, StepState::Blocked(blocked))
                    if blocked.waiting.len > 0 =>
                {
                    Some(plan.aggregates[*aggregate].stratum)
                }
                _ => None,
            }
        });
        strata.min()
    }

    /// Runs the step for one time slice, unless backpressure prevents it. Returns whether it ran.
    fn run_slice(&mut self, id: StepId) -> Result<bool, EvalError> {
        let context = self.context;
        let step = &context.plan.steps[id];
        let has_room = context.targets[id].iter().all(|target| context.has_room(*target));
        let accepts_input = match &step.operator {
            Operator::EnterClauses(_) => true,
            Operator::AddAnswer(table) => self.make_room_for_answers(*table),
            Operator::JoinTable(join) if has_room => {
                self.check_product_budget(join.table);
                true
            }
            _ => has_room,
        };
        // Pending output goes only to the next step. It must not wait for room in a call, because
        // that call may be waiting for it.
        let can_pass_on = self.has_pending_output(id)
            && step.next.map_or(has_room, |next| context.has_room(next));
        let can_consume = accepts_input && self.has_input(id);
        if !can_pass_on && !can_consume {
            return Ok(false);
        }
        if accepts_input {
            self.consume_input(id)?;
        }
        match &step.operator {
            Operator::EnterClauses(clauses) if has_room => self.enter_clauses(id, clauses),
            Operator::JoinTable(join) => self.deliver_answers(id, join),
            Operator::AwaitAggregate { .. } => self.process_released_rows(id)?,
            Operator::Accumulate { aggregate, .. } => self.send_partial(*aggregate)?,
            _ => {}
        }
        self.charge_limits(id)?;
        self.flush_output();
        Ok(true)
    }

    /// Processes queued rows until the queue is empty or the time slice is over.
    fn consume_input(&mut self, id: StepId) -> Result<(), EvalError> {
        let step = &self.context.plan.steps[id];
        let InputQueue { mut packets, mut row, mut resume_at } =
            std::mem::take(&mut self.queues[id]);
        'slice: while let Some(packet) = packets.front() {
            if let Operator::Accumulate { aggregate, value } = &step.operator
                && row == 0
                && self.accumulate_column(*aggregate, value, packet)?
            {
                row = packet.len;
            }
            while row < packet.len {
                if is_slice_over(self.exchange.buffered_rows, self.rows_examined) {
                    break 'slice;
                }
                self.rows_examined += 1;
                match self.process_row(id, packet.row(row, step.inputs.len()), resume_at)? {
                    Some(position) => resume_at = position,
                    None => {
                        row += 1;
                        resume_at = 0;
                    }
                }
            }
            self.counts[id].rows += packet.len as u64;
            self.context.backlog[id].fetch_sub(packet.len, Relaxed);
            packets.pop_front();
            row = 0;
        }
        self.queues[id] = InputQueue { packets, row, resume_at };
        Ok(())
    }

    /// Sends the new calls of a table to each of its clauses.
    fn enter_clauses(&mut self, id: StepId, clauses: &[StepId]) {
        let StepState::Seen { seen, entered } = &mut self.states[id] else { return };
        let width = self.context.plan.steps[id].inputs.len();
        while *entered < seen.rows.len && self.exchange.buffered_rows < MAX_SLICE_OUTPUT_ROWS {
            let row = seen.rows.row(*entered, width);
            for clause in clauses {
                self.exchange.send_row(*clause, row);
            }
            *entered += 1;
        }
    }

    /// Charges the time slice to the query's limits on steps and on memory.
    fn charge_limits(&mut self, id: StepId) -> Result<(), EvalError> {
        let context = self.context;
        let operator = &context.plan.steps[id].operator;
        let bytes = self.states[id].bytes()
            + match operator {
                Operator::AddAnswer(table) => self.tables[*table].bytes(),
                Operator::AwaitAggregate { aggregate, .. } => self.aggregates[*aggregate].bytes(),
                _ => 0,
            };
        // The step may have shrunk. Wrapping arithmetic gives the right total then too.
        let growth = bytes.wrapping_sub(self.charged_bytes[id]);
        self.charged_bytes[id] = bytes;
        let total_bytes = context.bytes_used.fetch_add(growth, Relaxed).wrapping_add(growth)
            + context.terms.bytes();

        let rows = self.exchange.buffered_rows.max(self.rows_examined);
        self.rows_examined = 0;
        self.rows_processed += rows;
        let cost = slice_cost(operator);
        let steps = (cost.fixed + cost.per_row * rows) as u64;
        let total_steps = context.steps_used.fetch_add(steps, Relaxed) + steps;

        if total_steps > context.limits.steps {
            return Err(EvalErrorKind::Steps(context.limits.steps).into());
        }
        if total_bytes > context.limits.memory_bytes {
            return Err(EvalErrorKind::Memory(context.limits.memory_bytes).into());
        }
        Ok(())
    }

    /// Moves the buffered rows to this shard's own queues, or to the outbox.
    fn flush_output(&mut self) {
        self.exchange.flush(|step, shard, rows| {
            self.context.backlog[step].fetch_add(rows.len, Relaxed);
            if matches!(self.context.plan.steps[step].operator, Operator::Output) {
                self.counts[step].rows += rows.len as u64;
                self.outbox.push((Party::Coordinator, DataflowMessage::Rows(step, rows)));
            } else if shard == self.shard {
                self.queues[step].packets.push_back(rows);
            } else {
                self.counts[step].crossed += rows.len as u64;
                *self.sent.entry(shard).or_default() += 1;
                self.outbox.push((Party::Shard(shard), DataflowMessage::Rows(step, rows)));
            }
        });
    }
}
