//! MQTT 5 and 3.1.1 behind one interface.

mod broker;
mod connection;
mod incoming;
mod link;

pub(crate) use broker::{Broker, Credentials, Protocol};
pub(crate) use connection::{Connection, Session};
pub(crate) use incoming::{Packet, Publish, TakenOver};
