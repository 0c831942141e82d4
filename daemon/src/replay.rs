//! `knomes replay`

use std::fmt::Display;
use std::io::{BufWriter, Write};
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

use anyhow::{Context, bail};
use knomes_decode::{Outcome, Reader};
use knomes_engine::{Batch, Engine, Options, Output};

use crate::recording::{ColumnNames, Entry, Recording};
use crate::text::count;
use crate::{alert_json, kb, settings};

const INPUTS_PER_BATCH: usize = 4096;
/// Of each kind. The rest are only counted.
const MAX_WARNINGS: usize = 100;

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// A .rbl file, or a folder of them
    kb: PathBuf,
    /// JSON Lines or CSV; `-` is standard input
    recording: PathBuf,
    /// Threads to spread the instances over; the alerts are the same at any number
    #[arg(long, value_name = "N", default_value = "1", value_parser = settings::parse_shards)]
    shards: NonZeroUsize,
    #[command(flatten)]
    columns: ColumnNames,
}

pub(crate) fn run(arguments: &Arguments) -> anyhow::Result<()> {
    let mut engine = Engine::new(
        kb::load(&arguments.kb)?,
        Options { shards: arguments.shards, ..Options::default() },
    )?;
    play(
        &mut engine,
        &arguments.recording,
        &arguments.columns,
        &mut BufWriter::new(std::io::stdout().lock()),
    )
}

/// Writes the alerts to `out`, and warnings to standard error.
pub(crate) fn play(
    engine: &mut Engine,
    path: &Path,
    columns: &ColumnNames,
    out: &mut dyn Write,
) -> anyhow::Result<()> {
    let name = match path.to_str() {
        Some("-") => "standard input".into(),
        _ => path.display().to_string(),
    };
    let unreadable = || format!("cannot read {name}");
    let mut recording = Recording::open(path, columns).with_context(unreadable)?;
    let mut replay = Replay {
        reader: Reader::new(engine.rulebook()),
        engine,
        batch: Batch::default(),
        out,
        name: &name,
        tally: Tally::default(),
    };
    while recording.read(&mut |line, entry| replay.take(line, entry)).with_context(unreadable)? {
        // With a live pipe, alerts must not wait for a batch to fill.
        let must_wait = recording.is_drained();
        if must_wait || replay.batch.len() >= INPUTS_PER_BATCH {
            replay.submit(must_wait)?;
        }
    }
    replay
        .reader
        .finish(&mut replay.batch, &mut |topic, outcome| replay.tally.note(&name, topic, outcome));
    replay.submit(true)?;
    replay.tally.conclude(&name)
}

struct Replay<'a> {
    reader: Reader,
    engine: &'a mut Engine,
    batch: Batch,
    out: &'a mut dyn Write,
    name: &'a str,
    tally: Tally,
}

#[derive(Default)]
struct Tally {
    entries: usize,
    messages: usize,
    unmatched: usize,
    unreadable: usize,
    doubtful: usize,
    faults: usize,
}

impl Replay<'_> {
    fn take(&mut self, line: u64, entry: Result<Entry<'_>, String>) {
        let place = format_args!("{}:{line}", self.name);
        self.tally.entries += usize::from(entry.is_ok());
        self.tally.messages += usize::from(matches!(entry, Ok(Entry::Message(_))));
        let report = &mut |topic: &str, outcome| self.tally.note(&place, topic, outcome);
        match entry {
            Ok(Entry::Tick(time)) => self.reader.tick(time, &mut self.batch, report),
            Ok(Entry::Message(message)) => self.reader.read(&message, &mut self.batch, report),
            Err(why) => warn(&mut self.tally.unreadable, format_args!("{place}: skipped: {why}")),
        }
    }

    fn submit(&mut self, and_wait: bool) -> anyhow::Result<()> {
        let mut output = Output::default();
        self.engine.submit(std::mem::take(&mut self.batch), &mut output)?;
        if and_wait {
            self.engine.finish(&mut output)?;
        }
        output
            .faults
            .iter()
            .for_each(|fault| warn(&mut self.tally.faults, format_args!("{fault}")));
        output
            .alerts
            .iter()
            .try_for_each(|alert| writeln!(self.out, "{}", alert_json::to_json(alert)))?;
        Ok(self.out.flush()?)
    }
}

impl Tally {
    fn note(&mut self, place: &dyn Display, topic: &str, outcome: Outcome) {
        self.unmatched += usize::from(outcome == Outcome::Unmatched);
        if let Some((_, complaint)) = outcome.complaint() {
            warn(&mut self.doubtful, format_args!("{place}: on {topic:?}, {complaint}"));
        }
    }

    fn conclude(&self, name: &str) -> anyhow::Result<()> {
        let kinds = [
            (self.unreadable, "skipped line"),
            (self.doubtful, "bad message"),
            (self.faults, "failed goal"),
        ];
        for (number, what) in kinds.into_iter().filter(|(number, _)| *number > MAX_WARNINGS) {
            warn(
                &mut 0,
                format_args!(
                    "{name}: {} in all; the first {MAX_WARNINGS} are shown",
                    count(number, what)
                ),
            );
        }
        if self.messages > 0 && self.unmatched >= self.messages {
            warn(&mut 0, format_args!("{name}: no message has a topic that the rules listen to"));
        }
        if self.entries == 0 && self.unreadable == 0 {
            warn(&mut 0, format_args!("{name} is empty"));
        }
        if self.entries == 0 && self.unreadable > 0 {
            bail!("no line of {name} could be read");
        }
        Ok(())
    }
}

fn warn(so_far: &mut usize, message: std::fmt::Arguments<'_>) {
    *so_far += 1;
    if *so_far <= MAX_WARNINGS {
        let _ = writeln!(std::io::stderr(), "warning: {message}");
    }
}
