//! MQTT 5 and 3.1.1 behind one interface.

mod broker;
mod connection;
mod incoming;
mod link;
mod tls_errors;

pub use broker::{Broker, Credentials, ProtocolVersion};
pub use connection::{Connection, RetainHandling, SessionOptions};
pub use incoming::{ConnAck, Packet, Publish, SessionTakenOver};
