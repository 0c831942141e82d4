//! How busy the engine is, and how busy other machines would be with the same traffic.

use std::num::{NonZeroU32, NonZeroUsize};
use std::time::{Duration, Instant};

use knomes_engine::Job;
use knomes_engine::profile::{Forecast, Machine, Utilisation};

use crate::runtime::metrics;

/// Each reading is over this long.
const PERIOD: Duration = Duration::from_secs(5);

pub(crate) struct Forecasts {
    /// Each with its machine's name and its number of PEs.
    targets: Vec<(String, NonZeroUsize, Forecast)>,
    since: Instant,
    busy: Duration,
}

impl Forecasts {
    pub(crate) fn new(machines: &[(String, Machine)], pes: &[NonZeroUsize]) -> Forecasts {
        let targets = machines.iter().flat_map(|(name, machine)| {
            pes.iter().map(|pes| (name.clone(), *pes, Forecast::new(machine.clone(), *pes)))
        });
        let mut forecasts =
            Forecasts { targets: targets.collect(), since: Instant::now(), busy: Duration::ZERO };
        forecasts.export(PERIOD);
        forecasts
    }

    /// How the engine has to be metered, if at all.
    pub(crate) fn metering(&self) -> Option<Option<NonZeroU32>> {
        let has_written = self.targets.iter().any(|(.., forecast)| forecast.runs_as_written());
        (!self.targets.is_empty()).then_some(has_written.then_some(Forecast::GENERAL_EVERY))
    }

    /// The jobs of one batch, and how long the engine took over them.
    pub(crate) fn add(&mut self, jobs: &[Job], busy: Duration) {
        self.busy += busy;
        self.targets.iter_mut().for_each(|(.., forecast)| forecast.add(jobs));
        if self.since.elapsed() >= PERIOD {
            let period = std::mem::replace(&mut self.since, Instant::now()).elapsed();
            self.export(period);
        }
    }

    fn export(&mut self, period: Duration) {
        let busy = std::mem::take(&mut self.busy);
        ::metrics::gauge!(metrics::UTILISATION).set(busy.div_duration_f64(period));
        for (machine, pes, forecast) in &mut self.targets {
            let Utilisation { mean, busiest } = forecast.read(period.as_secs_f64());
            for (of, ratio) in [("mean", mean), ("busiest", busiest)] {
                let labels =
                    [("machine", machine.clone()), ("pes", pes.to_string()), ("of", of.into())];
                ::metrics::gauge!(metrics::PREDICTED_UTILISATION, &labels).set(ratio);
            }
        }
    }
}
