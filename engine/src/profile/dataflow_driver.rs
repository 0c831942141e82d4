//! A driver for the dataflow evaluator that runs a query's real workers under the simulator's
//! virtual clock. Each shard is one PE, and the coordinator is one more station.

use std::collections::VecDeque;

use foldhash::HashMap;

use super::machine::{Costs, Machine};
use super::simulator::{Envelope, Service, Simulator, WorkloadModel};
use super::timing::{COORDINATOR_STATION, Timing, hottest};
use crate::query::dataflow::{
    Coordinator, DataflowMessage, QueryContext, QueryWorker, RunSummary, run_with_driver,
};
use crate::query::graph::{Cell, Placement, Terms};
use crate::query::plan::{Operator, Plan};
use crate::types::{Limits, Sink};

const HEADER_BYTES: usize = 8;

enum DataflowPayload {
    /// Delivers the next message from this station. The messages themselves wait in a queue, so
    /// they keep their order even if their envelopes overtake one another.
    MessageFrom(usize),
    /// Lets the worker run one round.
    RunRound,
}

struct DataflowModel<'d, 'w, 'a> {
    costs: &'d Costs,
    workers: &'d mut [QueryWorker<'w>],
    coordinator: &'d mut Coordinator<'a>,
    /// The messages in transit, by sender and receiver.
    links: HashMap<(usize, usize), VecDeque<DataflowMessage>>,
    /// For each PE, whether a round is scheduled.
    is_scheduled: Vec<bool>,
    /// The PEs that wait for room in a step. No message tells them when there is room.
    blocked: Vec<usize>,
}

/// Runs the plan on the machine, with one PE for each shard of the placement.
pub(super) fn simulate(
    plan: &Plan,
    placement: &Placement,
    terms: &Terms<'_>,
    machine: &Machine,
    sink: Sink<'_>,
) -> (Timing, RunSummary) {
    let context = QueryContext::new(plan, placement, terms, Limits::default());
    let (mut timing, summary) = run_with_driver(&context, sink, |workers, coordinator| {
        run_on_machine(workers, coordinator, terms, machine)
    });
    for (step, counts) in plan.steps.iter().zip(&summary.counts) {
        if !step.is_shown() {
            continue;
        }
        timing.inferences += counts.rows;
        // As in `--explain`, a row counts as a message even if it stays on its shard.
        if !matches!(step.operator, Operator::Output) {
            timing.messages += counts.rows.saturating_sub(counts.crossed);
        }
    }
    (timing, summary)
}

fn run_on_machine(
    workers: &mut [QueryWorker<'_>],
    coordinator: &mut Coordinator<'_>,
    terms: &Terms<'_>,
    machine: &Machine,
) -> Timing {
    let pes = workers.len();
    for worker in workers.iter_mut() {
        worker.visits = Some(HashMap::default());
    }
    let model = DataflowModel {
        costs: &machine.costs,
        workers,
        coordinator,
        links: HashMap::default(),
        is_scheduled: vec![true; pes],
        blocked: Vec::new(),
    };
    let mut simulator = Simulator::new(machine, pes, &[COORDINATOR_STATION], model);
    for pe in 0..pes {
        simulator.inject(0.0, pe, DataflowPayload::RunRound);
    }
    let mut timing = simulator.run_to_end();
    let visits = workers.iter_mut().filter_map(|worker| worker.visits.take()).flatten();
    let visits = visits.map(|(vertex, count)| (terms.term(vertex), count));
    timing.hottest_vertices = hottest(visits, |vertex| vertex.to_string());
    timing
}

impl DataflowModel<'_, '_, '_> {
    /// Queues a message, and returns the envelope that will deliver it.
    fn send(
        &mut self,
        from: usize,
        to: usize,
        message: DataflowMessage,
    ) -> Envelope<DataflowPayload> {
        let words = match &message {
            DataflowMessage::Rows(_, rows) => rows.cells.len(),
            DataflowMessage::EndOfStream(report) => 1 + report.sent.len(),
            DataflowMessage::Barrier(_) | DataflowMessage::Stop | DataflowMessage::Failed(..) => 0,
        };
        let count = if let DataflowMessage::Rows(_, rows) = &message { rows.len } else { 1 };
        self.links.entry((from, to)).or_default().push_back(message);
        let bytes = (HEADER_BYTES + words * size_of::<Cell>()) as u32;
        Envelope::batch(to, count as u32, bytes, DataflowPayload::MessageFrom(from))
    }

    fn schedule_round(&mut self, pe: usize, service: &mut Service<DataflowPayload>) {
        if !self.is_scheduled[pe] {
            self.is_scheduled[pe] = true;
            service.sent.push(Envelope::wake(pe, DataflowPayload::RunRound));
        }
    }

    fn schedule_blocked(&mut self, service: &mut Service<DataflowPayload>) {
        for pe in std::mem::take(&mut self.blocked) {
            self.schedule_round(pe, service);
        }
    }

    fn run_round(&mut self, pe: usize, service: &mut Service<DataflowPayload>) {
        let pes = self.workers.len();
        let worker = &mut self.workers[pe];
        self.is_scheduled[pe] = false;
        if worker.context.is_over() {
            return;
        }
        let has_run = worker.run_round();
        let rows = std::mem::take(&mut worker.rows_processed);
        service.micros = self.costs.row.unwrap_or(self.costs.matching).0 * rows as f64;
        if !has_run && worker.is_report_due {
            self.blocked.push(pe);
        }
        for (to, message) in std::mem::take(&mut worker.outbox) {
            service.sent.push(self.send(pe, to.index(pes), message));
        }
        if has_run {
            self.schedule_round(pe, service);
            self.schedule_blocked(service);
        }
    }

    fn deliver(&mut self, from: usize, station: usize, service: &mut Service<DataflowPayload>) {
        let Some(message) = self.links.get_mut(&(from, station)).and_then(VecDeque::pop_front)
        else {
            return;
        };
        service.micros = self.costs.message.0;
        if let Some(worker) = self.workers.get_mut(station) {
            worker.receive(message);
            self.schedule_round(station, service);
            return;
        }
        if let Some(phase) = self.coordinator.receive(message) {
            for pe in 0..self.workers.len() {
                service.sent.push(self.send(station, pe, DataflowMessage::Barrier(phase)));
            }
        }
        self.schedule_blocked(service);
    }
}

impl WorkloadModel for DataflowModel<'_, '_, '_> {
    type Payload = DataflowPayload;

    fn serve(
        &mut self,
        station: usize,
        payload: DataflowPayload,
        service: &mut Service<DataflowPayload>,
    ) {
        match payload {
            DataflowPayload::MessageFrom(from) => self.deliver(from, station, service),
            DataflowPayload::RunRound => self.run_round(station, service),
        }
    }
}
