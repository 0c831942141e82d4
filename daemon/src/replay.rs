//! `knomes replay`. Reading, decoding and the engine each get a thread, where there are cores for them.

use std::fmt::Display;
use std::io::{BufWriter, Write};
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

use anyhow::{Context, bail};
use knomes_decode::{Outcome, Reader};
use knomes_engine::{Batch, Engine, Options, Output};

use crate::progress::Progress;
use crate::recording::{Chunk, ColumnNames, Entry, Recording};
use crate::text::count;
use crate::{alert_json, kb, settings};

const QUEUED_CHUNKS: usize = 16;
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
        &mut BufWriter::with_capacity(64 << 10, std::io::stdout().lock()),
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
    let recording = Recording::open(path, columns).with_context(unreadable)?;
    let mut decoding = Decoding {
        reader: Reader::new(engine.rulebook()),
        name: name.clone(),
        tally: Tally::default(),
    };
    let chunks = ahead(recording)?.map(Some).chain([None]);
    let (mut faults, mut tally, mut progress) = (0, Tally::default(), Progress::new());
    for decoded in
        ahead(chunks.map(move |chunk| chunk.transpose().map(|chunk| decoding.decode(chunk))))?
    {
        let (decoded, mut output) = (decoded.with_context(unreadable)?, Output::default());
        engine.submit(decoded.batch, &mut output)?;
        if decoded.ends_in_pause {
            engine.finish(&mut output)?;
        }
        output.faults.iter().for_each(|fault| warn(&mut faults, format_args!("{fault}")));
        output
            .alerts
            .iter()
            .try_for_each(|alert| writeln!(out, "{}", alert_json::to_json(alert)))?;
        out.flush()?;
        tally = decoded.tally;
        if let Some(fraction) = decoded.progress {
            progress.show(fraction, format_args!("{} messages", tally.entries));
        }
    }
    tally.conclude(&name, faults)
}

/// Works the iterator on a thread of its own, a little ahead of its user.
fn ahead<T: Send + 'static>(
    mut items: impl Iterator<Item = T> + Send + 'static,
) -> std::io::Result<Box<dyn Iterator<Item = T> + Send>> {
    if std::thread::available_parallelism().is_ok_and(|cores| cores.get() == 1) {
        return Ok(Box::new(items));
    }
    let (sender, receiver) = crossbeam_channel::bounded(QUEUED_CHUNKS);
    std::thread::Builder::new().spawn(move || items.all(|item| sender.send(item).is_ok()))?;
    Ok(Box::new(receiver.into_iter()))
}

struct Decoding {
    reader: Reader,
    name: String,
    tally: Tally,
}

struct Decoded {
    batch: Batch,
    ends_in_pause: bool,
    progress: Option<f64>,
    /// Of the recording so far.
    tally: Tally,
}

#[derive(Clone, Copy, Default)]
struct Tally {
    entries: usize,
    messages: usize,
    unmatched: usize,
    unreadable: usize,
    doubtful: usize,
}

impl Decoding {
    /// `None` is the end of the recording.
    fn decode(&mut self, chunk: Option<Chunk>) -> Decoded {
        let Some(chunk) = chunk else {
            let mut batch = Batch::default();
            self.reader.finish(&mut batch, &mut |topic, outcome| {
                self.tally.note(&self.name, topic, outcome)
            });
            return Decoded { batch, ends_in_pause: true, progress: None, tally: self.tally };
        };
        let mut batch = Batch::with_capacity(chunk.entries().len());
        for (line, entry) in chunk.entries() {
            let place = format_args!("{}:{line}", self.name);
            self.tally.entries += usize::from(entry.is_ok());
            self.tally.messages += usize::from(matches!(entry, Ok(Entry::Message(_))));
            let report = &mut |topic: &str, outcome| self.tally.note(&place, topic, outcome);
            match entry {
                Ok(Entry::Tick(time)) => self.reader.tick(time, &mut batch, report),
                Ok(Entry::Message(message)) => self.reader.read(&message, &mut batch, report),
                Err(why) => {
                    warn(&mut self.tally.unreadable, format_args!("{place}: skipped: {why}"))
                }
            }
        }
        Decoded {
            batch,
            ends_in_pause: chunk.ends_in_pause,
            progress: chunk.progress,
            tally: self.tally,
        }
    }
}

impl Tally {
    fn note(&mut self, place: &dyn Display, topic: &str, outcome: Outcome) {
        self.unmatched += usize::from(outcome == Outcome::Unmatched);
        if let Some((_, complaint)) = outcome.complaint() {
            warn(&mut self.doubtful, format_args!("{place}: on {topic:?}, {complaint}"));
        }
    }

    fn conclude(&self, name: &str, faults: usize) -> anyhow::Result<()> {
        let kinds = [
            (self.unreadable, "skipped line"),
            (self.doubtful, "bad message"),
            (faults, "failed goal"),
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
