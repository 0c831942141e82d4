//! Runs the simulations that a study needs.

use std::io::Write;
use std::num::NonZeroUsize;
use std::ops::ControlFlow;
use std::path::Path;
use std::sync::Arc;

use anyhow::{Result, bail};
use knomes_engine::profile::{Goal, Machine, Pace, Protocol, Traffic};
use knomes_engine::{Engine, Options, Output, Rulebook, Strategy};

use super::figures::{Figures, Pacing, Study, Verdict};
use super::{Arguments, MAX_PES, note};
use crate::commands::query;
use crate::commands::replay::Player;
use crate::runtime::answers;
use knomes_logging::Progress;
use knomes_recording::ColumnNames;
use knomes_text::count;

pub(super) fn study(
    arguments: &Arguments,
    rulebook: Arc<Rulebook>,
    machine: &Machine,
    results: &mut dyn Write,
) -> Result<Study> {
    let engine = Engine::new(rulebook, Options::default())?;
    match (&arguments.goal, &arguments.recording) {
        (_, Some(path)) => of_recording(arguments, engine, machine, path, results),
        (goal, None) => {
            of_goal(arguments, engine, machine, goal.as_deref().unwrap_or_default(), results)
        }
    }
}

/// Each number of PEs with each placement, the engine's own first. Speed-ups are over one PE.
fn sweep(
    pes: &[NonZeroUsize],
    placements: [Strategy; 2],
    mut simulate: impl FnMut(NonZeroUsize, Strategy) -> Result<Figures>,
) -> Result<Vec<[Figures; 2]>> {
    let (mut progress, mut done) = (Progress::new(), 0.0);
    let alone = simulate(NonZeroUsize::MIN, placements[0])?;
    let mut one = |count: NonZeroUsize, placement| {
        done += 1.0;
        progress.show(done / (2 * pes.len() + 1) as f64, format_args!("simulating {count} PEs"));
        let figures = if count.get() == 1 { alone.clone() } else { simulate(count, placement)? };
        let speed_up = if figures.seconds > 0.0 { alone.seconds / figures.seconds } else { 1.0 };
        anyhow::Ok(Figures { speed_up, placement, ..figures })
    };
    pes.iter().map(|pes| Ok([one(*pes, placements[0])?, one(*pes, placements[1])?])).collect()
}

fn of_goal(
    arguments: &Arguments,
    mut engine: Engine,
    machine: &Machine,
    text: &str,
    results: &mut dyn Write,
) -> Result<Study> {
    let query = query::compile(engine.rulebook(), text)?;
    query::start_clock(&mut engine)?;
    let mut output = Output::default();
    let goal = Goal::new(&mut engine, machine, &query, &mut output)?;
    output.faults.pop().map_or(Ok(()), Err)?;
    if goal.is_sequential() {
        note("the goal has effects or cannot be planned, so one PE does it all");
    }
    let (names, mut lines) = (query.names(), String::new());
    let rows = sweep(&arguments.pes, [Strategy::Anneal, Strategy::Hash], |pes, placement| {
        let mut found = 0;
        lines.clear();
        let timing = goal.simulate(pes, (placement, arguments.seed), &mut |answer| {
            found += 1;
            if arguments.results {
                answers::write_json(&names, answer, &mut lines);
                lines.push('\n');
            }
            ControlFlow::Continue(())
        })?;
        Ok(Figures::new(timing, placement, found))
    })?;
    results.write_all(lines.as_bytes())?;
    let found = count(rows.last().map_or(0, |[figures, _]| figures.results), "answer");
    let subject = format!("{}, with {found}", knomes_text::truncate(text, 60));
    Ok(Study { subject, machine: arguments.machine.clone(), rows, verdict: None })
}

/// Plays a recording through the engine. Also returns the number of alerts.
pub(super) fn traffic(
    mut engine: Engine,
    protocol: Protocol,
    (path, columns): (&Path, &ColumnNames),
    alerts: &mut dyn Write,
) -> Result<(Traffic, usize)> {
    let general_every = (protocol == Protocol::Written).then_some(std::num::NonZeroU32::MIN);
    engine.meter(general_every, &mut Output::default())?;
    let (mut traffic, mut count) = (Traffic::default(), 0);
    let mut player = Player::open(engine.rulebook(), path, columns)?;
    while let Some(decoded) = player.next()? {
        let mut output = Output::default();
        traffic.add(&mut engine, (decoded.batch, decoded.intake), &mut output)?;
        count += output.alerts.len();
        player.show(&output, alerts)?;
        if traffic.is_full() {
            note(&format!("only the first {} messages are timed", traffic.messages()));
            break;
        }
    }
    let mut output = Output::default();
    engine.drain(&mut output)?;
    player.show(&output, alerts)?;
    player.conclude()?;
    Ok((traffic, count + output.alerts.len()))
}

fn of_recording(
    arguments: &Arguments,
    engine: Engine,
    machine: &Machine,
    path: &Path,
    results: &mut dyn Write,
) -> Result<Study> {
    let (traffic, alerts) =
        traffic(engine, machine.protocol, (path, &arguments.columns.names()), results)?;
    if traffic.messages() == 0 {
        bail!("{} has no message to time", path.display());
    }
    let pace = arguments.rate.map_or(Pace::AsRecorded, Pace::Rate);
    let is_asked = arguments.rate.is_some() || arguments.latency.is_some();
    let simulate = |pes, placement| {
        let run = |pace| traffic.simulate(machine, pes, (placement, arguments.seed), pace);
        let ((timing, _), (_, latency)) = (run(Pace::FlatOut), run(pace));
        let highest_rate = traffic.messages() as f64 / timing.seconds;
        let keeps_up = arguments.rate.is_none_or(|rate| rate <= highest_rate)
            && arguments.latency.is_none_or(|most| latency.p99 <= most);
        Figures {
            seconds: timing.seconds + traffic.seconds_to_start(machine),
            pacing: Some(Pacing { highest_rate, latency, keeps_up }),
            ..Figures::new(timing, placement, alerts)
        }
    };
    let placements = [Strategy::Hash, Strategy::Anneal];
    let rows = sweep(&arguments.pes, placements, |pes, placement| Ok(simulate(pes, placement)))?;
    let keeps_up = |pes| match rows.iter().find(|[figures, _]| figures.pes() == pes) {
        Some([figures, _]) => figures.keeps_up(),
        None => NonZeroUsize::new(pes).is_some_and(|pes| simulate(pes, Strategy::Hash).keeps_up()),
    };
    let verdict = is_asked.then(|| Verdict {
        rate: arguments.rate,
        latency: arguments.latency,
        fewest_pes: fewest(arguments.pes.iter().map(|pes| pes.get()), keeps_up),
    });
    let (messages, alerts) = (count(traffic.messages(), "message"), count(alerts, "alert"));
    let subject = format!("{}, with {messages} and {alerts}", path.display());
    Ok(Study { subject, machine: arguments.machine.clone(), rows, verdict })
}

/// Tries those listed and the powers of two, and then halves the gap below the first that is enough.
fn fewest(listed: impl Iterator<Item = usize>, is_enough: impl Fn(usize) -> bool) -> Option<usize> {
    let mut counts = Vec::from_iter(listed.chain((0..=MAX_PES.ilog2()).map(|power| 1 << power)));
    counts.sort_unstable();
    counts.dedup();
    let mut progress = Progress::new();
    let first = counts.iter().enumerate().position(|(tried, pes)| {
        progress.show(tried as f64 / counts.len() as f64, format_args!("trying {pes} PEs"));
        is_enough(*pes)
    })?;
    let (mut too_few, mut enough) = (counts[..first].last().copied().unwrap_or(0), counts[first]);
    while too_few + 1 < enough {
        let middle = too_few.midpoint(enough);
        *(if is_enough(middle) { &mut enough } else { &mut too_few }) = middle;
    }
    Some(enough)
}
