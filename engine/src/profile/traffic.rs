//! Trace-driven simulation of a recording. The engine processes the recording once, and each of its
//! jobs is then timed on the PE where it would run.
//!
//! A message passes through four stations: reading, decoding, the PEs of its jobs, and output.

use std::num::NonZeroUsize;

use indexmap::IndexMap;

use super::intake::Intake;
use super::lee_protocol::HEADER_BYTES;
use super::machine::{MICROS_PER_SECOND, Machine, Protocol};
use super::simulator::{Envelope, Service, Simulator, WorkloadModel};
use super::timing::{Latency, Timing, hottest};
use crate::compile::Batch;
use crate::query::graph::{Interconnect, LoadGraph, Strategy, anneal};
use crate::runtime::Engine;
use crate::types::{EngineError, JobTarget, Name, Output, Time, WorkCounts, shard_for_hash};

/// The trace is full when it has this many jobs or inputs.
const MAX_RECORDED_JOBS: usize = 10_000_000;
/// After this many jobs on all PEs together, the rest of a run is assumed to be like its start.
const MAX_SIMULATED_JOBS: usize = 10_000_000;
/// At full speed, this many inputs are in progress at a time, as in the queues of `replay`.
const MAX_INPUTS_IN_FLIGHT: usize = 16_384;
/// The size of the message that carries a job: a key and its goals.
const JOB_BYTES: u32 = 16;

/// The stations after the PEs. The three constants below are positions in it.
const STAGE_NAMES: [&str; 3] = ["reading", "decoding", "output"];
const READING: usize = 0;
const DECODING: usize = 1;
const OUTPUT: usize = 2;

/// How fast the messages of a recording arrive.
#[derive(Clone, Copy)]
pub enum Pace {
    /// As fast as the machine can process them, as in `replay`.
    FlatOut,
    /// At their recorded times.
    AsRecorded,
    /// With the recorded gaps scaled, so that the mean is this many messages a second.
    Rate(f64),
}

/// A trace of the jobs that a recording causes, which can be simulated on any machine.
#[derive(Default)]
pub struct Traffic {
    batches: Vec<TracedBatch>,
    inputs: Vec<TracedInput>,
    jobs: Vec<TracedJob>,
    /// The vertices and instances that own jobs, by their hashes.
    vertices: IndexMap<u64, VertexLoad, foldhash::fast::RandomState>,
    library_goals: usize,
}

struct TracedBatch {
    intake: Intake,
    /// The number of its inputs.
    inputs: usize,
}

struct TracedInput {
    time: Time,
    batch: u32,
    /// Its jobs start at this position, and end where those of the next input start.
    first_job: u32,
}

struct TracedJob {
    location: JobLocation,
    work: WorkCounts,
}

struct VertexLoad {
    name: Name,
    jobs: u64,
}

/// The PEs that run a job.
#[derive(Clone, Copy, PartialEq)]
enum JobLocation {
    /// The owner of the vertex at this position in `Traffic::vertices`.
    OwnerOf(u32),
    EveryPe,
    FirstPe,
}

impl Traffic {
    /// Runs the batch in the engine, and adds its jobs to the trace. The engine must be metered,
    /// and have one shard.
    pub fn add(
        &mut self,
        engine: &mut Engine,
        (batch, intake): (Batch, Intake),
        output: &mut Output,
    ) -> Result<(), EngineError> {
        let times: Vec<Time> = batch.inputs.iter().map(|input| input.time).collect();
        engine.submit(batch, output)?;
        self.library_goals = engine.rulebook().layout.goal_count();
        let mut jobs = std::mem::take(&mut output.jobs);
        jobs.sort_by_key(|job| job.input);
        // One goal that crosses shards makes the whole batch run on one thread.
        let is_serial = jobs.iter().any(|job| job.target == JobTarget::One);
        let mut jobs = jobs.into_iter().peekable();
        for (index, time) in times.iter().enumerate() {
            // Arrival times must not go back.
            let time = self.inputs.last().map_or(*time, |last| last.time.max(*time));
            self.inputs.push(TracedInput {
                time,
                batch: self.batches.len() as u32,
                first_job: self.jobs.len() as u32,
            });
            while let Some(job) = jobs.next_if(|job| job.input == index) {
                let location = self.count_job(job.target);
                let location = if is_serial { JobLocation::FirstPe } else { location };
                self.jobs.push(TracedJob { location, work: job.work });
            }
        }
        self.batches.push(TracedBatch { intake, inputs: times.len() });
        Ok(())
    }

    /// Adds a job to the load of its vertex, if it has one, and returns where the job runs.
    fn count_job(&mut self, target: JobTarget) -> JobLocation {
        match target {
            JobTarget::Owner(hash, name) => {
                let entry = self.vertices.entry(hash);
                let index = entry.index() as u32;
                entry.or_insert(VertexLoad { name, jobs: 0 }).jobs += 1;
                JobLocation::OwnerOf(index)
            }
            JobTarget::Every => JobLocation::EveryPe,
            JobTarget::One => JobLocation::FirstPe,
        }
    }

    /// Whether the trace has reached its size limit. The caller should then add no more batches.
    pub fn is_full(&self) -> bool {
        self.jobs.len().max(self.inputs.len()) >= MAX_RECORDED_JOBS
    }

    /// The number of messages in the trace.
    pub fn messages(&self) -> usize {
        self.intake().messages()
    }

    /// The time to start the process and load the rules. A simulation does not include it.
    pub fn seconds_to_start(&self, machine: &Machine) -> f64 {
        let costs = &machine.intake;
        (costs.start.0 + costs.load.0 * self.library_goals as f64) / MICROS_PER_SECOND
    }

    /// The number of goals of the clause library that the rules need.
    pub fn library_goals(&self) -> usize {
        self.library_goals
    }

    /// The sum of the intake of all batches.
    pub fn intake(&self) -> Intake {
        let mut total = Intake::default();
        for batch in &self.batches {
            total.include(&batch.intake);
        }
        total
    }

    /// The number of jobs, and the sum of their work.
    pub fn work_counts(&self) -> (usize, WorkCounts) {
        let mut total = WorkCounts::default();
        for job in &self.jobs {
            total += job.work;
        }
        (self.jobs.len(), total)
    }

    fn jobs_of(&self, input: usize) -> &[TracedJob] {
        let end =
            self.inputs.get(input + 1).map_or(self.jobs.len(), |next| next.first_job as usize);
        &self.jobs[self.inputs[input].first_job as usize..end]
    }

    /// The PE of each vertex. The real engine always hashes, and annealing shows what an even share
    /// of this traffic would gain.
    fn place_vertices(
        &self,
        interconnect: Interconnect,
        strategy: Strategy,
        seed: u64,
    ) -> Vec<u32> {
        match strategy {
            Strategy::Auto | Strategy::Hash => self
                .vertices
                .keys()
                .map(|hash| shard_for_hash(*hash, interconnect.pes) as u32)
                .collect(),
            Strategy::Anneal => {
                let loads = self.vertices.values().map(|vertex| vertex.jobs as f64).collect();
                anneal(&LoadGraph::of_loads(loads), interconnect, seed)
            }
        }
    }

    /// How many of the first inputs are simulated before [`MAX_SIMULATED_JOBS`] is reached.
    fn inputs_to_simulate(&self, pes: usize) -> usize {
        let mut jobs = 0;
        for input in 0..self.inputs.len() {
            if jobs >= MAX_SIMULATED_JOBS {
                return input;
            }
            for job in self.jobs_of(input) {
                jobs += if job.location == JobLocation::EveryPe { pes } else { 1 };
            }
        }
        self.inputs.len()
    }

    /// Simulates the trace on `pes` PEs. The instances and vertices are placed with the given
    /// strategy and random seed.
    pub fn simulate(
        &self,
        machine: &Machine,
        pes: NonZeroUsize,
        (strategy, seed): (Strategy, u64),
        pace: Pace,
    ) -> (Timing, Latency) {
        let pes = pes.get();
        let inputs = self.inputs_to_simulate(pes);
        // At full speed, each later input arrives when an earlier one is done.
        let scheduled_inputs = match pace {
            Pace::FlatOut => inputs.min(MAX_INPUTS_IN_FLIGHT),
            Pace::AsRecorded | Pace::Rate(_) => inputs,
        };
        let model = TrafficModel {
            traffic: self,
            machine,
            pes,
            owners: self.place_vertices(Interconnect::new(machine.topology, pes), strategy, seed),
            next_input: scheduled_inputs,
            progress: vec![InputProgress::default(); inputs],
        };
        let mut simulator = Simulator::new(machine, pes, &STAGE_NAMES, model);
        for (input, micros) in self.arrival_micros(pace).take(scheduled_inputs).enumerate() {
            simulator.model.progress[input].arrived_micros = micros;
            simulator.inject(micros, pes + READING, TrafficPayload::Read { input });
        }
        let mut timing = simulator.run_to_end();

        let scale = self.inputs.len() as f64 / inputs.max(1) as f64;
        timing.seconds *= scale;
        timing.inferences = (timing.inferences as f64 * scale) as u64;
        let loads = self.vertices.values().map(|vertex| (vertex.name.clone(), vertex.jobs));
        timing.hottest_vertices = hottest(loads, String::from);
        (timing, simulator.model.latency())
    }

    /// The arrival time of each input, counted from the first.
    fn arrival_micros(&self, pace: Pace) -> impl Iterator<Item = f64> {
        let first = self.inputs.first().map_or(0, |input| input.time.0);
        let since_first = move |input: &TracedInput| input.time.0.saturating_sub(first) as f64;
        let recorded_length = self.inputs.last().map_or(0.0, since_first);
        let length = match pace {
            Pace::FlatOut => 0.0,
            Pace::AsRecorded => recorded_length,
            Pace::Rate(rate) => MICROS_PER_SECOND * self.messages() as f64 / rate,
        };
        self.inputs.iter().enumerate().map(move |(index, input)| {
            // If all inputs have the same time, they are spread evenly.
            let share = if recorded_length > 0.0 {
                since_first(input) / recorded_length
            } else {
                index as f64 / self.inputs.len() as f64
            };
            share * length
        })
    }
}

/// `input` is a position in `Traffic::inputs`.
enum TrafficPayload {
    Read { input: usize },
    Decode { input: usize },
    Job { input: usize, work: WorkCounts },
    Reply { input: usize, alerts: u32 },
}

#[derive(Clone, Copy, Default)]
struct InputProgress {
    arrived_micros: f64,
    done_micros: f64,
    jobs_left: usize,
}

struct TrafficModel<'a> {
    traffic: &'a Traffic,
    machine: &'a Machine,
    pes: usize,
    /// The PE of each vertex.
    owners: Vec<u32>,
    /// The input that arrives when another one is done.
    next_input: usize,
    progress: Vec<InputProgress>,
}

impl<'a> TrafficModel<'a> {
    fn batch_of(&self, input: usize) -> &'a TracedBatch {
        &self.traffic.batches[self.traffic.inputs[input].batch as usize]
    }

    /// Sends the jobs of a decoded input to their PEs.
    fn dispatch(&mut self, input: usize, service: &mut Service<TrafficPayload>) {
        for job in self.traffic.jobs_of(input) {
            let pes = match job.location {
                JobLocation::OwnerOf(vertex) => {
                    let owner = self.owners[vertex as usize] as usize;
                    owner..owner + 1
                }
                JobLocation::EveryPe => 0..self.pes,
                JobLocation::FirstPe => 0..1,
            };
            let mut work = job.work;
            for pe in pes {
                service.sent.push(Envelope::message(
                    pe,
                    JOB_BYTES,
                    TrafficPayload::Job { input, work },
                ));
                // Only the first copy of the global instance reports its alerts.
                work.alerts = 0;
            }
        }
        // Decoding counts as one more job, so that an input without jobs is done too.
        self.progress[input].jobs_left = service.sent.len() + 1;
        self.finish_job(input, service);
    }

    fn finish_job(&mut self, input: usize, service: &mut Service<TrafficPayload>) {
        let end_micros = service.start_micros + service.micros;
        let progress = &mut self.progress[input];
        progress.done_micros = progress.done_micros.max(end_micros);
        progress.jobs_left -= 1;
        if progress.jobs_left == 0 && self.next_input < self.progress.len() {
            self.progress[self.next_input].arrived_micros = end_micros;
            let read = TrafficPayload::Read { input: self.next_input };
            service.sent.push(Envelope::wake(self.pes + READING, read));
            self.next_input += 1;
        }
    }

    fn latency(&self) -> Latency {
        let seconds =
            |input: &InputProgress| (input.done_micros - input.arrived_micros) / MICROS_PER_SECOND;
        Latency::from_seconds(self.progress.iter().map(seconds).collect())
    }
}

impl WorkloadModel for TrafficModel<'_> {
    type Payload = TrafficPayload;

    fn serve(&mut self, _: usize, payload: TrafficPayload, service: &mut Service<TrafficPayload>) {
        let machine = self.machine;
        match payload {
            TrafficPayload::Read { input } => {
                let batch = self.batch_of(input);
                service.micros = batch.intake.reading_micros(&machine.intake) / batch.inputs as f64;
                service
                    .sent
                    .push(Envelope::wake(self.pes + DECODING, TrafficPayload::Decode { input }));
            }
            TrafficPayload::Decode { input } => {
                let batch = self.batch_of(input);
                service.micros =
                    batch.intake.decoding_micros(&machine.intake) / batch.inputs as f64;
                self.dispatch(input, service);
            }
            TrafficPayload::Job { input, work } => {
                service.micros = machine.costs.job_micros(work);
                service.inferences = work.inferences();
                // In Lee's protocol every message gets a reply, even if there is no alert.
                if work.alerts > 0 || machine.protocol == Protocol::Written {
                    let reply = TrafficPayload::Reply { input, alerts: work.alerts };
                    service.sent.push(Envelope::message(self.pes + OUTPUT, HEADER_BYTES, reply));
                } else {
                    self.finish_job(input, service);
                }
            }
            TrafficPayload::Reply { input, alerts } => {
                service.micros = machine.intake.print.0 * f64::from(alerts);
                self.finish_job(input, service);
            }
        }
    }
}
