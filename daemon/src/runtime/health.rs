//! How the daemon is doing, for HTTP and for systemd.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use knomes_engine::{Rulebook, Time};
use knomes_rules::Source;
use tokio::sync::{Notify, watch};

use super::clock::system_time;
use crate::runtime::feed::subscriptions::Wishes;
use crate::runtime::pipeline::state::State;
use knomes_outputs::LeaderLease;

#[derive(Clone, PartialEq)]
pub(super) enum FeedState {
    Starting,
    Subscribed,
    /// Says why.
    Down(String),
}

/// The rules that are running.
pub(super) struct Loaded {
    pub rulebook: Arc<Rulebook>,
    /// A hash of their text.
    pub version: String,
    pub time: Time,
}

impl Loaded {
    pub(super) fn now(rulebook: Arc<Rulebook>, sources: &[Source]) -> Loaded {
        Loaded {
            rulebook,
            version: version_of(sources.iter().map(|it| &it.text)),
            time: system_time(),
        }
    }
}

pub(super) fn version_of<'a>(texts: impl Iterator<Item = &'a String>) -> String {
    let hash =
        texts.fold(0, |seed, text| xxhash_rust::xxh3::xxh3_64_with_seed(text.as_bytes(), seed));
    format!("{:012x}", hash >> 16)
}

pub(super) struct Health {
    pub rules: watch::Sender<Loaded>,
    /// When and why the last reload failed, if it did.
    pub reload_error: watch::Sender<Option<(Time, String)>>,
    pub feed: watch::Sender<FeedState>,
    pub wishes: watch::Sender<Wishes>,
    pub mandate: LeaderLease,
    /// When every shard last answered.
    progress: Mutex<Instant>,
    /// Why the journal cannot be written, while it cannot.
    pub blockage: watch::Sender<Option<String>>,
    /// A deadline has come, and waits for the feed's word that nothing arrived.
    pub tick_wanted: Notify,
    is_stopping: AtomicBool,
}

impl Health {
    pub(super) fn new(rules: Loaded) -> Health {
        Health {
            rules: watch::Sender::new(rules),
            reload_error: watch::Sender::new(None),
            feed: watch::Sender::new(FeedState::Starting),
            wishes: watch::Sender::default(),
            mandate: LeaderLease::default(),
            progress: Mutex::new(Instant::now()),
            blockage: watch::Sender::new(None),
            tick_wanted: Notify::new(),
            is_stopping: AtomicBool::new(false),
        }
    }

    pub(super) fn why_not_ready(&self) -> Option<String> {
        self.blockage.borrow().clone().or_else(|| match &*self.feed.borrow() {
            FeedState::Subscribed => None,
            FeedState::Starting => Some("not subscribed yet".into()),
            FeedState::Down(why) => Some(why.clone()),
        })
    }

    pub(super) fn note_rules(&self, state: &State) {
        let rulebook = state.engine.rulebook();
        if !state.sources.is_empty() && !Arc::ptr_eq(&self.rules.borrow().rulebook, rulebook) {
            self.rules.send_replace(Loaded::now(rulebook.clone(), &state.sources));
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
