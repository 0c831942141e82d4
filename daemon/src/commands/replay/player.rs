//! A recording as batches. Reading and decoding each get a thread, where there are cores for them.

use std::io::Write;
use std::path::Path;

use anyhow::{Context, Result};
use knomes_engine::{Output, Rulebook};

use super::decoding::{Decoded, Decoding, Tally};
use knomes_logging::Progress;
use knomes_logging::Warnings;
use knomes_outputs::alert_json;
use knomes_recording::{ColumnNames, Recording};

const QUEUED_CHUNKS: usize = 16;

pub(crate) struct Player {
    name: String,
    batches: Box<dyn Iterator<Item = std::io::Result<Decoded>> + Send>,
    tally: Tally,
    faults: Warnings,
    progress: Progress,
}

impl Player {
    pub(crate) fn open(rulebook: &Rulebook, path: &Path, columns: &ColumnNames) -> Result<Player> {
        let name = Recording::name(path);
        let recording =
            Recording::open(path, columns).with_context(|| format!("cannot read {name}"))?;
        let (mut decoding, chunks) =
            (Decoding::new(rulebook, &name), ahead(recording)?.map(Some).chain([None]));
        let batches =
            ahead(chunks.map(move |chunk| chunk.transpose().map(|chunk| decoding.decode(chunk))))?;
        Ok(Player {
            name,
            batches,
            tally: Tally::default(),
            faults: Warnings::default(),
            progress: Progress::new(),
        })
    }

    pub(crate) fn next(&mut self) -> Result<Option<Decoded>> {
        let decoded = self
            .batches
            .next()
            .transpose()
            .with_context(|| format!("cannot read {}", self.name))?;
        if let Some(Decoded { tally, progress, .. }) = decoded {
            self.tally = tally;
            if let Some(fraction) = progress {
                self.progress.show(fraction, format_args!("{} messages", tally.entries));
            }
        }
        Ok(decoded)
    }

    /// Writes the alerts to `out`, and the faults to standard error.
    pub(crate) fn show(&mut self, output: &Output, out: &mut dyn Write) -> std::io::Result<()> {
        output.faults.iter().for_each(|fault| self.faults.add(fault));
        output
            .alerts
            .iter()
            .try_for_each(|alert| writeln!(out, "{}", alert_json::to_json(alert)))?;
        out.flush()
    }

    pub(crate) fn conclude(self) -> Result<()> {
        self.faults.finish(&self.name, "failed goal");
        self.tally.conclude(&self.name)
    }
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
