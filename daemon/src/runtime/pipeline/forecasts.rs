//! The utilisation metrics: how busy the engine is, and how busy simulated machines would be with
//! the same traffic.

use std::num::{NonZeroU32, NonZeroUsize};
use std::time::{Duration, Instant};

use knomes_engine::Job;
use knomes_engine::profile::{Forecast, Machine, Utilisation};

use crate::runtime::metrics;

/// Each exported value is an average over this long.
const EXPORT_INTERVAL: Duration = Duration::from_secs(5);

/// Measures the engine's utilisation, and predicts that of each target machine.
pub(crate) struct Forecasts {
    targets: Vec<ForecastTarget>,
    interval_start: Instant,
    /// How long the engine has worked in this interval.
    busy: Duration,
}

/// One simulated machine with one number of processing elements (PEs).
struct ForecastTarget {
    machine: String,
    pes: NonZeroUsize,
    forecast: Forecast,
}

impl Forecasts {
    /// Predicts for each named machine with each number of PEs.
    pub(crate) fn new(machines: &[(String, Machine)], pe_counts: &[NonZeroUsize]) -> Forecasts {
        let mut targets = Vec::new();
        for (name, machine) in machines {
            for &pes in pe_counts {
                let forecast = Forecast::new(machine.clone(), pes);
                targets.push(ForecastTarget { machine: name.clone(), pes, forecast });
            }
        }
        let mut forecasts =
            Forecasts { targets, interval_start: Instant::now(), busy: Duration::ZERO };
        forecasts.export(EXPORT_INTERVAL);
        forecasts
    }

    /// Whether the engine has to list its jobs.
    pub(super) fn needs_jobs(&self) -> bool {
        !self.targets.is_empty()
    }

    /// One in this many jobs has to run unspecialised, if some target runs the clauses as written.
    pub(super) fn general_every(&self) -> Option<NonZeroU32> {
        if self.targets.iter().any(|target| target.forecast.runs_as_written()) {
            Some(Forecast::GENERAL_EVERY)
        } else {
            None
        }
    }

    /// Adds the jobs of one batch, and the time that the engine took for them.
    pub(super) fn add(&mut self, jobs: &[Job], busy: Duration) {
        self.busy += busy;
        for target in &mut self.targets {
            target.forecast.add(jobs);
        }
        let elapsed = self.interval_start.elapsed();
        if elapsed >= EXPORT_INTERVAL {
            self.interval_start = Instant::now();
            self.export(elapsed);
        }
    }

    fn export(&mut self, interval: Duration) {
        let busy = std::mem::take(&mut self.busy);
        ::metrics::gauge!(metrics::UTILISATION).set(busy.div_duration_f64(interval));
        for ForecastTarget { machine, pes, forecast } in &mut self.targets {
            let Utilisation { mean, busiest } = forecast.read(interval.as_secs_f64());
            for (of, ratio) in [("mean", mean), ("busiest", busiest)] {
                let labels =
                    [("machine", machine.clone()), ("pes", pes.to_string()), ("of", of.into())];
                ::metrics::gauge!(metrics::PREDICTED_UTILISATION, &labels).set(ratio);
            }
        }
    }
}
