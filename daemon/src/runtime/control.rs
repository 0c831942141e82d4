//! The control bus: what the daemon's threads ask of each other outside the inbox.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use knomes_outputs::LeaderLease;
use tokio::sync::{Notify, watch};

use super::rules::DesiredSubscriptions;

/// How long each part gets to finish its work when the daemon stops.
pub(super) const SHUTDOWN_TIMEOUT: Duration = Duration::from_secs(2);

/// Requests and permissions that are shared by all threads. None of them is journalled.
#[derive(Default)]
pub(super) struct ControlBus {
    /// The pipeline sets this after a reload, and the feed then subscribes to match it.
    pub desired_subscriptions: watch::Sender<DesiredSubscriptions>,
    /// The feed connects and the outputs send only while this is valid. Outside a cluster it always
    /// is.
    pub lease: LeaderLease,
    /// The pipeline notifies this when a deadline is due, so that the feed pings the broker at
    /// once.
    pub tick_request: Notify,
    is_stopping: AtomicBool,
}

impl ControlBus {
    /// Tells the loops that retry without a limit to give up.
    pub(super) fn begin_shutdown(&self) {
        self.is_stopping.store(true, Ordering::Relaxed);
    }

    pub(super) fn is_stopping(&self) -> bool {
        self.is_stopping.load(Ordering::Relaxed)
    }
}
