//! Delivers alerts at least once to standard output, MQTT, webhooks and Alertmanager.
//!
//! Alerts are put in one [`Outbox`]. Each output reads from it with its own thread, cursor and
//! retries, so an output that is down delays no other. To add a kind of output, implement
//! [`AlertOutput`] and give it to [`Outputs::add`].
//!
//! This crate is internal to knomes. Its exports are hidden, and may change in any release.

#![warn(missing_docs)]

#[doc(hidden)]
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
#[doc(hidden)]
pub mod values_json;
mod webhook;

#[cfg(test)]
mod tests;

#[doc(hidden)]
pub use self::metrics::WAITING_ALERTS;
#[doc(hidden)]
pub use alertmanager::Alertmanager;
#[doc(hidden)]
pub use delivery::Outputs;
#[doc(hidden)]
pub use http::Endpoint;
#[doc(hidden)]
pub use lease::LeaderLease;
#[doc(hidden)]
pub use mqtt::MqttPublisher;
#[doc(hidden)]
pub use outbox::{Backpressure, Outbox, OutputCursor};
#[doc(hidden)]
pub use output::AlertOutput;
#[doc(hidden)]
pub use printer::LinePrinter;
#[doc(hidden)]
pub use webhook::Webhook;
