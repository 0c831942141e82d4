//! Takes over a cluster that an earlier version has written, once that version's nodes have gone.
//!
//! Nothing stored is rewritten, because each snapshot and each log entry tells its own format. Only
//! the streams' descriptions change, which keeps nodes of the earlier version from joining again.

use std::time::Duration;

use anyhow::{Result, bail};
use async_nats::jetstream::stream;
use futures_util::StreamExt;

use super::log::StreamLog;

/// With no heartbeat for this long, no node is running. A node that was only frozen does no harm:
/// it stops with an error at the first entry that it cannot read.
const SILENCE: Duration = Duration::from_secs(2);

/// The error while nodes of an earlier version are running. They could not read what this one
/// writes.
#[derive(Debug)]
pub(super) struct EarlierNodesRunning;

impl std::fmt::Display for EarlierNodesRunning {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("waiting until all nodes of the earlier version have stopped")
    }
}

impl std::error::Error for EarlierNodesRunning {}

/// Gives the streams the description `layout`, if they still have that of an earlier format.
///
/// A node sends heartbeats only after this. So while a description is the earlier one, every
/// heartbeat is from a node of the earlier version.
pub(super) async fn mark_streams(
    logs: &[&StreamLog],
    layout: &str,
    heartbeat_subject: String,
) -> Result<()> {
    let is_outdated = |log: &&StreamLog| {
        log.stream.cached_info().config.description.as_ref().is_some_and(|found| found != layout)
    };
    let outdated: Vec<&StreamLog> = logs.iter().copied().filter(is_outdated).collect();
    let Some(first) = outdated.first() else { return Ok(()) };
    let mut heartbeats = first.client.subscribe(heartbeat_subject).await?;
    if tokio::time::timeout(SILENCE, heartbeats.next()).await.is_ok() {
        bail!(EarlierNodesRunning);
    }
    for log in outdated {
        let config = log.stream.cached_info().config.clone();
        let description = Some(layout.to_owned());
        log.context.update_stream(stream::Config { description, ..config }).await?;
    }
    tracing::info!("upgraded the cluster to {layout}");
    Ok(())
}
