//! The results of the simulations, as plain data.

use knomes_engine::Strategy;
use knomes_engine::profile::{Latency, Timing};

/// All that one call of `profile` predicts.
pub(super) struct Prediction {
    /// The goal or the recording, in words.
    pub subject: String,
    /// The name of the simulated machine.
    pub machine: String,
    /// One for each number of PEs.
    pub points: Vec<SweepPoint>,
    /// It is there if the user gave `--rate` or `--latency`.
    pub sizing: Option<Sizing>,
}

/// The simulations for one number of PEs.
pub(super) struct SweepPoint {
    /// With the placement that the engine uses for this kind of work.
    pub primary: SimulationResult,
    /// With the other placement, for comparison.
    pub alternative: SimulationResult,
}

impl SweepPoint {
    pub(super) fn both(&self) -> [&SimulationResult; 2] {
        [&self.primary, &self.alternative]
    }
}

/// The rate and latency that the user asked for, and the fewest PEs that reach them.
pub(super) struct Sizing {
    pub rate: Option<f64>,
    pub latency: Option<f64>,
    /// It is `None` if no number that was tried is enough.
    pub fewest_pes: Option<usize>,
}

/// The result for one number of PEs and one placement.
#[derive(Clone)]
pub(super) struct SimulationResult {
    pub placement: Strategy,
    pub timing: Timing,
    /// The whole time. For a recording, it includes the start of the process.
    pub seconds: f64,
    /// The time on one PE, divided by this time.
    pub speed_up: f64,
    /// The number of answers of a goal, or of alerts of a recording.
    pub results: usize,
    /// It is there only for a recording.
    pub throughput: Option<Throughput>,
}

/// How fast a machine handles the messages of a recording.
#[derive(Clone, Copy)]
pub(super) struct Throughput {
    /// In messages a second.
    pub highest_rate: f64,
    pub latency: Latency,
    /// Whether it reaches the rate and the latency that the user asked for.
    pub keeps_up: bool,
}

impl SimulationResult {
    pub(super) fn new(timing: Timing, placement: Strategy, results: usize) -> SimulationResult {
        let seconds = timing.seconds;
        SimulationResult { placement, timing, seconds, speed_up: 1.0, results, throughput: None }
    }

    pub(super) fn pes(&self) -> usize {
        self.timing.pes.len()
    }

    pub(super) fn keeps_up(&self) -> bool {
        self.throughput.is_some_and(|throughput| throughput.keeps_up)
    }

    pub(super) fn placement_name(&self) -> &'static str {
        if self.placement == Strategy::Anneal { "annealing" } else { "hashing" }
    }

    pub(super) fn inferences_per_second(&self) -> f64 {
        self.timing.inferences as f64 / self.seconds
    }
}
