//! The records of the write-ahead journal. They are a stored format: see the crate's documentation.

use std::collections::BTreeSet;

use knomes_alarms::Action;
use knomes_decode::Origin;
use knomes_engine::Time;
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64;

/// One change to the daemon's state. Applying the same records in the same order always gives the
/// same state and the same alerts.
#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub enum Record<'a> {
    /// An MQTT message arrived.
    Message {
        /// The arrival time, by the daemon's clock.
        time: Time,
        /// The message's topic.
        topic: &'a str,
        /// The message's payload, as it arrived.
        #[serde(serialize_with = "serialize_bytes")]
        payload: &'a [u8],
        /// Whether the message is live or retained.
        origin: Origin,
        /// The MQTT packet identifier. Only a message at QoS 1 has one.
        packet_id: Option<u16>,
        /// The MQTT 5 subscription identifier, if the broker sent one.
        subscription: Option<u32>,
    },
    /// A duplicate of the previous message arrived through an overlapping subscription. It is
    /// recorded only for deduplication.
    Copy(Delivery),
    /// The watermark advanced: no other message arrived before this time.
    Tick(Time),
    /// Timers pause at this time, because the connection to the broker was lost.
    Hold(Time),
    /// Timers resume at this time, because the broker is back and its backlog has been read.
    Release(Time),
    /// Rules were loaded. Each pair is a file's name and its text.
    Rules(Vec<(String, String)>),
    /// A system alert, which is an alert about the daemon itself.
    System {
        /// The time of the alert, by the daemon's clock.
        time: Time,
        /// The name of the alert.
        name: &'a str,
        /// The alert's summary, or `None` to resolve the alert.
        summary: Option<&'a str>,
        /// True if the alert fires until it is resolved, and false if its status is `once`.
        lasts: bool,
    },
    /// An output's cursor advanced.
    Delivered {
        /// The name of the output.
        output: &'a str,
        /// The output has delivered every alert before this sequence number.
        next: u64,
    },
    /// The broker has granted these topic filters to the daemon's session.
    Subscribed(BTreeSet<String>),
    /// The broker has started a new session, in which packet identifiers start again.
    NewSession,
    /// The system clock is this many microseconds ahead of the daemon's clock.
    ClockOffset(i64),
    /// An operator acted on an alarm. The action's time is by the system clock.
    Action(Action),
}

/// Decodes a commit, which is records one after another.
pub(crate) fn decode_commit(mut commit: &[u8]) -> postcard::Result<Vec<Record<'_>>> {
    let mut records = Vec::new();
    while !commit.is_empty() {
        let (record, rest) = postcard::take_from_bytes(commit)?;
        records.push(record);
        commit = rest;
    }
    Ok(records)
}

/// Serializes a slice in one piece. By default, serde would pass it on byte by byte.
pub(crate) fn serialize_bytes<S: serde::Serializer>(
    bytes: &[u8],
    serializer: S,
) -> Result<S::Ok, S::Error> {
    serializer.serialize_bytes(bytes)
}

/// The fingerprint of a message, which deduplication uses to recognise a redelivery.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Delivery {
    /// The MQTT packet identifier. Only a message at QoS 1 has one.
    pub packet_id: Option<u16>,
    /// The MQTT 5 subscription identifier, if the broker sent one.
    pub subscription: Option<u32>,
    /// A hash of the topic and the payload.
    pub hash: u64,
}

impl Delivery {
    /// Returns the fingerprint of a message.
    pub fn new(
        topic: &str,
        payload: &[u8],
        packet_id: Option<u16>,
        subscription: Option<u32>,
    ) -> Delivery {
        // Without the rotation, the hashes of an equal topic and payload would cancel out.
        const TOPIC_ROTATION_BITS: u32 = 17;
        let hash = xxh3_64(topic.as_bytes()).rotate_left(TOPIC_ROTATION_BITS) ^ xxh3_64(payload);
        Delivery { packet_id, subscription, hash }
    }
}
