//! The reorder buffer: delays inputs until the watermark passes them, to order them by event time.

use std::collections::BTreeMap;

use knomes_engine::Time;
use serde::{Deserialize, Serialize};

use crate::Origin;

/// Above this size, the earliest input leaves without waiting for the watermark.
const MAX_BYTES: usize = 256 << 20;
/// An estimate of the memory that an input needs besides its topic and its payload.
const INPUT_OVERHEAD_BYTES: usize = 160;

/// An input that waits in the buffer. This is part of a stored format.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) enum BufferedInput {
    Message { topic: String, payload: Vec<u8>, origin: Origin },
    PauseTimers,
    ResumeTimers,
}

/// A priority queue of inputs, the earliest first. This is part of a stored format.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct ReorderBuffer {
    /// The key is the time and a sequence number, so equal times stay in the order of arrival.
    inputs: BTreeMap<(Time, u64), BufferedInput>,
    last_sequence: u64,
    bytes: usize,
}

impl BufferedInput {
    fn bytes(&self) -> usize {
        match self {
            BufferedInput::Message { topic, payload, .. } => {
                INPUT_OVERHEAD_BYTES + topic.len() + payload.len()
            }
            BufferedInput::PauseTimers | BufferedInput::ResumeTimers => INPUT_OVERHEAD_BYTES,
        }
    }
}

impl ReorderBuffer {
    pub(crate) fn add(&mut self, time: Time, input: BufferedInput) {
        self.last_sequence += 1;
        self.bytes += input.bytes();
        self.inputs.insert((time, self.last_sequence), input);
    }

    #[inline]
    pub(crate) fn first_time(&self) -> Option<Time> {
        self.inputs.first_key_value().map(|((time, _), _)| *time)
    }

    pub(crate) fn last_time(&self) -> Option<Time> {
        self.inputs.last_key_value().map(|((time, _), _)| *time)
    }

    /// Removes the earliest input, if it is not after the watermark or if the buffer is too large.
    pub(crate) fn pop_until(&mut self, watermark: Time) -> Option<(Time, BufferedInput)> {
        if self.first_time()? > watermark && self.bytes <= MAX_BYTES {
            return None;
        }
        let ((time, _), input) = self.inputs.pop_first()?;
        self.bytes = self.bytes.saturating_sub(input.bytes());
        Some((time, input))
    }
}
