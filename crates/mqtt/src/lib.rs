//! An MQTT client that speaks versions 5 and 3.1.1 behind one interface.
//!
//! Describe a broker with [`Broker`], and call [`Broker::connect`] to get a [`Connection`].
//! The client has no task of its own: the caller decides when to read, flush, ping and acknowledge.
//!
//! This crate is internal to knomes. Its exports are hidden, and may change in any release.

#![warn(missing_docs)]

mod broker;
mod connection;
mod decoder;
mod encoder;
mod handshake;
mod packet;
mod tls_errors;
mod transport;

#[cfg(test)]
mod tests;

#[doc(hidden)]
pub use broker::{Broker, Credentials, ProtocolVersion};
#[doc(hidden)]
pub use connection::Connection;
#[doc(hidden)]
pub use packet::{ConnAck, Packet, Publish, RetainHandling, SessionOptions, SessionTakenOver};
