//! MQTT 5 and 3.1.1 behind one interface.

mod broker;
mod connection;
mod dialler;

pub(crate) use broker::{Broker, Credentials, Protocol};
pub(crate) use connection::{Client, Event, Events, Publish};
pub(crate) use dialler::Dialler;
