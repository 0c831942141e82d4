//! `profile --calibrate`: measures the costs of the `host` profile with microbenchmarks.
//!
//! Each stage is timed by itself on several workloads, and its costs are fitted to what it counted.
//! Whole replays then show how much the stages slow one another.

mod files;
mod measure;
mod queries;
mod replays;
mod stages;
mod workloads;

use std::num::{NonZeroU16, NonZeroUsize};
use std::path::PathBuf;

use anyhow::{Context, Result};
use knomes_engine::profile::Machine;
use knomes_logging::Progress;

use self::measure::rounded;
use self::stages::StageMeasurements;
use self::workloads::WORKLOADS;
use crate::commands::common::note;
use crate::settings::machines;

/// How much of the calibration is done after the stages, and after the whole replays.
const PROGRESS_AFTER_STAGES: f64 = 0.5;
const PROGRESS_AFTER_REPLAYS: f64 = 0.9;

/// The measured profile of this computer.
pub(super) struct Calibration {
    pub machine: Machine,
    /// The profile as TOML.
    pub text: String,
}

/// Measures this computer, and saves the result as `host` if it can.
pub(super) fn run() -> Result<Calibration> {
    let machine = measure_machine()?;
    let text =
        format!("# Measured by `knomes profile --calibrate`.\n{}", toml::to_string(&machine)?);
    match save(&text) {
        Ok(path) => note(&format!("`host` is now {}", path.display())),
        Err(error) => note(&format!("the profile cannot be kept as `host`: {error:#}")),
    }
    Ok(Calibration { machine, text })
}

fn measure_machine() -> Result<Machine> {
    let folder = tempfile::tempdir().context("cannot make a temporary folder")?;
    let mut machine = machines::blank()?;
    let mut progress = Progress::new();
    let cores = std::thread::available_parallelism().map_or(1, NonZeroUsize::get);
    machine.shared_cores = NonZeroU16::new(cores.try_into().unwrap_or(u16::MAX));

    let mut measurements = Vec::new();
    for (index, workload) in WORKLOADS.iter().enumerate() {
        let fraction = PROGRESS_AFTER_STAGES * index as f64 / WORKLOADS.len() as f64;
        progress.show(fraction, "timing each stage");
        measurements.push(StageMeasurements::take(*workload, folder.path())?);
    }
    stages::fit_costs(&measurements, &mut machine);

    progress.show(PROGRESS_AFTER_STAGES, "timing whole replays");
    replays::fit_start_costs(folder.path(), &mut machine)?;
    replays::fit_contention(folder.path(), &mut machine)?;

    progress.show(PROGRESS_AFTER_REPLAYS, "timing a query");
    machine.costs.hop = rounded(queries::hop_micros());
    machine.costs.row = Some(rounded(queries::row_micros(&machine)?));
    Ok(machine)
}

fn save(text: &str) -> Result<PathBuf> {
    let path = machines::calibration_path().context("neither XDG_CACHE_HOME nor HOME is set")?;
    if let Some(folder) = path.parent() {
        std::fs::create_dir_all(folder)?;
    }
    std::fs::write(&path, text)?;
    Ok(path)
}
