//! Holds inputs back, so that messages which carry their own time can be put in order.

use std::collections::BTreeMap;

use knomes_engine::Time;
use serde::{Deserialize, Serialize};

use crate::Origin;

/// Past this, the earliest input goes on before its time.
const MAX_BYTES: usize = 256 << 20;
const BYTES_PER_INPUT: usize = 160;

/// Part of a stored format.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) enum Held {
    Message { topic: String, payload: Vec<u8>, origin: Origin },
    Hold,
    Release,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct WaitingRoom {
    /// By time, and then in order of arrival.
    inputs: BTreeMap<(Time, u64), Held>,
    arrivals: u64,
    bytes: usize,
}

impl Held {
    fn bytes(&self) -> usize {
        BYTES_PER_INPUT
            + if let Held::Message { topic, payload, .. } = self {
                topic.len() + payload.len()
            } else {
                0
            }
    }
}

impl WaitingRoom {
    pub(crate) fn add(&mut self, time: Time, input: Held) {
        self.arrivals += 1;
        self.bytes += input.bytes();
        self.inputs.insert((time, self.arrivals), input);
    }

    #[inline]
    pub(crate) fn first_time(&self) -> Option<Time> {
        self.inputs.first_key_value().map(|((time, _), _)| *time)
    }

    pub(crate) fn last_time(&self) -> Option<Time> {
        self.inputs.last_key_value().map(|((time, _), _)| *time)
    }

    pub(crate) fn take_until(&mut self, time: Time) -> Option<(Time, Held)> {
        self.first_time().filter(|first| *first <= time || self.bytes > MAX_BYTES)?;
        let ((time, _), input) = self.inputs.pop_first()?;
        self.bytes = self.bytes.saturating_sub(input.bytes());
        Some((time, input))
    }
}
