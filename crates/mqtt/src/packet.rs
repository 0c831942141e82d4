//! The packets that a broker sends and the options of those that we send, for both versions.

use std::fmt::{self, Display, Formatter};

use bytes::Bytes;

/// The version that a connection speaks.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum WireVersion {
    V5,
    V311,
}

/// The packet types, which are the high four bits of a packet's first byte.
pub(crate) mod packet_type {
    pub(crate) const CONNACK: u8 = 2;
    pub(crate) const PUBLISH: u8 = 3;
    pub(crate) const PUBACK: u8 = 4;
    pub(crate) const SUBACK: u8 = 9;
    pub(crate) const UNSUBACK: u8 = 11;
    pub(crate) const PINGREQ: u8 = 12;
    pub(crate) const PINGRESP: u8 = 13;
    pub(crate) const DISCONNECT: u8 = 14;
}

/// A packet from the broker.
pub enum Packet {
    /// A CONNACK that accepts the connection.
    ConnAck(ConnAck),
    /// A CONNACK that refuses the connection.
    Refused {
        /// The reason code, in words.
        reason: String,
        /// Whether the broker may accept another version of MQTT.
        is_wrong_version: bool,
    },
    /// A message.
    Publish(Publish),
    /// The answer to [`Connection::subscribe`](crate::Connection::subscribe).
    SubAck {
        /// Whether the session now has the subscription.
        granted: bool,
    },
    /// The answer to [`Connection::unsubscribe`](crate::Connection::unsubscribe).
    UnsubAck,
    /// The answer to [`Connection::publish`](crate::Connection::publish).
    PubAck {
        /// Whether the broker took the message. MQTT 3.1.1 has no way to say that it did not.
        accepted: bool,
    },
    /// The answer to [`Connection::ping`](crate::Connection::ping).
    PingResp,
}

/// What the broker said when it accepted the connection.
#[derive(Default)]
pub struct ConnAck {
    /// Whether it resumed an earlier session, with its subscriptions.
    pub session_present: bool,
    /// Whether it supports subscription identifiers.
    pub(crate) has_subscription_ids: bool,
    /// How many of our messages may wait for their PUBACK at one time.
    pub receive_maximum: Option<u16>,
    /// The largest packet that it accepts.
    pub max_packet_bytes: Option<u32>,
}

/// A message from the broker.
pub struct Publish {
    /// The topic. It has not been checked, and may not be UTF-8.
    pub topic: Bytes,
    /// The payload, or its length if it is over the limit and was skipped.
    pub payload: Result<Bytes, usize>,
    /// The RETAIN flag: the broker had stored the message.
    pub retained: bool,
    /// The id to acknowledge. A message at QoS 0 has none.
    pub packet_id: Option<u16>,
    /// The DUP flag: the broker may have sent the message before.
    pub dup: bool,
    /// The identifier of the subscription that matched the message.
    pub subscription: Option<u32>,
}

/// What the broker is to keep while we are disconnected. The default is to keep nothing.
#[derive(Clone, Copy, Default)]
pub struct SessionOptions {
    /// Whether to resume the session that the broker has. Only MQTT 5 uses it.
    pub resume: bool,
    /// How long the session survives a disconnection. MQTT 3.1.1 can only keep a session for ever,
    /// and does so if this is `u32::MAX`.
    pub expiry_seconds: u32,
}

/// When a subscription brings retained messages. MQTT 3.1.1 always sends them.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum RetainHandling {
    /// Also if the session has this subscription already.
    OnEverySubscribe,
    /// Only if the subscription is new to the session.
    OnNewSubscribe,
}

/// The error for a broker that gave our session to another connection with the same client id.
#[derive(Debug)]
pub struct SessionTakenOver;

impl Display for SessionTakenOver {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.write_str("the broker gave the session to another connection")
    }
}
