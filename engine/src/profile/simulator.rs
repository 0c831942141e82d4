//! Discrete-event simulation of a queueing network, as in Lee (1988), chapter 5.
//!
//! A station is a queue with its servers. The PEs are the first stations. The others, such as the
//! coordinator of a query, have one server each, and join the network where PE 0 does.

use std::cmp::{Ordering, Reverse};
use std::collections::{BinaryHeap, VecDeque};

use super::activity::ActivityRecorder;
use super::machine::{MICROS_PER_SECOND, Machine, Routing};
use super::timing::Timing;
use crate::query::graph::Interconnect;

/// A payload on its way to a station.
pub(super) struct Envelope<P> {
    to: usize,
    /// How many messages it stands for. With none, it does not use the network.
    messages: u32,
    bytes: u32,
    payload: P,
    /// Whether it holds messages from another station.
    is_remote: bool,
}

impl<P> Envelope<P> {
    /// Several messages that travel together, with `bytes` in all.
    pub(super) fn batch(to: usize, messages: u32, bytes: u32, payload: P) -> Self {
        Envelope { to, messages, bytes, payload, is_remote: false }
    }

    /// A single message.
    pub(super) fn message(to: usize, bytes: u32, payload: P) -> Self {
        Envelope::batch(to, 1, bytes, payload)
    }

    /// Gives a station work without a message. It arrives at once, and does not count as traffic.
    pub(super) fn wake(to: usize, payload: P) -> Self {
        Envelope::batch(to, 0, 0, payload)
    }
}

/// The service of one payload. The simulator sets its start, and the model fills in the rest.
pub(super) struct Service<P> {
    pub start_micros: f64,
    /// How long it takes.
    pub micros: f64,
    pub inferences: u64,
    /// The envelopes that leave when it ends.
    pub sent: Vec<Envelope<P>>,
}

/// Decides what each payload costs, and which payloads follow from it.
pub(super) trait WorkloadModel {
    type Payload;

    /// Handles a payload that has reached the head of a station's queue.
    fn serve(
        &mut self,
        station: usize,
        payload: Self::Payload,
        service: &mut Service<Self::Payload>,
    );
}

struct Event<P> {
    /// The bits of its time in microseconds. Times are not negative, so their bits sort as they do.
    time_bits: u64,
    /// Orders the events that have the same time.
    sequence: u64,
    station: usize,
    kind: EventKind<P>,
}

enum EventKind<P> {
    Arrival(Envelope<P>),
    /// One of the station's servers becomes free.
    ServiceEnd,
}

/// The order is reversed, so that the earliest event is at the top of a `BinaryHeap`.
impl<P> Ord for Event<P> {
    fn cmp(&self, other: &Self) -> Ordering {
        (other.time_bits, other.sequence).cmp(&(self.time_bits, self.sequence))
    }
}

impl<P> PartialOrd for Event<P> {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl<P> PartialEq for Event<P> {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl<P> Eq for Event<P> {}

struct Station<P> {
    queue: VecDeque<Envelope<P>>,
    free_servers: usize,
    busy_micros: f64,
    /// The stations that it shares its servers with.
    partners: Vec<usize>,
}

/// One run of a workload on a machine.
pub(super) struct Simulator<'a, M: WorkloadModel> {
    pub model: M,
    machine: &'a Machine,
    interconnect: Interconnect,
    /// The names of the stations that are not PEs.
    other_names: &'static [&'static str],
    stations: Vec<Station<M::Payload>>,
    events: BinaryHeap<Event<M::Payload>>,
    last_sequence: u64,
    free_cores: usize,
    /// The stations that have work and a free server, but no core to run it on.
    waiting_for_core: Vec<usize>,
    /// This is reused for each service.
    service: Service<M::Payload>,
    now_micros: f64,
    activity: ActivityRecorder,
    inferences: u64,
    messages: u64,
    hops: u64,
}

impl<'a, M: WorkloadModel> Simulator<'a, M> {
    /// A machine with `pes` PEs, followed by one station for each of `other_names`.
    pub(super) fn new(
        machine: &'a Machine,
        pes: usize,
        other_names: &'static [&'static str],
        model: M,
    ) -> Self {
        let interconnect = Interconnect::new(machine.topology, pes);
        let servers = usize::from(machine.servers.get());
        let mut stations = Vec::new();
        for index in 0..pes + other_names.len() {
            let is_pe = index < pes;
            stations.push(Station {
                queue: VecDeque::new(),
                free_servers: if is_pe { servers } else { 1 },
                busy_micros: 0.0,
                partners: if is_pe && machine.variable_service {
                    interconnect.neighbours(index)
                } else {
                    Vec::new()
                },
            });
        }
        let free_cores = match machine.shared_cores {
            Some(cores) => usize::from(cores.get()).max(pes * servers),
            None => usize::MAX,
        };
        Simulator {
            model,
            machine,
            interconnect,
            other_names,
            stations,
            events: BinaryHeap::new(),
            last_sequence: 0,
            free_cores,
            waiting_for_core: Vec::new(),
            service: Service { start_micros: 0.0, micros: 0.0, inferences: 0, sent: Vec::new() },
            now_micros: 0.0,
            activity: ActivityRecorder::new(pes),
            inferences: 0,
            messages: 0,
            hops: 0,
        }
    }

    /// Runs up to the time `micros`, which must not go back, and then gives a station a payload.
    pub(super) fn inject(&mut self, micros: f64, station: usize, payload: M::Payload) {
        self.run_until(micros);
        self.schedule(micros, station, EventKind::Arrival(Envelope::wake(station, payload)));
    }

    /// Runs until no event is left, and returns the measurements without the hottest vertices.
    pub(super) fn run_to_end(&mut self) -> Timing {
        self.run_until(f64::INFINITY);
        let pes = self.interconnect.pes;
        let servers = self.machine.servers.get();
        let busy_share =
            |station: &Station<_>| station.busy_micros / self.now_micros.max(f64::MIN_POSITIVE);
        let (pe_stations, other_stations) = self.stations.split_at(pes);
        let curve = self.activity.curve(pes, servers.into());
        Timing {
            seconds: self.now_micros / MICROS_PER_SECOND,
            inferences: self.inferences,
            messages: self.messages,
            hops: self.hops,
            pes: pe_stations.iter().map(|pe| busy_share(pe) / f64::from(servers)).collect(),
            others: self
                .other_names
                .iter()
                .copied()
                .zip(other_stations.iter().map(busy_share))
                .collect(),
            mean_queue: self.activity.mean_waiting() / pes as f64,
            longest_queue: curve.iter().map(|sample| sample.longest_queue).max().unwrap_or(0),
            curve,
            hottest_vertices: Vec::new(),
        }
    }

    fn is_pe(&self, station: usize) -> bool {
        station < self.interconnect.pes
    }

    fn run_until(&mut self, micros: f64) {
        while self.events.peek().is_some_and(|event| event.time_bits < micros.to_bits())
            && let Some(event) = self.events.pop()
        {
            self.now_micros = f64::from_bits(event.time_bits);
            self.activity.advance(self.now_micros);
            match event.kind {
                EventKind::Arrival(envelope) => self.handle_arrival(event.station, envelope),
                EventKind::ServiceEnd => self.handle_service_end(event.station),
            }
        }
    }

    fn schedule(&mut self, micros: f64, station: usize, kind: EventKind<M::Payload>) {
        self.last_sequence += 1;
        self.events.push(Event {
            time_bits: micros.to_bits(),
            sequence: self.last_sequence,
            station,
            kind,
        });
    }

    fn enqueue(&mut self, station: usize, envelope: Envelope<M::Payload>) {
        let length = self.stations[station].queue.len();
        self.stations[station].queue.push_back(envelope);
        if self.is_pe(station) {
            self.activity.record_queue_change(length, length + 1);
        }
    }

    fn dequeue(&mut self, station: usize) -> Option<Envelope<M::Payload>> {
        let length = self.stations[station].queue.len();
        let envelope = self.stations[station].queue.pop_front()?;
        if self.is_pe(station) {
            self.activity.record_queue_change(length, length - 1);
        }
        Some(envelope)
    }

    fn handle_arrival(&mut self, station: usize, envelope: Envelope<M::Payload>) {
        self.enqueue(station, envelope);
        let partners = self.stations[station].partners.iter().copied();
        let mut candidates = std::iter::once(station).chain(partners);
        if let Some(free) = candidates.find(|other| self.stations[*other].free_servers > 0) {
            self.start_services(free);
        }
    }

    fn handle_service_end(&mut self, station: usize) {
        self.stations[station].free_servers += 1;
        self.free_cores += 1;
        if self.is_pe(station) {
            self.activity.busy_servers -= 1;
        }
        // The longest queue gets the core first, because it is the most likely bottleneck.
        let mut candidates = std::mem::take(&mut self.waiting_for_core);
        candidates.push(station);
        candidates.sort_by_key(|candidate| Reverse(self.stations[*candidate].queue.len()));
        for candidate in candidates {
            self.start_services(candidate);
        }
    }

    /// Gives work to the station's free servers, as long as there is work and there are cores.
    fn start_services(&mut self, station: usize) {
        while self.stations[station].free_servers > 0 {
            // The station's own queue comes last, so that it wins a tie.
            let queues = self.stations[station].partners.iter().copied().chain([station]);
            let longest = queues.max_by_key(|at| self.stations[*at].queue.len()).unwrap_or(station);
            if self.stations[longest].queue.is_empty() {
                return;
            }
            if self.free_cores == 0 {
                if !self.waiting_for_core.contains(&station) {
                    self.waiting_for_core.push(station);
                }
                return;
            }
            self.start_service(station, longest);
        }
    }

    /// Lets a server of the station `server` take the next envelope from the station `queue`.
    fn start_service(&mut self, server: usize, queue: usize) {
        let Some(envelope) = self.dequeue(queue) else { return };
        let costs = &self.machine.costs;
        let service = &mut self.service;
        service.start_micros = self.now_micros;
        service.micros = 0.0;
        service.inferences = 0;
        let is_relay = envelope.to != queue;
        if is_relay {
            service.micros = costs.hop.0;
            service.sent.push(envelope);
        } else {
            self.model.serve(queue, envelope.payload, service);
            if envelope.is_remote && self.interconnect.pes > 1 {
                service.micros += costs.remote.0;
            }
        }
        let end_micros = self.now_micros + service.micros;
        let mut sent = std::mem::take(&mut service.sent);
        self.inferences += service.inferences;

        self.stations[server].free_servers -= 1;
        self.stations[server].busy_micros += service.micros;
        self.free_cores -= 1;
        if self.is_pe(server) {
            self.activity.busy_servers += 1;
        }
        self.schedule(end_micros, server, EventKind::ServiceEnd);
        for envelope in sent.drain(..) {
            if !is_relay {
                self.messages += u64::from(envelope.messages);
            }
            self.send(queue, end_micros, envelope);
        }
        self.service.sent = sent;
    }

    /// The PE at which a station joins the network.
    fn network_node(&self, station: usize) -> usize {
        if self.is_pe(station) { station } else { 0 }
    }

    /// Schedules the arrival of an envelope that leaves `sender` at the time `micros`. It arrives
    /// at its destination, or at the next PE that relays it.
    fn send(&mut self, sender: usize, micros: f64, mut envelope: Envelope<M::Payload>) {
        let uses_network = envelope.messages > 0;
        envelope.is_remote = uses_network && envelope.to != sender;
        let from = self.network_node(sender);
        let to = self.network_node(envelope.to);
        let mut next_station = envelope.to;
        let mut hops = if uses_network { self.interconnect.distance(from, to) } else { 0 };
        let mut micros_per_hop = self.machine.costs.byte.0 * f64::from(envelope.bytes);
        match self.machine.routing {
            Routing::Software if hops > 1 => {
                next_station = self.interconnect.next_hop(from, to);
                hops = 1;
            }
            Routing::Software => {}
            Routing::Routers => micros_per_hop += self.machine.costs.hop.0,
        }
        self.hops += hops as u64 * u64::from(envelope.messages);
        let arrival_micros = micros + hops as f64 * micros_per_hop;
        self.schedule(arrival_micros, next_station, EventKind::Arrival(envelope));
    }
}
