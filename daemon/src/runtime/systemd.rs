//! Tells systemd how the daemon is doing. Without `NOTIFY_SOCKET`, none of this does anything.

use std::sync::Arc;

use sd_notify::NotifyState;

use super::health::{FeedState, Health};

fn notify(states: &[NotifyState<'_>]) {
    if let Err(error) = sd_notify::notify(states) {
        tracing::debug!("cannot notify systemd: {error}");
    }
}

pub(super) fn ready() {
    notify(&[NotifyState::Ready]);
}

pub(super) fn reloading() {
    notify(&Vec::from_iter(
        [NotifyState::Reloading].into_iter().chain(NotifyState::monotonic_usec_now()),
    ));
}

pub(super) fn stopping() {
    notify(&[NotifyState::Stopping]);
}

/// The daemon is ready once it has subscribed or has first failed to, so that a broker that is
/// away does not hold up the boot. The status line says which.
pub(super) async fn report_readiness(health: Arc<Health>) {
    let mut feed = health.feed.subscribe();
    let mut has_said_ready = false;
    loop {
        let status = match &*feed.borrow_and_update() {
            FeedState::Starting => None,
            FeedState::Subscribed => Some("subscribed".to_owned()),
            FeedState::Down(why) => Some(why.clone()),
        };
        if let Some(status) = status {
            notify(&[NotifyState::Status(&status)]);
            if !std::mem::replace(&mut has_said_ready, true) {
                ready();
            }
        }
        if feed.changed().await.is_err() {
            return;
        }
    }
}

/// Depends on the shards alone: a restart does not bring a broker back.
pub(super) async fn feed_watchdog(health: Arc<Health>) {
    let Some(limit) = sd_notify::watchdog_enabled() else { return };
    loop {
        if health.since_progress() < limit / 2 {
            notify(&[NotifyState::Watchdog]);
        }
        tokio::time::sleep(limit / 4).await;
    }
}
