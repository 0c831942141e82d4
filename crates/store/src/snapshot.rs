//! The content of a snapshot. It is a stored format: see the crate's documentation.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;

use knomes_alarms::AlarmTable;
use knomes_decode::DecoderState;
use knomes_engine::{EngineSnapshot, Time};
use serde::{Deserialize, Serialize};

use crate::Delivery;

/// The whole state of the daemon between two commits.
#[derive(Default, Serialize, Deserialize)]
pub struct Snapshot {
    /// The rules that were loaded. Each pair is a file's name and its text.
    pub rules: Vec<(String, String)>,
    /// The engine's state.
    pub engine: EngineSnapshot,
    /// The decoder's state.
    pub reader: DecoderState,
    /// The outbox's state.
    pub mail: OutboxState,
    /// The alarms and their history.
    pub alarms: AlarmTable,
    /// The fingerprints of the latest messages at QoS 1, the oldest first.
    pub deliveries: Vec<Delivery>,
    /// The fingerprint of the last message, if an overlapping subscription may still duplicate it.
    pub original: Option<Delivery>,
    /// The topic filters that the broker has granted to the daemon's session.
    pub subscribed: BTreeSet<String>,
    /// The summaries of the system alerts that are firing, by name.
    pub troubles: BTreeMap<String, String>,
    /// The time of the last input, by the daemon's clock.
    pub time: Option<Time>,
    /// The system clock is this many microseconds ahead of the daemon's clock.
    pub clock_offset: i64,
}

/// The state of the outbox: the alerts that some output has not delivered yet, and those that are
/// firing.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct OutboxState {
    /// The sequence number of the first alert in the queue.
    pub first: u64,
    /// The queue of alerts, the oldest first.
    pub letters: VecDeque<Arc<EncodedAlert>>,
    /// For each output by name, the sequence number of the next alert that it must deliver.
    pub cursors: BTreeMap<String, u64>,
    /// The alerts that are firing, by [`Alert::identity`](knomes_engine::Alert::identity).
    pub firing: BTreeMap<u64, Arc<EncodedAlert>>,
}

/// An alert that has been encoded for the outputs.
#[derive(Debug, Serialize, Deserialize)]
pub struct EncodedAlert {
    /// The last three levels of the MQTT topic on which the alert is published.
    pub route: String,
    /// The alert as a JSON object.
    pub json: String,
}
