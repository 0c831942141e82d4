//! The connection to the broker.

pub(crate) mod connection;
pub(crate) mod subscriptions;
pub(crate) mod supervisor;
pub(crate) mod watermark;
