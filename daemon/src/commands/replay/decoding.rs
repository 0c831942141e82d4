//! Decodes a recording's chunks, and warns of what is wrong in them.

use std::fmt::Display;

use knomes_decode::{Outcome, Reader};
use knomes_engine::profile::Intake;
use knomes_engine::{Batch, Rulebook};

use knomes_logging::{Warnings, warn};
use knomes_recording::{Chunk, Entry, Recording};

pub(crate) struct Decoding {
    reader: Reader,
    name: String,
    tally: Tally,
}

pub(crate) struct Decoded {
    pub batch: Batch,
    pub intake: Intake,
    pub ends_in_pause: bool,
    pub(super) progress: Option<f64>,
    /// Of the recording so far.
    pub(super) tally: Tally,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Tally {
    pub entries: usize,
    messages: usize,
    unmatched: usize,
    unreadable: Warnings,
    doubtful: Warnings,
}

impl Decoding {
    pub(crate) fn new(rulebook: &Rulebook, name: &str) -> Decoding {
        Decoding { reader: Reader::new(rulebook), name: name.into(), tally: Tally::default() }
    }

    /// `None` is the end of the recording.
    pub(crate) fn decode(&mut self, chunk: Option<Chunk>) -> Decoded {
        let Some(chunk) = chunk else {
            let mut batch = Batch::default();
            self.reader.finish(&mut batch, &mut |topic, outcome| {
                self.tally.note(&self.name, topic, outcome)
            });
            return Decoded {
                batch,
                intake: Intake::default(),
                ends_in_pause: true,
                progress: None,
                tally: self.tally,
            };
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
                Err(why) => self.tally.unreadable.add(format_args!("{place}: skipped: {why}")),
            }
        }
        let (scanned_bytes, conditions) = self.reader.take_effort();
        Decoded {
            batch,
            intake: Intake { scanned_bytes, conditions, ..chunk.intake() },
            ends_in_pause: chunk.needs_flush,
            progress: chunk.progress,
            tally: self.tally,
        }
    }
}

impl Tally {
    fn note(&mut self, place: &dyn Display, topic: &str, outcome: Outcome) {
        self.unmatched += usize::from(outcome == Outcome::Unmatched);
        if let Some((_, complaint)) = outcome.complaint() {
            self.doubtful.add(format_args!("{place}: on {topic:?}, {complaint}"));
        }
    }

    pub(super) fn conclude(&self, name: &str) -> anyhow::Result<()> {
        self.doubtful.finish(name, "bad message");
        if self.messages > 0 && self.unmatched >= self.messages {
            warn(format_args!("{name}: no message has a topic that the rules listen to"));
        }
        Recording::report_totals(name, self.entries, self.unreadable)
    }
}
