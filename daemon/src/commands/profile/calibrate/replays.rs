//! Times whole replays, for the costs of starting, of contention and of a second shard.

use std::num::NonZeroUsize;
use std::path::Path;

use anyhow::Result;
use knomes_engine::Strategy;
use knomes_engine::profile::{Machine, Micros, Pace, Traffic};

use super::files::WorkloadFiles;
use super::measure::{MICROS_PER_SECOND, Observation, fit, median, repeat, rounded};
use super::workloads::{MANY_LIMITS, PLAIN, WIDE_PAYLOADS, Workload};

const REPLAYED_WORKLOADS: [Workload; 3] = [PLAIN, MANY_LIMITS, WIDE_PAYLOADS];
const MESSAGES: usize = 300_000;
/// The time of a whole process is noisy, so it is measured more often than that of a stage.
const REPLAY_REPEATS: usize = 9;
/// The start is timed with small and with large rules.
const START_UNIT_COUNTS: [usize; 2] = [1, 30];
const ONE_SHARD: NonZeroUsize = NonZeroUsize::MIN;
const TWO_SHARDS: NonZeroUsize = ONE_SHARD.saturating_add(1);

/// Sets the cost of starting the process, and that of loading each goal of the library.
pub(super) fn fit_start_costs(folder: &Path, machine: &mut Machine) -> Result<()> {
    let mut observations = Vec::new();
    for units in START_UNIT_COUNTS {
        let rules: String = (0..units).map(|n| MANY_LIMITS.rules(&format!("valve{n}"))).collect();
        let files = WorkloadFiles::write_with_rules(MANY_LIMITS, &rules, 1, folder)?;
        let micros = median(repeat(|| files.replay_micros(ONE_SHARD))?);
        let library_goals = files.meter()?.library_goals() as f64;
        observations.push(Observation { counts: [1.0, library_goals], micros });
    }
    let [start, load] = fit(observations);
    machine.intake.start = rounded(start.0);
    machine.intake.load = rounded(load.0);
    Ok(())
}

/// Corrects the costs of the stages for running side by side, and sets that of a remote message.
pub(super) fn fit_contention(folder: &Path, machine: &mut Machine) -> Result<()> {
    let replays = time_replays(folder, machine)?;
    let slowdown = measured_over_predicted(&replays, machine, ONE_SHARD);
    scale_message_costs(machine, slowdown);

    // What a second shard adds is attributed to remote messages. Their cost is found by linear
    // interpolation between a prediction without it and one with a trial value.
    let trial = machine.intake.decode.0;
    let without = measured_over_predicted(&replays, machine, TWO_SHARDS).recip();
    machine.costs.remote = Micros(trial);
    let with = measured_over_predicted(&replays, machine, TWO_SHARDS).recip();
    let remote = if with > without { trial * (1.0 - without) / (with - without) } else { 0.0 };
    machine.costs.remote = rounded(remote);
    Ok(())
}

/// The work of one workload, and its measured times without the start of the process.
struct TimedReplay {
    traffic: Traffic,
    one_shard_micros: f64,
    two_shards_micros: f64,
}

/// The runs of one workload so far, in microseconds.
struct ReplayRuns {
    files: WorkloadFiles,
    one_shard: Vec<f64>,
    two_shards: Vec<f64>,
}

fn time_replays(folder: &Path, machine: &Machine) -> Result<Vec<TimedReplay>> {
    let mut all_runs = Vec::new();
    for (index, workload) in REPLAYED_WORKLOADS.into_iter().enumerate() {
        let folder = folder.join(index.to_string());
        std::fs::create_dir(&folder)?;
        let files = WorkloadFiles::write(workload, MESSAGES, &folder)?;
        all_runs.push(ReplayRuns { files, one_shard: Vec::new(), two_shards: Vec::new() });
    }
    // The runs are interleaved, so that a slow period of the computer affects all of them equally.
    for _ in 0..REPLAY_REPEATS {
        for runs in &mut all_runs {
            runs.one_shard.push(runs.files.replay_micros(ONE_SHARD)?);
            runs.two_shards.push(runs.files.replay_micros(TWO_SHARDS)?);
        }
    }
    let mut replays = Vec::new();
    for runs in all_runs {
        let traffic = runs.files.meter()?;
        let start_micros = MICROS_PER_SECOND * traffic.seconds_to_start(machine);
        replays.push(TimedReplay {
            traffic,
            one_shard_micros: (median(runs.one_shard) - start_micros).max(1.0),
            two_shards_micros: (median(runs.two_shards) - start_micros).max(1.0),
        });
    }
    Ok(replays)
}

/// The mean ratio of the measured time to the predicted time, on one shard or on two.
fn measured_over_predicted(
    replays: &[TimedReplay],
    machine: &Machine,
    shards: NonZeroUsize,
) -> f64 {
    let mut sum = 0.0;
    for replay in replays {
        let micros =
            if shards == ONE_SHARD { replay.one_shard_micros } else { replay.two_shards_micros };
        let (predicted, _) =
            replay.traffic.simulate(machine, shards, (Strategy::Hash, 0), Pace::FlatOut);
        sum += micros / MICROS_PER_SECOND / predicted.seconds;
    }
    sum / replays.len() as f64
}

/// Multiplies every cost that a message pays.
fn scale_message_costs(machine: &mut Machine, factor: f64) {
    let Machine { costs, intake, .. } = machine;
    let message_costs = [
        &mut costs.message,
        &mut costs.matching,
        &mut costs.invocation,
        costs.operation.get_or_insert_default(),
        &mut costs.alert,
        &mut intake.json_line,
        &mut intake.csv_value,
        &mut intake.read_byte,
        &mut intake.decode,
        &mut intake.scan_byte,
        &mut intake.condition,
        &mut intake.print,
    ];
    for cost in message_costs {
        *cost = rounded(cost.0 * factor);
    }
}
