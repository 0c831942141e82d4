//! Drives the shards of a query under the virtual clock of a machine.

use std::collections::VecDeque;
use std::sync::atomic::Ordering::Relaxed;

use foldhash::HashMap;

use super::machine::{Costs, Machine};
use super::simulator::{Envelope, Service, Simulator, Work};
use super::timing::Timing;
use crate::query::dataflow::{Coordinator, Message, Outcome, Worker, drive};
use crate::query::graph::{Cell, Placement, Terms};
use crate::query::plan::{Op, Plan};
use crate::types::{Limits, Sink};

const HEADER_BYTES: usize = 8;

enum Payload {
    /// The next message from this station. Those between two keep their order, however they travel.
    From(usize),
    Sweep,
}

struct Driver<'d, 'w, 'a> {
    costs: &'d Costs,
    workers: &'d mut [Worker<'w>],
    asker: &'d mut Coordinator<'a>,
    /// By sender and receiver.
    wires: HashMap<(usize, usize), VecDeque<Message>>,
    will_sweep: Vec<bool>,
    /// Shards that wait for room in a step, which comes with no message.
    blocked: Vec<usize>,
}

/// Also gives the number of messages to each vertex whose edges were followed.
pub(super) fn simulate(
    plan: &Plan,
    graph: (&Placement, &Terms<'_>),
    machine: &Machine,
    sink: Sink<'_>,
) -> (Timing, Vec<(Cell, u64)>, Outcome) {
    let ((timing, visits), outcome) =
        drive(plan, graph, Limits::default(), sink, |workers, asker| {
            let timing = on_machine(workers, asker, machine);
            (
                timing,
                workers.iter_mut().filter_map(|worker| worker.visits.take()).flatten().collect(),
            )
        });
    // As in `--explain`, a row is a message even if it stays on its shard.
    let shown = plan.steps.iter().zip(&outcome.tallies).filter(|(step, _)| !step.text.is_empty());
    let inferences = shown.clone().map(|(_, tally)| tally.rows).sum();
    let stayed: u64 = shown
        .filter(|(step, _)| !matches!(step.op, Op::Output))
        .map(|(_, tally)| tally.rows.saturating_sub(tally.crossed))
        .sum();
    (Timing { inferences, messages: timing.messages + stayed, ..timing }, visits, outcome)
}

fn on_machine(
    workers: &mut [Worker<'_>],
    asker: &mut Coordinator<'_>,
    machine: &Machine,
) -> Timing {
    let pes = workers.len();
    workers.iter_mut().for_each(|worker| worker.visits = Some(HashMap::default()));
    let driver = Driver {
        costs: &machine.costs,
        workers,
        asker,
        wires: HashMap::default(),
        will_sweep: vec![true; pes],
        blocked: Vec::new(),
    };
    let mut simulator = Simulator::new(machine, pes, &["asker"], driver);
    (0..pes).for_each(|pe| simulator.inject(0.0, pe, Payload::Sweep));
    simulator.finish().0
}

impl Driver<'_, '_, '_> {
    fn send(&mut self, from: usize, to: usize, message: Message) -> Envelope<Payload> {
        let (messages, words) = match &message {
            Message::Rows(_, rows) => (rows.len, rows.cells.len()),
            Message::EndOfStream(_, report) => (1, 1 + report.sent.len()),
            _ => (1, 0),
        };
        self.wires.entry((from, to)).or_default().push_back(message);
        let bytes = (HEADER_BYTES + words * size_of::<Cell>()) as u32;
        Envelope::message(to, bytes, Payload::From(from)).holding(messages as u32)
    }

    fn wake(&mut self, pe: usize, service: &mut Service<Payload>) {
        if !std::mem::replace(&mut self.will_sweep[pe], true) {
            service.sent.push(Envelope::nudge(pe, Payload::Sweep));
        }
    }

    fn wake_blocked(&mut self, service: &mut Service<Payload>) {
        std::mem::take(&mut self.blocked).into_iter().for_each(|pe| self.wake(pe, service));
    }

    fn sweep(&mut self, pe: usize, service: &mut Service<Payload>) {
        let (asker, worker) = (self.workers.len(), &mut self.workers[pe]);
        self.will_sweep[pe] = false;
        if worker.shared.is_over.load(Relaxed) {
            return;
        }
        let (has_run, rows) = (worker.sweep(), std::mem::take(&mut worker.rows_worked));
        service.micros = self.costs.row.unwrap_or(self.costs.matching).0 * rows as f64;
        self.blocked.extend((!has_run && worker.has_news).then_some(pe));
        for (to, message) in std::mem::take(&mut worker.outbox) {
            service.sent.push(self.send(pe, to.unwrap_or(asker), message));
        }
        if has_run {
            self.wake(pe, service);
            self.wake_blocked(service);
        }
    }
}

impl Work for Driver<'_, '_, '_> {
    type Payload = Payload;

    fn serve(&mut self, station: usize, parcel: Payload, service: &mut Service<Payload>) {
        let Payload::From(from) = parcel else { return self.sweep(station, service) };
        let Some(message) = self.wires.get_mut(&(from, station)).and_then(VecDeque::pop_front)
        else {
            return;
        };
        service.micros = self.costs.message.0;
        if let Some(worker) = self.workers.get_mut(station) {
            worker.receive(message);
            return self.wake(station, service);
        }
        if let Some(order) = self.asker.receive(message) {
            service
                .sent
                .extend((0..station).map(|pe| self.send(station, pe, Message::Order(order))));
        }
        self.wake_blocked(service);
    }
}
