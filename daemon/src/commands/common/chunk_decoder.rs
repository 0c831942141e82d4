//! Decodes each chunk of a recording into one batch, and warns of bad lines and bad messages.

use std::fmt::Display;

use knomes_decode::Outcome;
use knomes_engine::Batch;
use knomes_engine::profile::Intake;
use knomes_logging::{Warnings, warn};
use knomes_monitor::DecodeStage;
use knomes_recording::{Chunk, Recording, RecordingEntry};

/// A monitor's decode stage, with counts of what it has been given.
pub(crate) struct ChunkDecoder {
    stage: DecodeStage,
    /// The name of the recording, for warnings.
    name: String,
    counts: RecordingCounts,
}

/// A chunk as the engine takes it.
pub(crate) struct DecodedChunk {
    pub batch: Batch,
    /// The work of reading and decoding it, for `profile`.
    pub intake: Intake,
    /// Whether the next chunk may be slow to come, so that this one's alerts must not wait for it.
    pub needs_flush: bool,
    /// How much of the file has been read, from 0 to 1.
    pub(super) progress: Option<f64>,
    /// The counts from the start of the recording to the end of this chunk.
    pub(super) counts: RecordingCounts,
}

/// How many entries a recording had, and how many of them had a problem.
#[derive(Clone, Copy, Default)]
pub(super) struct RecordingCounts {
    pub entries: usize,
    messages: usize,
    unmatched_messages: usize,
    skipped_lines: Warnings,
    bad_messages: Warnings,
}

impl ChunkDecoder {
    pub(crate) fn new(stage: DecodeStage, name: &str) -> ChunkDecoder {
        ChunkDecoder { stage, name: name.into(), counts: RecordingCounts::default() }
    }

    pub(crate) fn decode(&mut self, chunk: Chunk) -> DecodedChunk {
        let ChunkDecoder { stage, name, counts } = self;
        // With room for every entry, the batch does not have to grow while it is filled.
        stage.batch = Batch::with_capacity(chunk.entries().len());
        for (line, entry) in chunk.entries() {
            let location = format_args!("{name}:{line}");
            match entry {
                Ok(entry) => {
                    counts.entries += 1;
                    counts.messages += usize::from(matches!(entry, RecordingEntry::Message(_)));
                    stage.push(&entry.as_event(), &mut |topic, outcome| {
                        counts.add_outcome(&location, topic, outcome);
                    });
                }
                Err(why) => counts.skipped_lines.add(format_args!("{location}: skipped: {why}")),
            }
        }
        let (scanned_bytes, conditions) = stage.decoder.take_effort();
        DecodedChunk {
            batch: stage.take_batch(),
            intake: Intake { scanned_bytes, conditions, ..chunk.intake() },
            needs_flush: chunk.needs_flush,
            progress: chunk.progress,
            counts: *counts,
        }
    }

    /// Ends the recording. The last batch has the messages that were still in the reorder buffer.
    pub(super) fn finish(&mut self) -> DecodedChunk {
        let ChunkDecoder { stage, name, counts } = self;
        stage.finish(&mut |topic, outcome| counts.add_outcome(name, topic, outcome));
        for warning in stage.decoder.take_final_warnings() {
            warn(warning);
        }
        DecodedChunk {
            batch: stage.take_batch(),
            intake: Intake::default(),
            needs_flush: true,
            progress: None,
            counts: *counts,
        }
    }
}

impl RecordingCounts {
    fn add_outcome(&mut self, location: &dyn Display, topic: &str, outcome: Outcome) {
        self.unmatched_messages += usize::from(outcome == Outcome::Unmatched);
        if let Some((_, problem)) = outcome.problem() {
            self.bad_messages.add(format_args!("{location}: on {topic:?}, {problem}"));
        }
    }

    /// Warns of the problems of the whole recording. It fails if no line could be read.
    pub(super) fn report(&self, name: &str) -> anyhow::Result<()> {
        self.bad_messages.finish(name, "bad message");
        if self.messages > 0 && self.unmatched_messages >= self.messages {
            warn(format_args!("{name}: no message has a topic that the rules listen to"));
        }
        Recording::report_totals(name, self.entries, self.skipped_lines)
    }
}
