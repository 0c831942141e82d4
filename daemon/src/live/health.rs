//! How the daemon is doing, for HTTP probes and for systemd.

use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use tokio::sync::watch;

#[derive(Clone, PartialEq)]
pub(super) enum FeedState {
    Starting,
    Subscribed,
    /// Says why.
    Down(String),
}

pub(super) struct Health {
    pub feed: watch::Sender<FeedState>,
    /// When every shard last answered.
    progress: Mutex<Instant>,
}

impl Health {
    pub(super) fn new() -> Health {
        Health {
            feed: watch::Sender::new(FeedState::Starting),
            progress: Mutex::new(Instant::now()),
        }
    }

    pub(super) fn note_progress(&self) {
        *self.progress.lock().unwrap_or_else(PoisonError::into_inner) = Instant::now();
    }

    pub(super) fn since_progress(&self) -> Duration {
        self.progress.lock().unwrap_or_else(PoisonError::into_inner).elapsed()
    }

    pub(super) async fn subscribed(&self) {
        // The sender is ours, so the wait cannot fail.
        let _ = self.feed.subscribe().wait_for(|state| *state == FeedState::Subscribed).await;
    }
}
