//! The `sd_notify` protocol: readiness, status and the watchdog. Without `NOTIFY_SOCKET`, none of
//! this does anything.

use std::sync::Arc;

use sd_notify::NotifyState;

use super::health::{FeedStatus, Health};

fn notify(states: &[NotifyState<'_>]) {
    if let Err(error) = sd_notify::notify(states) {
        tracing::debug!("cannot notify systemd: {error}");
    }
}

pub(super) fn notify_ready() {
    notify(&[NotifyState::Ready]);
}

pub(super) fn notify_reloading() {
    let mut states = vec![NotifyState::Reloading];
    if let Ok(now) = NotifyState::monotonic_usec_now() {
        states.push(now);
    }
    notify(&states);
}

pub(super) fn notify_stopping() {
    notify(&[NotifyState::Stopping]);
}

/// Reports the daemon as ready once it has subscribed or has first failed to, so that an
/// unreachable broker does not delay the boot. The status line says which of the two happened.
pub(super) async fn report_readiness(health: Arc<Health>) {
    let mut feed = health.feed.subscribe();
    let mut has_reported_ready = false;
    loop {
        let status = match &*feed.borrow_and_update() {
            FeedStatus::Starting => None,
            FeedStatus::Subscribed => Some("subscribed".to_owned()),
            FeedStatus::Down(why) => Some(why.clone()),
        };
        if let Some(status) = status {
            notify(&[NotifyState::Status(&status)]);
            if !has_reported_ready {
                has_reported_ready = true;
                notify_ready();
            }
        }
        if feed.changed().await.is_err() {
            return;
        }
    }
}

/// Pings the watchdog while the shards make progress. The feed's status plays no part, because a
/// restart does not bring a broker back.
pub(super) async fn ping_watchdog(health: Arc<Health>) {
    let Some(timeout) = sd_notify::watchdog_enabled() else { return };
    let max_stall = timeout / 2;
    let ping_interval = timeout / 4;
    loop {
        if health.since_progress() < max_stall {
            notify(&[NotifyState::Watchdog]);
        }
        tokio::time::sleep(ping_interval).await;
    }
}
