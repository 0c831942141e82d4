//! Delivers alerts at least once to standard output, MQTT, webhooks and Alertmanager.
//!
//! Alerts are put in one [`Outbox`]. Each output reads from it with its own thread, cursor and
//! retries, so an output that is down delays no other. To add a kind of output, implement
//! [`AlertOutput`] and give it to [`Outputs::add`].

#![warn(missing_docs)]

pub mod alert_json;
mod alertmanager;
mod delivery;
mod http;
mod lease;
mod metrics;
mod mqtt;
mod outbox;
mod output;
mod printer;
mod topic;
mod webhook;

#[cfg(test)]
mod tests;

pub use self::metrics::WAITING_ALERTS;
pub use alertmanager::Alertmanager;
pub use delivery::Outputs;
pub use http::Endpoint;
pub use lease::LeaderLease;
pub use mqtt::MqttPublisher;
pub use outbox::{Backpressure, Outbox, OutputCursor};
pub use output::AlertOutput;
pub use printer::LinePrinter;
pub use webhook::Webhook;
