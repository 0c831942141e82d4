//! Queues, servers and wires under a virtual clock.
//!
//! A station is a queue with its servers. The PEs come first. The others, such as whoever asks a
//! query, have one server each and join the network where PE 0 does.

use std::cmp::Ordering;
use std::collections::{BinaryHeap, VecDeque};

use super::machine::{Machine, Routing};
use super::timing::{Recorder, Timing};
use crate::query::graph::Wiring;

pub(crate) struct Envelope<P> {
    to: usize,
    /// How many messages travel in it. With none, it is no traffic and arrives at once.
    messages: u32,
    bytes: u32,
    parcel: P,
    /// It is traffic from another station.
    is_remote: bool,
}

impl<P> Envelope<P> {
    pub(crate) fn message(to: usize, bytes: u32, parcel: P) -> Self {
        Envelope { to, messages: 1, bytes, parcel, is_remote: false }
    }

    pub(crate) fn holding(self, messages: u32) -> Self {
        Envelope { messages, ..self }
    }

    pub(crate) fn nudge(to: usize, parcel: P) -> Self {
        Envelope::message(to, 0, parcel).holding(0)
    }
}

/// What came of serving one parcel.
pub(crate) struct Service<P> {
    /// When it began, in microseconds.
    pub start: f64,
    pub micros: f64,
    pub inferences: u64,
    /// These leave when it ends.
    pub sent: Vec<Envelope<P>>,
}

pub(crate) trait Work {
    type Payload;

    fn serve(
        &mut self,
        station: usize,
        parcel: Self::Payload,
        service: &mut Service<Self::Payload>,
    );
}

struct Event<P> {
    /// The bits of a time, which sort as it does, and then the order in which events were made.
    key: (u64, u64),
    station: usize,
    /// `None` when one of the station's servers becomes free.
    arrival: Option<Envelope<P>>,
}

impl<P> Ord for Event<P> {
    fn cmp(&self, other: &Self) -> Ordering {
        other.key.cmp(&self.key)
    }
}

impl<P> PartialOrd for Event<P> {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl<P> PartialEq for Event<P> {
    fn eq(&self, other: &Self) -> bool {
        self.key == other.key
    }
}

impl<P> Eq for Event<P> {}

struct Station<P> {
    queue: VecDeque<Envelope<P>>,
    free_servers: usize,
    busy_micros: f64,
    /// Those that it shares its servers with.
    partners: Vec<usize>,
}

pub(crate) struct Simulator<'a, W: Work> {
    pub work: W,
    machine: &'a Machine,
    wiring: Wiring,
    others: &'static [&'static str],
    stations: Vec<Station<W::Payload>>,
    events: BinaryHeap<Event<W::Payload>>,
    events_made: u64,
    free_cores: usize,
    /// Stations that have work and a server, and lack a core.
    starved: Vec<usize>,
    service: Service<W::Payload>,
    now: f64,
    recorder: Recorder,
    totals: Timing,
}

impl<'a, W: Work> Simulator<'a, W> {
    pub(crate) fn new(
        machine: &'a Machine,
        pes: usize,
        others: &'static [&'static str],
        work: W,
    ) -> Self {
        let (wiring, servers) = (Wiring::new(machine.topology, pes), machine.servers.get().into());
        let station = |index| Station {
            queue: VecDeque::new(),
            free_servers: if index < pes { servers } else { 1 },
            busy_micros: 0.0,
            partners: match machine.variable_service && index < pes {
                true => wiring.neighbours(index),
                false => Vec::new(),
            },
        };
        let cores = machine.shared_cores.map(|cores| usize::from(cores.get()).max(pes * servers));
        Simulator {
            work,
            machine,
            wiring,
            others,
            stations: (0..pes + others.len()).map(station).collect(),
            events: BinaryHeap::new(),
            events_made: 0,
            free_cores: cores.unwrap_or(usize::MAX),
            starved: Vec::new(),
            service: Service { start: 0.0, micros: 0.0, inferences: 0, sent: Vec::new() },
            now: 0.0,
            recorder: Recorder::new(pes),
            totals: Timing::default(),
        }
    }

    /// Runs up to this time, which must not go back, and then puts a parcel in a station's queue.
    pub(crate) fn inject(&mut self, micros: f64, station: usize, parcel: W::Payload) {
        self.run_until(micros);
        self.schedule(micros, station, Some(Envelope::nudge(station, parcel)));
    }

    /// Runs until nothing is left to do.
    pub(crate) fn finish(mut self) -> (Timing, W) {
        self.run_until(f64::INFINITY);
        let (pes, servers) = (self.wiring.pes, self.machine.servers.get());
        let share = |station: &Station<_>| station.busy_micros / self.now.max(f64::MIN_POSITIVE);
        let (inside, outside) = self.stations.split_at(pes);
        let curve = self.recorder.curve(pes, servers.into());
        let timing = Timing {
            seconds: self.now / 1e6,
            pes: inside.iter().map(|station| share(station) / f64::from(servers)).collect(),
            others: self.others.iter().copied().zip(outside.iter().map(share)).collect(),
            mean_queue: self.recorder.mean_waiting() / pes as f64,
            longest_queue: curve.iter().map(|sample| sample.longest_queue).max().unwrap_or(0),
            curve,
            ..self.totals
        };
        (timing, self.work)
    }

    fn run_until(&mut self, micros: f64) {
        while self.events.peek().is_some_and(|event| event.key.0 < micros.to_bits())
            && let Some(Event { key, station, arrival }) = self.events.pop()
        {
            self.now = f64::from_bits(key.0);
            self.recorder.advance(self.now);
            match arrival {
                Some(envelope) => self.arrive(station, envelope),
                None => self.free(station),
            }
        }
    }

    fn schedule(&mut self, micros: f64, station: usize, arrival: Option<Envelope<W::Payload>>) {
        self.events_made += 1;
        self.events.push(Event { key: (micros.to_bits(), self.events_made), station, arrival });
    }

    fn arrive(&mut self, station: usize, envelope: Envelope<W::Payload>) {
        self.stations[station].queue.push_back(envelope);
        self.note_queue(station, -1);
        let mut helpers =
            [station].into_iter().chain(self.stations[station].partners.iter().copied());
        if let Some(helper) = helpers.find(|helper| self.stations[*helper].free_servers > 0) {
            self.employ(helper);
        }
    }

    fn free(&mut self, station: usize) {
        self.stations[station].free_servers += 1;
        self.free_cores += 1;
        self.recorder.busy_servers -= usize::from(station < self.wiring.pes);
        // The longest queue is the likeliest to be what holds the others up.
        let mut wanting = std::mem::take(&mut self.starved);
        wanting.push(station);
        wanting.sort_by_key(|station| std::cmp::Reverse(self.stations[*station].queue.len()));
        wanting.into_iter().for_each(|station| self.employ(station));
    }

    /// Gives the station's free servers work, as far as there is work and there are cores.
    fn employ(&mut self, station: usize) {
        while self.stations[station].free_servers > 0 {
            let queues = self.stations[station].partners.iter().copied().chain([station]);
            let longest = queues.max_by_key(|at| self.stations[*at].queue.len()).unwrap_or(station);
            if self.stations[longest].queue.is_empty() {
                return;
            }
            if self.free_cores == 0 {
                return self.starved.extend((!self.starved.contains(&station)).then_some(station));
            }
            self.serve(station, longest);
        }
    }

    fn serve(&mut self, server: usize, at: usize) {
        let Some(envelope) = self.stations[at].queue.pop_front() else { return };
        self.note_queue(at, 1);
        let (costs, service) = (&self.machine.costs, &mut self.service);
        (service.start, service.micros, service.inferences) = (self.now, 0.0, 0);
        let (is_relayed, is_remote) = (envelope.to != at, envelope.is_remote);
        if is_relayed {
            service.micros = costs.hop.0;
            service.sent.push(envelope);
        } else {
            self.work.serve(at, envelope.parcel, service);
            service.micros += if is_remote && self.wiring.pes > 1 { costs.remote.0 } else { 0.0 };
        }
        let (micros, mut sent) = (service.micros, std::mem::take(&mut service.sent));
        self.totals.inferences += service.inferences;
        self.stations[server].free_servers -= 1;
        self.stations[server].busy_micros += micros;
        self.free_cores -= 1;
        self.recorder.busy_servers += usize::from(server < self.wiring.pes);
        self.schedule(self.now + micros, server, None);
        for envelope in sent.drain(..) {
            self.totals.messages += if is_relayed { 0 } else { envelope.messages.into() };
            self.send(at, self.now + micros, envelope);
        }
        self.service.sent = sent;
    }

    fn send(&mut self, from: usize, micros: f64, mut envelope: Envelope<W::Payload>) {
        envelope.is_remote = envelope.messages > 0 && envelope.to != from;
        let [from, to] = [from, envelope.to].map(|at| if at < self.wiring.pes { at } else { 0 });
        let distance = if envelope.messages > 0 { self.wiring.distance(from, to) } else { 0 };
        let on_a_wire = self.machine.costs.byte.0 * f64::from(envelope.bytes);
        let (next, hops, each) = match self.machine.routing {
            Routing::Software if distance > 1 => (self.wiring.towards(from, to), 1, on_a_wire),
            Routing::Software => (envelope.to, distance, on_a_wire),
            Routing::Routers => (envelope.to, distance, on_a_wire + self.machine.costs.hop.0),
        };
        self.totals.hops += hops as u64 * u64::from(envelope.messages);
        self.schedule(micros + hops as f64 * each, next, Some(envelope));
    }

    /// `undo` gives the queue's length before the change.
    fn note_queue(&mut self, station: usize, undo: isize) {
        let length = self.stations[station].queue.len();
        if station < self.wiring.pes {
            self.recorder.note_queue(length.saturating_add_signed(undo), length);
        }
    }
}
