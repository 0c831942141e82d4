//! How the daemon is doing, for HTTP probes and for systemd.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use tokio::sync::{Notify, watch};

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
    /// Why the journal cannot be written, while it cannot.
    pub blockage: watch::Sender<Option<String>>,
    /// A deadline has come, and waits for the feed's word that nothing arrived.
    pub tick_wanted: Notify,
    is_stopping: AtomicBool,
}

impl Health {
    pub(super) fn new() -> Health {
        Health {
            feed: watch::Sender::new(FeedState::Starting),
            progress: Mutex::new(Instant::now()),
            blockage: watch::Sender::new(None),
            tick_wanted: Notify::new(),
            is_stopping: AtomicBool::new(false),
        }
    }

    pub(super) fn note_stopping(&self) {
        self.is_stopping.store(true, Ordering::Relaxed);
    }

    pub(super) fn is_stopping(&self) -> bool {
        self.is_stopping.load(Ordering::Relaxed)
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
