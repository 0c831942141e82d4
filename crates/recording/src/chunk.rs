//! A batch of entries that owns its bytes, so that it can go to another thread.

use std::ops::Range;

use knomes_decode::{Message, Origin};
use knomes_engine::Time;
use knomes_engine::profile::Intake;

use crate::entry::RecordingEntry;

// These keep a chunk small enough to stay in the processor's cache.
const MAX_ENTRIES: usize = 1024;
const MAX_BYTES: usize = 256 << 10;

const INITIAL_TOPIC_BYTES: usize = MAX_BYTES / 8;
const INITIAL_PAYLOAD_BYTES: usize = MAX_BYTES / 4;

/// Consecutive entries of a recording, with the lines among them that could not be read.
pub struct Chunk {
    /// Each entry has the number of its line.
    entries: Vec<(u64, PackedEntry)>,
    topics: String,
    payloads: Vec<u8>,
    is_csv: bool,
    /// The next chunk may be a long time in coming, so the alerts of this one must not wait for it.
    pub needs_flush: bool,
    /// How much of the file had been read after this chunk, from 0 to 1. It is `None` for a pipe.
    pub progress: Option<f64>,
}

/// The ranges are positions in the chunk's `topics` and `payloads`.
enum PackedEntry {
    Message { time: Time, topic: Range<usize>, payload: Range<usize>, origin: Origin },
    Tick(Time),
    Unreadable(String),
}

impl Chunk {
    pub(crate) fn new(is_csv: bool) -> Chunk {
        Chunk {
            entries: Vec::with_capacity(MAX_ENTRIES),
            topics: String::with_capacity(INITIAL_TOPIC_BYTES),
            payloads: Vec::with_capacity(INITIAL_PAYLOAD_BYTES),
            is_csv,
            needs_flush: false,
            progress: None,
        }
    }

    /// Counts the work of reading this chunk, for the machine simulator.
    pub fn intake(&self) -> Intake {
        Intake {
            json_lines: if self.is_csv { 0 } else { self.entries.len() },
            csv_values: if self.is_csv { self.entries.len() } else { 0 },
            read_bytes: self.topics.len() + self.payloads.len(),
            ..Intake::default()
        }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    pub(crate) fn is_full(&self) -> bool {
        self.entries.len() >= MAX_ENTRIES || self.topics.len() + self.payloads.len() >= MAX_BYTES
    }

    #[inline]
    pub(crate) fn push(&mut self, line: u64, entry: Result<RecordingEntry<'_>, String>) {
        let packed = match entry {
            Ok(RecordingEntry::Message(Message { time, topic, payload, origin })) => {
                let topic_start = self.topics.len();
                let payload_start = self.payloads.len();
                self.topics.push_str(topic);
                self.payloads.extend_from_slice(payload);
                PackedEntry::Message {
                    time,
                    topic: topic_start..self.topics.len(),
                    payload: payload_start..self.payloads.len(),
                    origin,
                }
            }
            Ok(RecordingEntry::Tick(time)) => PackedEntry::Tick(time),
            Err(reason) => PackedEntry::Unreadable(reason),
        };
        self.entries.push((line, packed));
    }

    /// Gives the number of each line, with an entry or the reason that the line cannot be read.
    pub fn entries(
        &self,
    ) -> impl ExactSizeIterator<Item = (u64, Result<RecordingEntry<'_>, &str>)> {
        self.entries.iter().map(|(line, packed)| {
            let entry = match *packed {
                PackedEntry::Message { time, ref topic, ref payload, origin } => {
                    Ok(RecordingEntry::Message(Message {
                        time,
                        topic: &self.topics[topic.clone()],
                        payload: &self.payloads[payload.clone()],
                        origin,
                    }))
                }
                PackedEntry::Tick(time) => Ok(RecordingEntry::Tick(time)),
                PackedEntry::Unreadable(ref reason) => Err(reason.as_str()),
            };
            (*line, entry)
        })
    }
}
