//! Drives the shards of a query under the virtual clock of a machine.

use std::collections::VecDeque;
use std::sync::atomic::Ordering::Relaxed;

use foldhash::HashMap;

use super::worker::Worker;
use super::{Asker, Message};
use crate::graph::Cell;
use crate::profile::{Costs, Envelope, Machine, Service, Simulator, Timing, Work};

const HEADER_BYTES: usize = 8;

enum Parcel {
    /// The next message from this station. Those between two keep their order, however they travel.
    From(usize),
    Sweep,
}

struct Driver<'d, 'w, 'a> {
    costs: &'d Costs,
    workers: &'d mut [Worker<'w>],
    asker: &'d mut Asker<'a>,
    /// By sender and receiver.
    wires: HashMap<(usize, usize), VecDeque<Message>>,
    will_sweep: Vec<bool>,
    /// Shards that wait for room in a step, which comes with no message.
    blocked: Vec<usize>,
}

pub(super) fn on_machine(
    workers: &mut [Worker<'_>],
    asker: &mut Asker<'_>,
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
    (0..pes).for_each(|pe| simulator.inject(0.0, pe, Parcel::Sweep));
    simulator.finish().0
}

impl Driver<'_, '_, '_> {
    fn send(&mut self, from: usize, to: usize, message: Message) -> Envelope<Parcel> {
        let (messages, words) = match &message {
            Message::Rows(_, rows) => (rows.len, rows.cells.len()),
            Message::EndOfStream(_, report) => (1, 1 + report.sent.len()),
            _ => (1, 0),
        };
        self.wires.entry((from, to)).or_default().push_back(message);
        let bytes = (HEADER_BYTES + words * size_of::<Cell>()) as u32;
        Envelope::message(to, bytes, Parcel::From(from)).holding(messages as u32)
    }

    fn wake(&mut self, pe: usize, service: &mut Service<Parcel>) {
        if !std::mem::replace(&mut self.will_sweep[pe], true) {
            service.sent.push(Envelope::nudge(pe, Parcel::Sweep));
        }
    }

    fn wake_blocked(&mut self, service: &mut Service<Parcel>) {
        std::mem::take(&mut self.blocked).into_iter().for_each(|pe| self.wake(pe, service));
    }

    fn sweep(&mut self, pe: usize, service: &mut Service<Parcel>) {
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
    type Parcel = Parcel;

    fn serve(&mut self, station: usize, parcel: Parcel, service: &mut Service<Parcel>) {
        let Parcel::From(from) = parcel else { return self.sweep(station, service) };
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
