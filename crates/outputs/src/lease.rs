//! The leader's lease: the time until which this daemon may send alerts and connect to the broker.
//!
//! In a cluster only the leader does these things, and only while it is sure that it is the leader.
//! A node that wakes from a freeze must not send stale alerts or take the MQTT session back.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

const POLL_INTERVAL: Duration = Duration::from_millis(20);

/// A lease that all its clones share. The default one never expires, which suits a single daemon.
#[derive(Clone, Default)]
pub struct LeaderLease {
    expiry: Arc<Mutex<Option<Instant>>>,
}

impl LeaderLease {
    /// Makes the lease valid until the given time.
    pub fn renew(&self, until: Instant) {
        *self.expiry() = Some(until);
    }

    /// Ends the lease now.
    pub fn revoke(&self) {
        self.renew(Instant::now());
    }

    /// Whether the lease has not yet expired.
    pub fn is_valid(&self) -> bool {
        self.expiry().is_none_or(|expiry| Instant::now() < expiry)
    }

    /// Waits until the lease is valid, or until `is_cancelled` returns true.
    pub async fn wait_until_valid(&self, is_cancelled: impl Fn() -> bool) {
        while !self.is_valid() && !is_cancelled() {
            tokio::time::sleep(POLL_INTERVAL).await;
        }
    }

    fn expiry(&self) -> MutexGuard<'_, Option<Instant>> {
        self.expiry.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
