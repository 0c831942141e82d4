//! Keeps the feed connected: it reconnects with exponential backoff and jitter, and notices when
//! another client is using the same id.

use std::time::{Duration, Instant};

use anyhow::Result;
use knomes_mqtt::{Connection, SessionTakenOver};

use super::connection::{Feed, MIN_STABLE_DURATION, StopReceiver};
use crate::runtime::health::FeedStatus;
use crate::runtime::{metrics, system_alerts};

const MIN_BACKOFF: Duration = Duration::from_millis(100);
/// This is short, so that after a broker has lost our session we are back before the devices are.
const MAX_BACKOFF: Duration = Duration::from_secs(1);
/// So many short connections in a row, with no failed attempt between them, suggest an id conflict.
const MIN_SHORT_CONNECTIONS_FOR_CONFLICT: u32 = 3;

/// Runs the feed until `stop`.
pub(super) async fn run(mut feed: Feed, stop: &mut StopReceiver) {
    let mut backoff = Duration::ZERO;
    let mut short_connections = 0;
    loop {
        let attempt = tokio::select! {
            attempt = connect_after(&feed, backoff) => attempt,
            _ = &mut *stop => return,
        };
        let connected_at = Instant::now();
        let why = match attempt {
            Err(error) => {
                short_connections = 0;
                format!("cannot connect to {}: {error:#}", feed.broker)
            }
            Ok(connection) => {
                let Err(error) = feed.serve_connection(connection, stop).await else { return };
                if error.is::<SessionTakenOver>() {
                    // The broker has named the cause, so once is enough.
                    short_connections = MIN_SHORT_CONNECTIONS_FOR_CONFLICT;
                } else if connected_at.elapsed() < MIN_STABLE_DURATION {
                    short_connections += 1;
                } else {
                    short_connections = 0;
                }
                format!("lost the connection to {}: {error:#}", feed.broker)
            }
        };
        backoff = if connected_at.elapsed() > MAX_BACKOFF {
            MIN_BACKOFF
        } else {
            (backoff * 2).clamp(MIN_BACKOFF, MAX_BACKOFF)
        };

        ::metrics::gauge!(metrics::CONNECTED).set(0);
        ::metrics::gauge!(metrics::SUBSCRIPTIONS).set(0);
        feed.raise_feed_lost(&why).await;
        if short_connections >= MIN_SHORT_CONNECTIONS_FOR_CONFLICT {
            report_id_conflict(&feed).await;
        }
        report_down(&feed, why);
    }
}

async fn connect_after(feed: &Feed, backoff: Duration) -> Result<Connection> {
    // The jitter keeps many daemons from reconnecting at the same instant.
    let jitter_factor = 0.5 + fastrand::f64() / 2.0;
    tokio::time::sleep(backoff.mul_f64(jitter_factor)).await;
    // A leader whose lease has expired must not take the session from its successor.
    feed.control.lease.wait_until_valid(|| false).await;
    feed.broker.connect(feed.session).await
}

async fn report_id_conflict(feed: &Feed) {
    let summary = format!(
        "the broker keeps ending the connection; another client is most likely using the id `{}`",
        feed.broker.client_id
    );
    tracing::error!("{summary}");
    feed.raise_system_alert(system_alerts::CLIENT_ID_IN_USE, summary).await;
}

/// Marks the daemon as not ready, and logs the reason unless it is the same as the last time.
fn report_down(feed: &Feed, why: String) {
    let status = FeedStatus::Down(why.clone());
    let previous = feed.health.feed.send_replace(status.clone());
    if previous != status {
        tracing::warn!("{why}; trying again");
    }
}
