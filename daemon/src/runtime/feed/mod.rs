//! The feed: the daemon's MQTT connection for input. It runs on its own thread, and puts messages
//! and the passing of time into the pipeline's inbox.

mod connection;
mod reconnect;
mod subscriptions;
mod supervisor;
mod watermark;

pub(super) use self::supervisor::{FeedSupervisor, FeedThread};
