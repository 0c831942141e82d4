//! A parameter sweep: simulates a goal or a recording for each number of PEs and each placement.

use std::io::Write;
use std::num::NonZeroUsize;
use std::ops::ControlFlow;
use std::path::Path;
use std::sync::Arc;

use anyhow::{Result, bail};
use knomes_engine::profile::{Goal, Machine, Pace};
use knomes_engine::{Options, Output, Rulebook, Strategy};
use knomes_logging::Progress;
use knomes_monitor::Monitor;
use knomes_text::{count, truncate};

use super::arguments::Arguments;
use super::metering::{MeteredRecording, meter_recording};
use super::prediction::{Prediction, SimulationResult, Sizing, SweepPoint, Throughput};
use crate::commands::common::{goals, note};
use crate::runtime::answers;
use crate::settings::MAX_PES;

const MAX_GOAL_CHARS_SHOWN: usize = 60;

/// The placement that the engine uses for a kind of work, and the one to compare it with.
#[derive(Clone, Copy)]
struct PlacementChoice {
    primary: Strategy,
    alternative: Strategy,
}

const GOAL_PLACEMENTS: PlacementChoice =
    PlacementChoice { primary: Strategy::Anneal, alternative: Strategy::Hash };
const RECORDING_PLACEMENTS: PlacementChoice =
    PlacementChoice { primary: Strategy::Hash, alternative: Strategy::Anneal };

/// Runs all simulations. The answers of the goal, or the alerts of the recording, go to `results`.
pub(super) fn predict(
    arguments: &Arguments,
    rulebook: Arc<Rulebook>,
    machine: &Machine,
    results: &mut dyn Write,
) -> Result<Prediction> {
    let monitor = Monitor::new(rulebook, Options::default())?;
    match &arguments.recording {
        Some(path) => predict_recording(arguments, monitor, machine, path, results),
        None => {
            let goal = arguments.goal.as_deref().unwrap_or_default();
            predict_goal(arguments, monitor, machine, goal, results)
        }
    }
}

fn predict_goal(
    arguments: &Arguments,
    monitor: Monitor,
    machine: &Machine,
    text: &str,
    results: &mut dyn Write,
) -> Result<Prediction> {
    let query = goals::compile(monitor.engine.rulebook(), text)?;
    let mut engine = goals::start_at_time_zero(monitor)?;
    let mut output = Output::default();
    let goal = Goal::new(&mut engine, machine, &query, &mut output)?;
    if let Some(error) = output.faults.pop() {
        return Err(error.into());
    }
    if goal.is_sequential() {
        note("the goal has effects or cannot be planned, so one PE does it all");
    }
    let variable_names = query.names();
    let mut last_answers = String::new();
    let points = sweep(&arguments.pes, GOAL_PLACEMENTS, |pes, placement| {
        let mut answer_count = 0;
        last_answers.clear();
        let timing = goal.simulate(pes, (placement, arguments.seed), &mut |answer| {
            answer_count += 1;
            if arguments.results {
                answers::write_json(&variable_names, answer, &mut last_answers);
                last_answers.push('\n');
            }
            ControlFlow::Continue(())
        })?;
        Ok(SimulationResult::new(timing, placement, answer_count))
    })?;
    results.write_all(last_answers.as_bytes())?;
    let answers = count(points.last().map_or(0, |point| point.primary.results), "answer");
    let subject = format!("{}, with {answers}", truncate(text, MAX_GOAL_CHARS_SHOWN));
    Ok(Prediction { subject, machine: arguments.machine.clone(), points, sizing: None })
}

fn predict_recording(
    arguments: &Arguments,
    monitor: Monitor,
    machine: &Machine,
    path: &Path,
    results: &mut dyn Write,
) -> Result<Prediction> {
    let columns = arguments.columns.names();
    let recording = meter_recording(monitor, machine.protocol, path, &columns, results)?;
    if recording.traffic.messages() == 0 {
        bail!("{} has no message to time", path.display());
    }
    let simulate =
        |pes, placement| simulate_recording(arguments, &recording, machine, pes, placement);
    let points =
        sweep(&arguments.pes, RECORDING_PLACEMENTS, |pes, placement| Ok(simulate(pes, placement)))?;

    let keeps_up = |pes| match points.iter().find(|point| point.primary.pes() == pes) {
        Some(point) => point.primary.keeps_up(),
        None => NonZeroUsize::new(pes)
            .is_some_and(|pes| simulate(pes, RECORDING_PLACEMENTS.primary).keeps_up()),
    };
    let Arguments { rate, latency, .. } = *arguments;
    let sizing = if rate.is_some() || latency.is_some() {
        Some(Sizing { rate, latency, fewest_pes: fewest_pes(&arguments.pes, keeps_up) })
    } else {
        None
    };
    let messages = count(recording.traffic.messages(), "message");
    let alerts = count(recording.alerts, "alert");
    let subject = format!("{}, with {messages} and {alerts}", path.display());
    Ok(Prediction { subject, machine: arguments.machine.clone(), points, sizing })
}

/// Simulates twice: at full speed for the highest rate, and at the given pace for the latency.
fn simulate_recording(
    arguments: &Arguments,
    MeteredRecording { traffic, alerts }: &MeteredRecording,
    machine: &Machine,
    pes: NonZeroUsize,
    placement: Strategy,
) -> SimulationResult {
    let simulate = |pace| traffic.simulate(machine, pes, (placement, arguments.seed), pace);
    let (timing, _) = simulate(Pace::FlatOut);
    let (_, latency) = simulate(arguments.rate.map_or(Pace::AsRecorded, Pace::Rate));
    let highest_rate = traffic.messages() as f64 / timing.seconds;
    let keeps_up = arguments.rate.is_none_or(|rate| rate <= highest_rate)
        && arguments.latency.is_none_or(|limit| latency.p99 <= limit);
    SimulationResult {
        seconds: timing.seconds + traffic.seconds_to_start(machine),
        throughput: Some(Throughput { highest_rate, latency, keeps_up }),
        ..SimulationResult::new(timing, placement, *alerts)
    }
}

/// Simulates each number of PEs with both placements, and computes the speed-up over one PE.
fn sweep(
    pe_counts: &[NonZeroUsize],
    placements: PlacementChoice,
    mut simulate: impl FnMut(NonZeroUsize, Strategy) -> Result<SimulationResult>,
) -> Result<Vec<SweepPoint>> {
    let mut progress = Progress::new();
    let total = 1 + 2 * pe_counts.len();
    let baseline = simulate(NonZeroUsize::MIN, placements.primary)?;
    let mut done = 0;
    let mut result_for = |pes: NonZeroUsize, placement| {
        done += 1;
        progress.show(f64::from(done) / total as f64, format_args!("simulating {pes} PEs"));
        let result = if pes.get() == 1 { baseline.clone() } else { simulate(pes, placement)? };
        let speed_up = if result.seconds > 0.0 { baseline.seconds / result.seconds } else { 1.0 };
        anyhow::Ok(SimulationResult { speed_up, placement, ..result })
    };
    let mut points = Vec::new();
    for &pes in pe_counts {
        points.push(SweepPoint {
            primary: result_for(pes, placements.primary)?,
            alternative: result_for(pes, placements.alternative)?,
        });
    }
    Ok(points)
}

/// Finds the fewest PEs that are enough. It tries the listed numbers and the powers of two in
/// order, and then does a binary search below the first that is enough.
fn fewest_pes(listed: &[NonZeroUsize], is_enough: impl Fn(usize) -> bool) -> Option<usize> {
    let mut candidates: Vec<usize> = listed.iter().map(|pes| pes.get()).collect();
    candidates.extend((0..=MAX_PES.ilog2()).map(|power| 1 << power));
    candidates.sort_unstable();
    candidates.dedup();
    let mut progress = Progress::new();
    let mut too_few = 0;
    for (tried, &pes) in candidates.iter().enumerate() {
        progress.show(tried as f64 / candidates.len() as f64, format_args!("trying {pes} PEs"));
        if is_enough(pes) {
            return Some(binary_search(too_few, pes, is_enough));
        }
        too_few = pes;
    }
    None
}

fn binary_search(
    mut too_few: usize,
    mut enough: usize,
    is_enough: impl Fn(usize) -> bool,
) -> usize {
    while too_few + 1 < enough {
        let middle = too_few.midpoint(enough);
        if is_enough(middle) {
            enough = middle;
        } else {
            too_few = middle;
        }
    }
    enough
}
