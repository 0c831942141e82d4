//! What is stored. It is encoded with postcard, which goes by position: any change here but a new
//! last variant needs a new [`FORMAT_VERSION`](crate::FORMAT_VERSION), and a migration.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;

use knomes_alarms::{Action, AlarmTable};
use knomes_decode::{DecoderState, Origin};
use knomes_engine::{Saved, Time};
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64;

/// All that changes the daemon's state, in the order that it did.
#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub enum Record<'a> {
    Message {
        time: Time,
        topic: &'a str,
        #[serde(serialize_with = "as_bytes")]
        payload: &'a [u8],
        origin: Origin,
        packet_id: Option<u16>,
        subscription: Option<u32>,
    },
    /// The message before came again, by another subscription.
    Copy(Delivery),
    /// Nothing else arrived until then.
    Tick(Time),
    /// The feed was lost, and deadlines wait from then on.
    Hold(Time),
    Release(Time),
    /// Each file's name and text.
    Rules(Vec<(String, String)>),
    /// An alert about the daemon itself. With no summary, it resolves.
    System {
        time: Time,
        name: &'a str,
        summary: Option<&'a str>,
        lasts: bool,
    },
    /// The output has had every alert before this number.
    Delivered {
        output: &'a str,
        next: u64,
    },
    /// The broker holds these filters for our session.
    Subscribed(BTreeSet<String>),
    /// The broker has started a new session, in which packet ids begin again.
    NewSession,
    /// The system clock is this many microseconds ahead of the daemon's.
    ClockOffset(i64),
    /// An operator's. Its time is the system's.
    Action(Action),
}

pub(crate) fn as_bytes<S: serde::Serializer>(
    bytes: &[u8],
    serializer: S,
) -> Result<S::Ok, S::Error> {
    serializer.serialize_bytes(bytes)
}

/// Tells a message if the broker sends it again.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Delivery {
    /// At QoS 1.
    pub packet_id: Option<u16>,
    /// The identifier of the subscription that it came by, with MQTT 5.
    pub subscription: Option<u32>,
    /// Of the topic and the payload.
    pub hash: u64,
}

impl Delivery {
    pub fn new(
        topic: &str,
        payload: &[u8],
        packet_id: Option<u16>,
        subscription: Option<u32>,
    ) -> Delivery {
        Delivery {
            packet_id,
            subscription,
            hash: xxh3_64(topic.as_bytes()).rotate_left(17) ^ xxh3_64(payload),
        }
    }
}

/// An alert on its way out.
#[derive(Debug, Serialize, Deserialize)]
pub struct EncodedAlert {
    /// The MQTT topic's last three levels.
    pub route: String,
    pub json: String,
}

/// The alerts that some output has yet to get, and those that are firing.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct OutboxState {
    /// The number of the first letter.
    pub first: u64,
    pub letters: VecDeque<Arc<EncodedAlert>>,
    /// By output: the number of the next letter for it.
    pub cursors: BTreeMap<String, u64>,
    /// By the alert's identity.
    pub firing: BTreeMap<u64, Arc<EncodedAlert>>,
}

#[derive(Default, Serialize, Deserialize)]
pub struct Snapshot {
    pub rules: Vec<(String, String)>,
    pub engine: Saved,
    pub reader: DecoderState,
    pub mail: OutboxState,
    pub alarms: AlarmTable,
    /// The latest at QoS 1, oldest first.
    pub deliveries: Vec<Delivery>,
    /// The last message, if a copy of it may follow.
    pub original: Option<Delivery>,
    pub subscribed: BTreeSet<String>,
    /// The summaries of the system alerts that are firing, by name.
    pub troubles: BTreeMap<String, String>,
    /// Of the last input.
    pub time: Option<Time>,
    pub clock_offset: i64,
}
