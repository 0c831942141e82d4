//! Liveness and readiness: what the daemon reports of itself, to HTTP and to systemd.

use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use knomes_engine::{Rulebook, Time};
use knomes_rules::Source;
use tokio::sync::watch;

use super::clock::system_time;
use super::rules::version_of_sources;

/// Whether messages can arrive.
#[derive(Clone, PartialEq)]
pub(super) enum FeedStatus {
    /// The first attempt to subscribe has not ended yet.
    Starting,
    /// The broker has granted every subscription.
    Subscribed,
    /// Messages cannot arrive, for this reason.
    Down(String),
}

/// The rules that the engine is running.
#[derive(Clone)]
pub(super) struct RunningRules {
    pub rulebook: Arc<Rulebook>,
    /// A hash of their text.
    pub version: String,
    pub loaded_at: Time,
}

impl RunningRules {
    /// Describes rules that were loaded just now.
    pub(super) fn new(rulebook: Arc<Rulebook>, sources: &[Source]) -> RunningRules {
        RunningRules { rulebook, version: version_of_sources(sources), loaded_at: system_time() }
    }
}

/// When and why a reload failed.
pub(super) struct ReloadFailure {
    pub time: Time,
    pub message: String,
}

/// The status of each part of the daemon, as that part last reported it.
pub(super) struct Health {
    pub rules: watch::Sender<RunningRules>,
    /// `None` unless the last reload failed.
    pub reload_failure: watch::Sender<Option<ReloadFailure>>,
    pub feed: watch::Sender<FeedStatus>,
    /// Why the journal cannot be written, for as long as it cannot.
    pub journal_error: watch::Sender<Option<String>>,
    last_progress: Mutex<Instant>,
}

impl Health {
    pub(super) fn new(rules: RunningRules) -> Health {
        Health {
            rules: watch::Sender::new(rules),
            reload_failure: watch::Sender::new(None),
            feed: watch::Sender::new(FeedStatus::Starting),
            journal_error: watch::Sender::new(None),
            last_progress: Mutex::new(Instant::now()),
        }
    }

    /// Returns `None` if the daemon is ready.
    pub(super) fn why_not_ready(&self) -> Option<String> {
        if let Some(error) = &*self.journal_error.borrow() {
            return Some(error.clone());
        }
        match &*self.feed.borrow() {
            FeedStatus::Subscribed => None,
            FeedStatus::Starting => Some("not subscribed yet".into()),
            FeedStatus::Down(why) => Some(why.clone()),
        }
    }

    /// The compiled form of the running rules.
    pub(super) fn rulebook(&self) -> Arc<Rulebook> {
        self.rules.borrow().rulebook.clone()
    }

    /// Publishes these rules as the running ones, unless they already are.
    ///
    /// A new cluster has no sources until its first leader commits some. That is not published.
    pub(super) fn note_rules(&self, rulebook: &Arc<Rulebook>, sources: &[Source]) {
        if !sources.is_empty() && !Arc::ptr_eq(&self.rules.borrow().rulebook, rulebook) {
            self.rules.send_replace(RunningRules::new(rulebook.clone(), sources));
        }
    }

    /// Records a sign of life: every shard has answered, or the daemon is waiting for something
    /// that a restart would not mend.
    pub(super) fn note_progress(&self) {
        *self.last_progress.lock().unwrap_or_else(PoisonError::into_inner) = Instant::now();
    }

    /// The time since the last [`Self::note_progress`].
    pub(super) fn since_progress(&self) -> Duration {
        self.last_progress.lock().unwrap_or_else(PoisonError::into_inner).elapsed()
    }

    pub(super) async fn wait_until_subscribed(&self) {
        // `self` keeps the sender alive, so the wait cannot fail.
        let _ = self.feed.subscribe().wait_for(|status| *status == FeedStatus::Subscribed).await;
    }
}
