//! Whether this daemon may act on the world. In a cluster only the bridge does, and only while it is
//! sure to be that: one that wakes from a freeze must not send stale alerts or take the session back.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

const LOOK_PERIOD: Duration = Duration::from_millis(20);

/// When it ends. The default never does.
#[derive(Clone, Default)]
pub struct LeaderLease(Arc<Mutex<Option<Instant>>>);

impl LeaderLease {
    fn end(&self) -> MutexGuard<'_, Option<Instant>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn renew(&self, until: Instant) {
        *self.end() = Some(until);
    }

    pub fn revoke(&self) {
        self.renew(Instant::now());
    }

    pub fn is_valid(&self) -> bool {
        self.end().is_none_or(|end| Instant::now() < end)
    }

    pub async fn wait_until_valid(&self, gives_up: impl Fn() -> bool) {
        while !self.is_valid() && !gives_up() {
            tokio::time::sleep(LOOK_PERIOD).await;
        }
    }
}
