//! Some entries of a recording, packed so that they can go to another thread.

use std::ops::Range;

use knomes_decode::{Message, Origin};
use knomes_engine::Time;
use knomes_engine::profile::Intake;

use super::Entry;

/// Small enough to stay in the processor's cache.
const MAX_ENTRIES: usize = 1024;
const MAX_BYTES: usize = 256 << 10;

pub struct Chunk {
    /// Each with the number of its line.
    entries: Vec<(u64, Packed)>,
    topics: String,
    payloads: Vec<u8>,
    is_csv: bool,
    /// More may be long in coming, so its alerts must not wait.
    pub needs_flush: bool,
    pub progress: Option<f64>,
}

enum Packed {
    Message { time: Time, topic: Range<usize>, payload: Range<usize>, origin: Origin },
    Tick(Time),
    Unreadable(String),
}

impl Chunk {
    pub(super) fn new(is_csv: bool) -> Chunk {
        let (topics, payloads) =
            (String::with_capacity(MAX_BYTES / 8), Vec::with_capacity(MAX_BYTES / 4));
        Chunk {
            entries: Vec::with_capacity(MAX_ENTRIES),
            topics,
            payloads,
            is_csv,
            needs_flush: false,
            progress: None,
        }
    }

    /// What it took to read.
    pub fn intake(&self) -> Intake {
        let (json_lines, csv_values) =
            if self.is_csv { (0, self.entries.len()) } else { (self.entries.len(), 0) };
        Intake {
            json_lines,
            csv_values,
            read_bytes: self.topics.len() + self.payloads.len(),
            ..Intake::default()
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    pub(super) fn is_full(&self) -> bool {
        self.entries.len() >= MAX_ENTRIES || self.topics.len() + self.payloads.len() >= MAX_BYTES
    }

    #[inline]
    pub(super) fn add(&mut self, line: u64, entry: Result<Entry<'_>, String>) {
        let packed = match entry {
            Ok(Entry::Message(Message { time, topic, payload, origin })) => {
                let starts = (self.topics.len(), self.payloads.len());
                self.topics.push_str(topic);
                self.payloads.extend_from_slice(payload);
                Packed::Message {
                    time,
                    topic: starts.0..self.topics.len(),
                    payload: starts.1..self.payloads.len(),
                    origin,
                }
            }
            Ok(Entry::Tick(time)) => Packed::Tick(time),
            Err(why) => Packed::Unreadable(why),
        };
        self.entries.push((line, packed));
    }

    pub fn entries(&self) -> impl ExactSizeIterator<Item = (u64, Result<Entry<'_>, &str>)> {
        self.entries.iter().map(|(line, packed)| {
            let entry = match *packed {
                Packed::Message { time, ref topic, ref payload, origin } => {
                    Ok(Entry::Message(Message {
                        time,
                        topic: &self.topics[topic.clone()],
                        payload: &self.payloads[payload.clone()],
                        origin,
                    }))
                }
                Packed::Tick(time) => Ok(Entry::Tick(time)),
                Packed::Unreadable(ref why) => Err(why.as_str()),
            };
            (*line, entry)
        })
    }
}
