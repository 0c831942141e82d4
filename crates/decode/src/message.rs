//! An MQTT message, as the decoder receives it.

use knomes_engine::Time;
use serde::{Deserialize, Serialize};

/// An MQTT message with its arrival time.
#[derive(Clone, Copy)]
pub struct Message<'a> {
    /// When the message arrived.
    pub time: Time,
    /// The topic on which the message was published.
    pub topic: &'a str,
    /// The payload, in any format.
    pub payload: &'a [u8],
    /// Whether the message is live or retained.
    pub origin: Origin,
}

/// Tells whether a message is live or retained. This is part of a stored format.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Origin {
    /// The message was published while the subscription existed.
    Live,
    /// The broker sent this retained message on subscribing. It sets states, but is not an event.
    Retained,
    /// The broker sent this retained message on resubscribing. It may be older than messages that
    /// have been received already, so it sets only states that are still unknown.
    Recalled,
}

impl Origin {
    /// Returns the origin that corresponds to a message's RETAIN flag.
    pub fn new(is_retained: bool) -> Origin {
        if is_retained { Origin::Retained } else { Origin::Live }
    }

    /// Returns true for both kinds of retained message.
    #[inline]
    pub fn is_retained(self) -> bool {
        self != Origin::Live
    }
}
