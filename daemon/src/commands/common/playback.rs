//! Plays a recording through a monitor, as a pipeline of three threads.
//!
//! One thread reads, one decodes, and the calling thread drives the engine. Bounded queues between
//! them give backpressure. With only one core, the calling thread does all three jobs.

use std::io::{self, Write};
use std::path::Path;

use anyhow::{Context, Result};
use knomes_engine::{DetailedOutput, Engine, Output};
use knomes_logging::{Progress, Warnings};
use knomes_monitor::{DecodeStage, Monitor};
use knomes_outputs::alert_json;
use knomes_recording::{ColumnNames, Recording};

use super::chunk_decoder::{ChunkDecoder, DecodedChunk, RecordingCounts};

const MAX_QUEUED_CHUNKS: usize = 16;

/// Plays a whole recording. The alerts go to `out`, and warnings go to standard error.
///
/// Returns the engine in the state that the recording leaves.
pub(crate) fn play(
    monitor: Monitor,
    path: &Path,
    columns: &ColumnNames,
    out: &mut dyn Write,
) -> Result<Engine> {
    let (stage, mut engine) = monitor.into_stages();
    let mut source = ReplaySource::open(stage, path, columns)?;
    while let Some(chunk) = source.next_chunk()? {
        let mut output = Output::default();
        engine.submit(chunk.batch, &mut output)?;
        if chunk.needs_flush {
            engine.finish(&mut output)?;
        }
        source.print(&engine.with_details(output), out)?;
    }
    let mut output = Output::default();
    engine.drain(&mut output)?;
    source.print(&engine.with_details(output), out)?;
    source.finish()?;
    Ok(engine)
}

/// A recording as a stream of decoded chunks. It also shows the progress and the warnings.
pub(crate) struct ReplaySource {
    name: String,
    chunks: Box<dyn Iterator<Item = io::Result<DecodedChunk>> + Send>,
    counts: RecordingCounts,
    failed_goals: Warnings,
    progress: Progress,
}

impl ReplaySource {
    /// Opens the recording and starts the threads. The decode thread takes `stage`.
    pub(crate) fn open(
        stage: DecodeStage,
        path: &Path,
        columns: &ColumnNames,
    ) -> Result<ReplaySource> {
        let name = Recording::name(path);
        let recording =
            Recording::open(path, columns).with_context(|| format!("cannot read {name}"))?;
        let mut decoder = ChunkDecoder::new(stage, &name);
        // The `None` tells the decode thread that the recording has ended.
        let chunks_then_end = prefetch(recording)?.map(Some).chain([None]);
        let decoded = chunks_then_end.map(move |chunk| match chunk {
            Some(chunk) => Ok(decoder.decode(chunk?)),
            None => Ok(decoder.finish()),
        });
        Ok(ReplaySource {
            name,
            chunks: prefetch(decoded)?,
            counts: RecordingCounts::default(),
            failed_goals: Warnings::default(),
            progress: Progress::new(),
        })
    }

    /// Returns `None` at the end of the recording.
    pub(crate) fn next_chunk(&mut self) -> Result<Option<DecodedChunk>> {
        let Some(chunk) = self.chunks.next() else {
            return Ok(None);
        };
        let chunk = chunk.with_context(|| format!("cannot read {}", self.name))?;
        self.counts = chunk.counts;
        if let Some(fraction) = chunk.progress {
            self.progress.show(fraction, format_args!("{} messages", self.counts.entries));
        }
        Ok(Some(chunk))
    }

    /// Writes the alerts to `out`, and the errors of goals to standard error.
    pub(crate) fn print(&mut self, output: &DetailedOutput, out: &mut dyn Write) -> io::Result<()> {
        for error in &output.faults {
            self.failed_goals.add(error);
        }
        for alert in &output.alerts {
            writeln!(out, "{}", alert_json::to_json(alert))?;
        }
        out.flush()
    }

    /// Warns of the problems of the whole recording. It fails if no line could be read.
    pub(crate) fn finish(self) -> Result<()> {
        self.failed_goals.finish(&self.name, "failed goal");
        self.counts.report(&self.name)
    }
}

/// Runs the iterator on a thread of its own, up to a full queue ahead of its consumer.
fn prefetch<T: Send + 'static>(
    items: impl Iterator<Item = T> + Send + 'static,
) -> io::Result<Box<dyn Iterator<Item = T> + Send>> {
    if std::thread::available_parallelism().is_ok_and(|cores| cores.get() == 1) {
        return Ok(Box::new(items));
    }
    let (sender, receiver) = crossbeam_channel::bounded(MAX_QUEUED_CHUNKS);
    std::thread::Builder::new().spawn(move || {
        for item in items {
            if sender.send(item).is_err() {
                break;
            }
        }
    })?;
    Ok(Box::new(receiver.into_iter()))
}
