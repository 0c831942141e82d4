//! Utilisation forecasts: adds up the costs of the jobs that the engine is doing now, to estimate
//! how busy the PEs of another machine would be. Queues are not simulated.

use std::num::{NonZeroU32, NonZeroUsize};

use super::machine::{MICROS_PER_SECOND, Machine, Protocol};
use crate::types::{Job, JobTarget, shard_for_hash};

/// The typical cost starts as a plain mean. When a sample's weight has fallen to this, it continues
/// as an exponential moving average.
const MIN_SAMPLE_WEIGHT: f64 = 1.0 / 256.0;

/// Estimates the utilisation of one machine with a fixed number of PEs, for live traffic.
pub struct Forecast {
    machine: Machine,
    /// The busy time of each PE in the current period.
    busy_micros: Vec<f64>,
    /// The time of the jobs that every PE runs, which is not part of `busy_micros`.
    every_pe_micros: f64,
    /// The average cost of the jobs that ran in the way that this machine would run them.
    typical_micros: f64,
    samples: f64,
}

/// The share of the time that PEs would be busy. Above 1, the machine would fall behind.
#[derive(Debug, PartialEq)]
pub struct Utilisation {
    /// The mean over all PEs.
    pub mean: f64,
    /// The value of the busiest PE.
    pub busiest: f64,
}

impl Forecast {
    /// To forecast for a machine that runs clauses as written, the engine must run one job in this
    /// many in the reference interpreter.
    pub const GENERAL_EVERY: NonZeroU32 = NonZeroU32::new(32).unwrap();

    /// Starts a forecast with no load.
    pub fn new(machine: Machine, pes: NonZeroUsize) -> Forecast {
        let busy_micros = vec![0.0; pes.get()];
        Forecast { machine, busy_micros, every_pe_micros: 0.0, typical_micros: 0.0, samples: 0.0 }
    }

    /// Whether the machine runs clauses as they are written, without specialising them.
    pub fn runs_as_written(&self) -> bool {
        self.machine.protocol == Protocol::Written
    }

    /// Adds the jobs of one batch.
    pub fn add(&mut self, jobs: &[Job]) {
        let pes = self.busy_micros.len();
        // One goal that crosses shards makes the whole batch run on one thread.
        let is_serial = jobs.iter().any(|job| job.target == JobTarget::One);
        for job in jobs {
            let micros = self.estimate_micros(job);
            let target = if is_serial { &JobTarget::One } else { &job.target };
            match target {
                JobTarget::Owner(hash, _) => self.busy_micros[shard_for_hash(*hash, pes)] += micros,
                JobTarget::Every => self.every_pe_micros += micros,
                JobTarget::One => self.busy_micros[0] += micros,
            }
        }
    }

    /// The cost of a job on the machine. If the job was not run in the way that the machine would
    /// run it, its own counts say nothing, and the typical cost is used.
    fn estimate_micros(&mut self, job: &Job) -> f64 {
        let micros = self.machine.costs.job_micros(job.work);
        let Some(is_general) = job.is_general else { return micros };
        if is_general != self.runs_as_written() {
            return self.typical_micros;
        }
        self.samples += 1.0;
        let weight = self.samples.recip().max(MIN_SAMPLE_WEIGHT);
        self.typical_micros += (micros - self.typical_micros) * weight;
        micros
    }

    /// Returns the utilisation since the last call, `seconds` ago, and starts a new period.
    pub fn read(&mut self, seconds: f64) -> Utilisation {
        let available_micros = MICROS_PER_SECOND * seconds * f64::from(self.machine.servers.get());
        let every_pe_micros = std::mem::take(&mut self.every_pe_micros);
        let mut total = 0.0;
        let mut busiest = 0.0;
        for micros in &self.busy_micros {
            total += micros;
            busiest = micros.max(busiest);
        }
        self.busy_micros.fill(0.0);
        let mean = total / self.busy_micros.len() as f64;
        Utilisation {
            mean: (mean + every_pe_micros) / available_micros,
            busiest: (busiest + every_pe_micros) / available_micros,
        }
    }
}
