//! How busy a machine's PEs would be with the jobs that the engine is doing now.

use std::num::{NonZeroU32, NonZeroUsize};

use super::machine::{Machine, Protocol};
use crate::types::{Job, JobTarget, shard_for_hash};

/// How far one sample moves the typical cost of a job, once there have been enough.
const LEAST_WEIGHT: f64 = 1.0 / 256.0;

pub struct Forecast {
    machine: Machine,
    /// By PE, since the last reading.
    busy_micros: Vec<f64>,
    on_every_pe: f64,
    /// The mean cost of the jobs that ran as this machine would run them. It stands in for the others.
    typical_micros: f64,
    samples: f64,
}

/// Above 1, the machine would fall behind.
#[derive(Debug, PartialEq)]
pub struct Utilisation {
    pub mean: f64,
    pub busiest: f64,
}

impl Forecast {
    /// A machine that runs clauses as written needs one job in this many to be run so.
    pub const GENERAL_EVERY: NonZeroU32 = NonZeroU32::MIN.saturating_add(31);

    pub fn new(machine: Machine, pes: NonZeroUsize) -> Forecast {
        let busy_micros = vec![0.0; pes.get()];
        Forecast { machine, busy_micros, on_every_pe: 0.0, typical_micros: 0.0, samples: 0.0 }
    }

    pub fn runs_as_written(&self) -> bool {
        self.machine.protocol == Protocol::Written
    }

    /// Takes the jobs of one batch.
    pub fn add(&mut self, jobs: &[Job]) {
        let (is_serial, pes) =
            (jobs.iter().any(|job| job.target == JobTarget::One), self.busy_micros.len());
        for job in jobs {
            let micros = self.cost(job);
            *match job.target {
                JobTarget::Owner(hash, _) if !is_serial => {
                    &mut self.busy_micros[shard_for_hash(hash, pes)]
                }
                JobTarget::Every if !is_serial => &mut self.on_every_pe,
                _ => &mut self.busy_micros[0],
            } += micros;
        }
    }

    fn cost(&mut self, job: &Job) -> f64 {
        let micros = self.machine.costs.of(job.work);
        match job.is_general {
            Some(is_general) if is_general != self.runs_as_written() => return self.typical_micros,
            Some(_) => {
                self.samples += 1.0;
                self.typical_micros +=
                    (micros - self.typical_micros) * self.samples.recip().max(LEAST_WEIGHT);
            }
            None => {}
        }
        micros
    }

    /// Over the time since the last reading.
    pub fn read(&mut self, seconds: f64) -> Utilisation {
        let available = 1e6 * seconds * f64::from(self.machine.servers.get());
        let (everywhere, pes) = (std::mem::take(&mut self.on_every_pe), self.busy_micros.len());
        let (mut total, mut most) = (0.0, 0.0);
        for micros in self.busy_micros.iter_mut().map(std::mem::take) {
            (total, most) = (total + micros, micros.max(most));
        }
        Utilisation {
            mean: (total / pes as f64 + everywhere) / available,
            busiest: (most + everywhere) / available,
        }
    }
}
