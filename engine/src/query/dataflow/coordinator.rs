//! Distributed termination detection, by end-of-stream counting (Bic 1984) with Mattern's vector
//! counters. The coordinator also passes the query's answers to the caller.
//!
//! A shard that has nothing to do reports how many messages it has sent and received since its last
//! report. When the counts agree for every shard, no message is in transit. Then the lowest stratum
//! of aggregates that has rows waiting is complete. If no rows wait, the query is complete.

use std::sync::atomic::Ordering::Relaxed;

use super::context::QueryContext;
use super::message::{BarrierPhase, DataflowMessage, IdleReport};
use super::rows::Rows;
use crate::query::plan::StepId;
use crate::types::{EvalError, Sink};

/// Takes the answers and the shards' reports, and decides when the query is over.
pub(crate) struct Coordinator<'a> {
    pub(super) context: &'a QueryContext<'a>,
    sink: Sink<'a>,
    /// For each shard, the messages that were sent to it minus those that it has received, as far
    /// as the reports tell. Each starts at one, which the shard's first report cancels.
    balances: Vec<i64>,
    /// The number of balances that are not zero.
    unbalanced_shards: usize,
    /// The lowest waiting stratum in each shard's last report.
    lowest_waiting_strata: Vec<Option<usize>>,
    /// Whether a stratum has been sealed and is not yet released.
    has_sealed: bool,
    /// Whether no more answers are needed.
    is_satisfied: bool,
    /// The first error, with the step that raised it.
    pub(super) failure: Option<(StepId, EvalError)>,
}

impl<'a> Coordinator<'a> {
    pub(super) fn new(context: &'a QueryContext<'a>, sink: Sink<'a>) -> Self {
        let shards = context.placement.shards;
        Coordinator {
            context,
            sink,
            balances: vec![1; shards],
            unbalanced_shards: shards,
            lowest_waiting_strata: vec![None; shards],
            has_sealed: false,
            is_satisfied: false,
            failure: None,
        }
    }

    /// Handles one message. If it returns a phase, the driver must send that to every shard.
    pub(crate) fn receive(&mut self, message: DataflowMessage) -> Option<BarrierPhase> {
        if self.is_satisfied {
            return None;
        }
        match message {
            DataflowMessage::Rows(step, rows) => self.handle_answers(step, &rows),
            DataflowMessage::Failed(step, error) => {
                if self.failure.is_none() {
                    self.failure = Some((step, error));
                }
            }
            DataflowMessage::EndOfStream(report) => return self.handle_report(report),
            DataflowMessage::Barrier(_) | DataflowMessage::Stop => {}
        }
        None
    }

    fn handle_answers(&mut self, step: StepId, rows: &Rows) {
        let width = self.context.plan.steps[step].inputs.len();
        let mut answer = Vec::new();
        for index in 0..rows.len {
            answer.clear();
            answer.extend(rows.row(index, width).iter().map(|cell| self.context.terms.term(*cell)));
            // A query without variables needs only one proof.
            if (self.sink)(&answer).is_break() || width == 0 {
                self.is_satisfied = true;
                self.context.end();
                break;
            }
        }
        self.context.backlog[step].fetch_sub(rows.len, Relaxed);
    }

    fn handle_report(&mut self, report: IdleReport) -> Option<BarrierPhase> {
        for (receiver, count) in report.sent {
            self.count_messages(receiver, count);
        }
        self.count_messages(report.shard, -report.received);
        self.lowest_waiting_strata[report.shard] = report.lowest_waiting_stratum;
        let phase = self.next_phase()?;
        for shard in 0..self.balances.len() {
            self.count_messages(shard, 1);
        }
        Some(phase)
    }

    fn count_messages(&mut self, shard: usize, messages: i64) {
        self.unbalanced_shards -= usize::from(self.balances[shard] != 0);
        self.balances[shard] += messages;
        self.unbalanced_shards += usize::from(self.balances[shard] != 0);
    }

    /// When no message is in transit, starts the next phase of a barrier or ends the query.
    fn next_phase(&mut self) -> Option<BarrierPhase> {
        if self.unbalanced_shards > 0 {
            return None;
        }
        if self.has_sealed {
            self.has_sealed = false;
            return Some(BarrierPhase::Release);
        }
        let Some(&stratum) = self.lowest_waiting_strata.iter().flatten().min() else {
            self.context.end();
            return None;
        };
        self.has_sealed = true;
        Some(BarrierPhase::Seal(stratum))
    }
}
