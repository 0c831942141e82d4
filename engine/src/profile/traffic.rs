//! A recording on a machine. The engine takes it once, and each job is then timed where it would run.

use std::num::NonZeroUsize;

use indexmap::IndexMap;

use super::lee_protocol::HEADER_BYTES;
use super::machine::{IntakeCosts, Machine, Protocol};
use super::simulator::{Envelope, Service, Simulator, Work};
use super::timing::{Timing, hottest};
use crate::compile::Batch;
use crate::query::graph::{Network, Strategy, Wiring, anneal};
use crate::runtime::Engine;
use crate::types::{EngineError, JobTarget, Name, Output, Time, WorkCounts, shard_for_hash};

const MAX_JOBS: usize = 10_000_000;
/// Past this many jobs on all PEs together, the rest of a run is taken to be like its start.
const MAX_SIMULATED_JOBS: usize = 10_000_000;
/// As many inputs as `replay` has in its queues.
const IN_FLIGHT: usize = 16 << 10;
/// A key and its goals.
const GOAL_BYTES: u32 = 16;
const OTHERS: [&str; 3] = ["reading", "decoding", "output"];

/// What it took to make a batch.
#[derive(Debug, Clone, Copy, Default)]
pub struct Intake {
    pub json_lines: usize,
    pub csv_values: usize,
    pub read_bytes: usize,
    pub scanned_bytes: usize,
    pub conditions: usize,
}

impl Intake {
    pub fn messages(&self) -> usize {
        self.json_lines + self.csv_values
    }

    /// Microseconds of reading, and of decoding.
    fn micros(&self, costs: &IntakeCosts) -> [f64; 2] {
        [
            costs.json_line.0 * self.json_lines as f64
                + costs.csv_value.0 * self.csv_values as f64
                + costs.read_byte.0 * self.read_bytes as f64,
            costs.decode.0 * self.messages() as f64
                + costs.scan_byte.0 * self.scanned_bytes as f64
                + costs.condition.0 * self.conditions as f64,
        ]
    }
}

#[derive(Clone, Copy)]
pub enum Pace {
    /// As fast as the machine takes it, as `replay` does.
    FlatOut,
    AsRecorded,
    /// With the recorded gaps scaled to this many messages a second.
    Rate(f64),
}

/// In seconds, from a message's arrival until all that it causes is done.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Latency {
    pub median: f64,
    pub p90: f64,
    pub p99: f64,
    pub max: f64,
}

#[derive(Default)]
pub struct Traffic {
    /// Each with its number of inputs.
    batches: Vec<(Intake, usize)>,
    inputs: Vec<Input>,
    jobs: Vec<(Target, WorkCounts)>,
    /// By hash: a name, and the number of jobs.
    vertices: IndexMap<u64, (Name, u64), foldhash::fast::RandomState>,
    library_goals: usize,
}

struct Input {
    time: Time,
    batch: u32,
    /// They end where those of the next begin.
    first_job: u32,
}

#[derive(Clone, Copy, PartialEq)]
enum Target {
    Vertex(u32),
    Every,
    First,
}

impl Traffic {
    /// Runs the batch. The engine must be metered, and have one shard.
    pub fn add(
        &mut self,
        engine: &mut Engine,
        (batch, intake): (Batch, Intake),
        output: &mut Output,
    ) -> Result<(), EngineError> {
        let times = Vec::from_iter(batch.inputs.iter().map(|input| input.time));
        engine.submit(batch, output)?;
        self.library_goals = engine.rulebook().layout.goal_count();
        let mut jobs = std::mem::take(&mut output.jobs);
        jobs.sort_by_key(|job| job.input);
        let is_serial = jobs.iter().any(|job| job.target == JobTarget::One);
        let mut jobs = jobs.into_iter().peekable();
        for (index, time) in times.iter().enumerate() {
            let time = self.inputs.last().map_or(*time, |last| last.time.max(*time));
            let (batch, first_job) = (self.batches.len() as u32, self.jobs.len() as u32);
            self.inputs.push(Input { time, batch, first_job });
            while let Some(job) = jobs.next_if(|job| job.input == index) {
                let target = self.target(job.target);
                self.jobs.push((if is_serial { Target::First } else { target }, job.work));
            }
        }
        self.batches.push((intake, times.len()));
        Ok(())
    }

    fn target(&mut self, site: JobTarget) -> Target {
        let JobTarget::Owner(hash, name) = site else {
            return if site == JobTarget::Every { Target::Every } else { Target::First };
        };
        let entry = self.vertices.entry(hash);
        let index = entry.index() as u32;
        entry.or_insert((name, 0)).1 += 1;
        Target::Vertex(index)
    }

    pub fn is_full(&self) -> bool {
        self.jobs.len().max(self.inputs.len()) >= MAX_JOBS
    }

    pub fn messages(&self) -> usize {
        self.intake().messages()
    }

    /// Starting and loading the rules, which come before the time of a run.
    pub fn seconds_to_start(&self, machine: &Machine) -> f64 {
        (machine.intake.start.0 + machine.intake.load.0 * self.library_goals as f64) / 1e6
    }

    pub fn library_goals(&self) -> usize {
        self.library_goals
    }

    pub fn intake(&self) -> Intake {
        let sum = |count: fn(&Intake) -> usize| self.batches.iter().map(|(it, _)| count(it)).sum();
        Intake {
            json_lines: sum(|it| it.json_lines),
            csv_values: sum(|it| it.csv_values),
            read_bytes: sum(|it| it.read_bytes),
            scanned_bytes: sum(|it| it.scanned_bytes),
            conditions: sum(|it| it.conditions),
        }
    }

    /// The jobs, and their summed effort.
    pub fn work_counts(&self) -> (usize, WorkCounts) {
        let mut total = WorkCounts::default();
        self.jobs.iter().for_each(|(_, effort)| total += *effort);
        (self.jobs.len(), total)
    }

    fn jobs_of(&self, input: usize) -> &[(Target, WorkCounts)] {
        let end =
            self.inputs.get(input + 1).map_or(self.jobs.len(), |next| next.first_job as usize);
        &self.jobs[self.inputs[input].first_job as usize..end]
    }

    /// The engine hashes. Annealing shows what an even share of this traffic would gain.
    fn owners(&self, wiring: Wiring, (strategy, seed): (Strategy, u64)) -> Vec<u32> {
        if strategy != Strategy::Anneal {
            return self
                .vertices
                .keys()
                .map(|hash| shard_for_hash(*hash, wiring.pes) as u32)
                .collect();
        }
        let loads = self.vertices.values().map(|(_, jobs)| *jobs as f64).collect();
        anneal(&Network::of_loads(loads), wiring, seed)
    }

    pub fn simulate(
        &self,
        machine: &Machine,
        pes: NonZeroUsize,
        placement: (Strategy, u64),
        pace: Pace,
    ) -> (Timing, Latency) {
        let (pes, mut jobs) = (pes.get(), 0);
        let is_within_limit = |input: &usize| {
            let copies = |(target, _): &(Target, _)| if *target == Target::Every { pes } else { 1 };
            let is_within = jobs < MAX_SIMULATED_JOBS;
            jobs += self.jobs_of(*input).iter().map(copies).sum::<usize>();
            is_within
        };
        let inputs = (0..self.inputs.len()).take_while(is_within_limit).count();
        let run = Run {
            traffic: self,
            machine,
            pes,
            owners: self.owners(Wiring::new(machine.topology, pes), placement),
            next: if let Pace::FlatOut = pace { IN_FLIGHT } else { inputs },
            progress: vec![Progress::default(); inputs],
        };
        let mut simulator = Simulator::new(machine, pes, &OTHERS, run);
        for (input, micros) in self.arrivals(pace).take(inputs).enumerate() {
            simulator.work.progress[input].arrived = micros;
            simulator.inject(micros, pes, Payload::Read(input));
        }
        let (timing, run) = simulator.finish();
        let scale = self.inputs.len() as f64 / inputs.max(1) as f64;
        let timing = Timing {
            seconds: timing.seconds * scale,
            inferences: (timing.inferences as f64 * scale) as u64,
            hottest_vertices: hottest(self.vertices.values().cloned(), String::from),
            ..timing
        };
        (timing, run.latency())
    }

    /// In microseconds from the first. Flat out, the later inputs come as earlier ones are done.
    fn arrivals(&self, pace: Pace) -> impl Iterator<Item = f64> {
        let first = self.inputs.first().map_or(0, |input| input.time.0);
        let since_first = move |input: &Input| input.time.0.saturating_sub(first) as f64;
        let (length, count) = (self.inputs.last().map_or(0.0, since_first), self.inputs.len());
        let wanted_length = match pace {
            Pace::FlatOut => 0.0,
            Pace::AsRecorded => length,
            Pace::Rate(rate) => 1e6 * self.messages() as f64 / rate,
        };
        let share = move |(index, input)| match length > 0.0 {
            true => since_first(input) / length,
            false => index as f64 / count as f64,
        };
        let arrivals = self.inputs.iter().enumerate().map(move |it| share(it) * wanted_length);
        arrivals.take(if let Pace::FlatOut = pace { IN_FLIGHT } else { count })
    }
}

/// Each has the number of its input.
enum Payload {
    Read(usize),
    Decode(usize),
    Job(usize, WorkCounts),
    /// With its number of alerts.
    Reply(usize, u32),
}

#[derive(Clone, Copy, Default)]
struct Progress {
    arrived: f64,
    done: f64,
    jobs_left: usize,
}

struct Run<'a> {
    traffic: &'a Traffic,
    machine: &'a Machine,
    pes: usize,
    /// By vertex.
    owners: Vec<u32>,
    /// The input that comes when another is done.
    next: usize,
    progress: Vec<Progress>,
}

impl Run<'_> {
    /// An input's share of the microseconds of reading and of decoding.
    fn intake(&self, input: usize) -> [f64; 2] {
        let (intake, inputs) = &self.traffic.batches[self.traffic.inputs[input].batch as usize];
        intake.micros(&self.machine.intake).map(|micros| micros / *inputs as f64)
    }

    fn deal(&mut self, input: usize, service: &mut Service<Payload>) {
        for (target, effort) in self.traffic.jobs_of(input) {
            let (first, count) = match *target {
                Target::Vertex(vertex) => (self.owners[vertex as usize] as usize, 1),
                Target::Every => (0, self.pes),
                Target::First => (0, 1),
            };
            // Only the first copy of the global instance reports its alerts.
            let copy =
                |pe| WorkCounts { alerts: if pe == first { effort.alerts } else { 0 }, ..*effort };
            let job = |pe| Envelope::message(pe, GOAL_BYTES, Payload::Job(input, copy(pe)));
            service.sent.extend((first..first + count).map(job));
        }
        self.progress[input].jobs_left = service.sent.len() + 1;
        self.end_job(input, service);
    }

    fn end_job(&mut self, input: usize, service: &mut Service<Payload>) {
        let (end, progress) = (service.start + service.micros, &mut self.progress[input]);
        (progress.done, progress.jobs_left) = (progress.done.max(end), progress.jobs_left - 1);
        if progress.jobs_left == 0 && self.next < self.progress.len() {
            self.progress[self.next].arrived = end;
            service.sent.push(Envelope::nudge(self.pes, Payload::Read(self.next)));
            self.next += 1;
        }
    }

    fn latency(self) -> Latency {
        let mut seconds =
            Vec::from_iter(self.progress.iter().map(|it| (it.done - it.arrived) / 1e6));
        seconds.sort_unstable_by(f64::total_cmp);
        let rank = |percent: usize| (seconds.len() * percent).div_ceil(100).saturating_sub(1);
        let [median, p90, p99, max] =
            [50, 90, 99, 100].map(|percent| seconds.get(rank(percent)).copied().unwrap_or(0.0));
        Latency { median, p90, p99, max }
    }
}

impl Work for Run<'_> {
    type Payload = Payload;

    fn serve(&mut self, _: usize, parcel: Payload, service: &mut Service<Payload>) {
        let (decoding, output) = (self.pes + 1, self.pes + 2);
        match parcel {
            Payload::Read(input) => {
                service.micros = self.intake(input)[0];
                service.sent.push(Envelope::nudge(decoding, Payload::Decode(input)));
            }
            Payload::Decode(input) => {
                service.micros = self.intake(input)[1];
                self.deal(input, service);
            }
            Payload::Job(input, effort) => {
                (service.micros, service.inferences) =
                    (self.machine.costs.of(effort), effort.inferences());
                if effort.alerts == 0 && self.machine.protocol == Protocol::Planned {
                    return self.end_job(input, service);
                }
                let reply = Payload::Reply(input, effort.alerts);
                service.sent.push(Envelope::message(output, HEADER_BYTES, reply));
            }
            Payload::Reply(input, alerts) => {
                service.micros = self.machine.intake.print.0 * f64::from(alerts);
                self.end_job(input, service);
            }
        }
    }
}
