//! MQTT 5 and 3.1.1 behind one interface.

mod broker;
mod connection;
mod incoming;
mod link;
mod tls_errors;

pub use broker::{Broker, Credentials, Protocol};
pub use connection::{Connection, Session};
pub use incoming::{Packet, Publish, TakenOver};
