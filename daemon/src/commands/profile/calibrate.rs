//! Measures the costs of the `host` profile.
//!
//! Each stage is timed by itself on several samples, and its costs are fitted to what it counted.
//! Whole replays then show how much the stages slow one another.

use std::num::{NonZeroU16, NonZeroUsize};
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::Arc;
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use knomes_engine::profile::{Goal, Intake, Machine, Micros, Pace, Protocol, Traffic};
use knomes_engine::{Asking, Engine, Graph, Options, Output, Rulebook, Snapshot, Strategy};
use knomes_rules::Source;

use super::samples::{self, SAMPLES, Sample};
use super::{machines, note, sweep};
use crate::commands::query;
use crate::commands::replay::Decoding;
use knomes_logging::Progress;
use knomes_outputs::alert_json;
use knomes_recording::{ColumnNames, Recording};

const STAGE_MESSAGES: usize = 60_000;
const REPLAY_MESSAGES: usize = 300_000;
const REPEATS: usize = 3;
const REPLAY_REPEATS: usize = 9;
const ONE: NonZeroUsize = NonZeroUsize::MIN;

/// Returns the machine and its text, which is also kept for later.
pub(super) fn run() -> Result<(Machine, String)> {
    let folder = tempfile::tempdir().context("cannot make a temporary folder")?;
    let (mut machine, mut progress) = (machines::blank()?, Progress::new());
    let cores = std::thread::available_parallelism().map_or(1, NonZeroUsize::get);
    machine.shared_cores = NonZeroU16::new(cores.try_into().unwrap_or(u16::MAX));
    let mut stages = Vec::new();
    for (index, sample) in SAMPLES.iter().enumerate() {
        progress.show(index as f64 / (2 * SAMPLES.len()) as f64, "timing each stage");
        stages.push(Stages::measure(&Files::write(*sample, STAGE_MESSAGES, folder.path())?)?);
    }
    fit_stages(&stages, &mut machine);
    progress.show(0.5, "timing whole replays");
    fit_start(folder.path(), &mut machine)?;
    fit_replays(folder.path(), &mut machine)?;
    progress.show(0.9, "timing a query");
    machine.costs.hop = rounded(wake_up_micros());
    machine.costs.row = Some(rounded(row_micros(&machine)?));
    drop(progress);

    let text =
        format!("# Measured by `knomes profile --calibrate`.\n{}", toml::to_string(&machine)?);
    match keep(&text) {
        Ok(path) => note(&format!("`host` is now {}", path.display())),
        Err(error) => note(&format!("the profile cannot be kept as `host`: {error:#}")),
    }
    Ok((machine, text))
}

fn keep(text: &str) -> Result<PathBuf> {
    let path = machines::calibration_path().context("neither XDG_CACHE_HOME nor HOME is set")?;
    path.parent().map(std::fs::create_dir_all).transpose()?;
    std::fs::write(&path, text)?;
    Ok(path)
}

struct Files {
    rulebook: Arc<Rulebook>,
    rules: PathBuf,
    recording: PathBuf,
}

impl Files {
    fn write(sample: Sample, messages: usize, folder: &Path) -> Result<Files> {
        let recording = folder.join(if sample.is_csv { "sample.csv" } else { "sample.jsonl" });
        std::fs::write(&recording, sample.recording(messages))?;
        Files::with_rules(&sample.rules("valve"), recording, folder)
    }

    fn with_rules(text: &str, recording: PathBuf, folder: &Path) -> Result<Files> {
        let rules = folder.join("sample.rbl");
        std::fs::write(&rules, text)?;
        Ok(Files { rulebook: compile(text)?, rules, recording })
    }

    fn engine(&self) -> Result<Engine> {
        Ok(Engine::new(self.rulebook.clone(), Options::default())?)
    }

    fn traffic(&self) -> Result<Traffic> {
        let recording = (self.recording.as_path(), &ColumnNames::default());
        Ok(sweep::traffic(self.engine()?, Protocol::Planned, recording, &mut std::io::sink())?.0)
    }

    fn replay_micros(&self, shards: &str) -> Result<f64> {
        let mut replay = Command::new(std::env::current_exe()?);
        replay.arg("replay").args([&self.rules, &self.recording]).args(["--shards", shards]);
        replay.stdout(Stdio::null()).stderr(Stdio::null());
        let (micros, status) = timed(|| replay.status());
        ensure!(status?.success(), "a replay of the sample failed");
        Ok(micros)
    }
}

/// Without the warnings that made-up rules deserve.
fn compile(text: &str) -> Result<Arc<Rulebook>> {
    knomes_monitor::compile(&[Source::new("sample.rbl", text)])
}

fn timed<T>(work: impl FnOnce() -> T) -> (f64, T) {
    let start = Instant::now();
    let result = work();
    (start.elapsed().as_secs_f64() * 1e6, result)
}

/// The median of each figure over a few runs.
fn typical<const N: usize>(
    repeats: usize,
    mut run: impl FnMut() -> Result<[f64; N]>,
) -> Result<[f64; N]> {
    let mut runs = (0..repeats).map(|_| run()).collect::<Result<Vec<_>>>()?;
    Ok(std::array::from_fn(|figure| {
        runs.sort_by(|a, b| a[figure].total_cmp(&b[figure]));
        runs[repeats / 2][figure]
    }))
}

/// What each stage counted on one sample, and its microseconds.
struct Stages {
    reading: ([f64; 3], f64),
    decoding: ([f64; 3], f64),
    engine: ([f64; 4], f64),
    printing: ([f64; 1], f64),
}

impl Stages {
    fn measure(files: &Files) -> Result<Stages> {
        let [reading, decoding, engine, printing] = typical(REPEATS, || Stages::micros(files))?;
        let traffic = files.traffic()?;
        let Intake { json_lines, csv_values, read_bytes, scanned_bytes, conditions } =
            traffic.intake();
        let (jobs, effort) = traffic.work_counts();
        let counts =
            [jobs as u32, effort.operations, effort.matches + effort.invocations, effort.alerts];
        Ok(Stages {
            reading: ([json_lines, csv_values, read_bytes].map(|it| it as f64), reading),
            decoding: (
                [traffic.messages(), scanned_bytes, conditions].map(|it| it as f64),
                decoding,
            ),
            engine: (counts.map(f64::from), engine),
            printing: ([effort.alerts.into()], printing),
        })
    }

    fn micros(files: &Files) -> Result<[f64; 4]> {
        let mut recording = Recording::open(&files.recording, &ColumnNames::default())?;
        let (mut decoding, mut engine) =
            (Decoding::new(&files.rulebook, "a sample"), files.engine()?);
        let mut totals = [0.0; 4];
        while let (reading, Some(chunk)) = timed(|| recording.next()) {
            let (chunk, mut output) = (chunk?, Output::default());
            let (decoding, decoded) = timed(|| decoding.decode(Some(chunk)));
            let (running, ran) = timed(|| engine.submit(decoded.batch, &mut output));
            let lines = output.alerts.into_iter().map(|alert| alert_json::to_json(&alert));
            let (printing, _) = timed(|| lines.map(std::hint::black_box).count());
            ran?;
            totals
                .iter_mut()
                .zip([reading, decoding, running, printing])
                .for_each(|(sum, it)| *sum += it);
        }
        Ok(totals)
    }
}

/// The costs, none negative, that give the least squared relative error.
fn fit<const N: usize>(observed: impl Iterator<Item = ([f64; N], f64)>) -> [Micros; N] {
    let rows = Vec::from_iter(observed.map(|(counts, micros)| counts.map(|count| count / micros)));
    let mut costs = [0.0; N];
    for cost in (0..N).cycle().take(2_000 * N) {
        let error = |row: &[f64; N]| 1.0 - row.iter().zip(costs).map(|(a, b)| a * b).sum::<f64>();
        let pull: f64 = rows.iter().map(|row| row[cost] * error(row)).sum();
        let weight: f64 = rows.iter().map(|row| row[cost].powi(2)).sum();
        costs[cost] = (costs[cost] + pull / weight).max(0.0);
    }
    costs.map(Micros)
}

fn fit_stages(all: &[Stages], Machine { costs, intake, .. }: &mut Machine) {
    [intake.json_line, intake.csv_value, intake.read_byte] = fit(all.iter().map(|it| it.reading));
    [intake.decode, intake.scan_byte, intake.condition] = fit(all.iter().map(|it| it.decoding));
    [intake.print] = fit(all.iter().map(|it| it.printing).filter(|([alerts], _)| *alerts > 0.0));
    let operation = costs.operation.insert(Micros(0.0));
    [costs.message, *operation, costs.matching, costs.alert] = fit(all.iter().map(|it| it.engine));
    costs.invocation = costs.matching;
}

fn fit_start(folder: &Path, machine: &mut Machine) -> Result<()> {
    let observe = |units| {
        let rules = String::from_iter((0..units).map(|n| SAMPLES[1].rules(&format!("valve{n}"))));
        let files = Files::write(SAMPLES[1], 1, folder)?;
        let files = Files::with_rules(&rules, files.recording, folder)?;
        let [micros] = typical(REPEATS, || Ok([files.replay_micros("1")?]))?;
        anyhow::Ok(([1.0, files.traffic()?.library_goals() as f64], micros))
    };
    [machine.intake.start, machine.intake.load] =
        fit([observe(1)?, observe(30)?].into_iter()).map(|it| rounded(it.0));
    Ok(())
}

fn fit_replays(folder: &Path, machine: &mut Machine) -> Result<()> {
    let write = |index: usize| {
        let folder = folder.join(index.to_string());
        std::fs::create_dir(&folder)?;
        Files::write(SAMPLES[index], REPLAY_MESSAGES, &folder)
    };
    let files = [write(0)?, write(1)?, write(2)?];
    // They take turns, so that a slow spell of the machine falls on all alike.
    let micros: [f64; 6] = typical(REPLAY_REPEATS, || {
        let mut micros = [0.0; 6];
        for (index, micros) in micros.iter_mut().enumerate() {
            *micros = files[index / 2].replay_micros(["1", "2"][index % 2])?;
        }
        Ok(micros)
    })?;
    let mut replays = Vec::new();
    for (files, micros) in files.iter().zip(micros.as_chunks::<2>().0) {
        let traffic = files.traffic()?;
        let start = 1e6 * traffic.seconds_to_start(machine);
        replays.push((micros.map(|micros| (micros - start).max(1.0)), traffic));
    }
    // Measured over predicted, on average.
    let excess = |machine: &Machine, pes: NonZeroUsize| {
        let ratios = replays.iter().map(|(micros, traffic)| {
            let (timing, _) = traffic.simulate(machine, pes, (Strategy::Hash, 0), Pace::FlatOut);
            micros[pes.get() - 1] / 1e6 / timing.seconds
        });
        ratios.sum::<f64>() / replays.len() as f64
    };
    let slowing = excess(machine, ONE);
    let Machine { costs, intake, .. } = machine;
    let per_message = [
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
    per_message.into_iter().for_each(|cost| *cost = rounded(cost.0 * slowing));
    // What a second shard adds is put down to remote messages, by a straight line through two trials.
    let (two, trial) = (ONE.saturating_add(1), machine.intake.decode.0);
    let without = excess(machine, two).recip();
    machine.costs.remote = Micros(trial);
    let with = excess(machine, two).recip();
    machine.costs.remote =
        rounded(if with > without { trial * (1.0 - without) / (with - without) } else { 0.0 });
    Ok(())
}

/// How long a message takes to reach a thread that is waiting for it.
fn wake_up_micros() -> f64 {
    const TRIPS: usize = 2_000;
    let ((ping, pinged), (pong, ponged)) =
        (crossbeam_channel::bounded(1), crossbeam_channel::bounded(1));
    std::thread::scope(|scope| {
        scope.spawn(move || pinged.iter().try_for_each(|()| pong.send(())));
        let trips = move || (0..TRIPS).all(|_| ping.send(()).is_ok() && ponged.recv().is_ok());
        timed(trips).0 / (2 * TRIPS) as f64
    })
}

fn row_micros(machine: &Machine) -> Result<f64> {
    let (facts, text) = samples::graph();
    let rulebook = compile(&facts)?;
    let (query, graph) =
        (query::compile(&rulebook, text)?, Graph::new(rulebook.clone(), ONE, Strategy::Hash, 0));
    let all = &mut |_: &[_]| ControlFlow::Continue(());
    let [micros] = typical(REPEATS, || {
        let (micros, asked) =
            timed(|| graph.ask(&query, &Snapshot::default(), Asking::default(), all));
        asked.map(|_| [micros]).map_err(Into::into)
    })?;
    let mut counting = machine.clone();
    counting.costs.row = Some(Micros(1.0));
    let mut engine = Engine::new(rulebook, Options::default())?;
    let goal = Goal::new(&mut engine, &counting, &query, &mut Output::default())?;
    Ok(micros / (1e6 * goal.simulate(ONE, (Strategy::Hash, 0), all)?.seconds))
}

/// To three digits, and not below zero.
fn rounded(micros: f64) -> Micros {
    Micros(format!("{:.2e}", micros.max(0.0)).parse().unwrap_or(0.0))
}
