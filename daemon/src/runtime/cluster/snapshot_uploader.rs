//! Log compaction: uploads snapshots periodically, and trims the logs up to what they all include.

use std::time::{Duration, Instant};

use anyhow::Result;
use tokio::task::JoinHandle;

use super::nats::Nats;
use super::snapshots::{EncodedSnapshot, SnapshotSlot};

const FIRST_SNAPSHOT_DELAY: Duration = Duration::from_secs(5);
const MIN_SNAPSHOT_INTERVAL: Duration = Duration::from_secs(15);
/// The interval is at least this multiple of the time that the last snapshots took, which is 2%.
const MIN_INTERVAL_TO_COST_RATIO: u32 = 50;
/// An upload is abandoned after this many intervals.
const UPLOAD_TIMEOUT_INTERVALS: u32 = 4;

/// Decides when snapshots are due, and uploads them in the background.
pub(super) struct SnapshotUploader {
    due: Instant,
    upload: Option<JoinHandle<()>>,
}

impl SnapshotUploader {
    pub(super) fn new() -> SnapshotUploader {
        SnapshotUploader { due: Instant::now() + FIRST_SNAPSHOT_DELAY, upload: None }
    }

    /// Calls `take_snapshots` if it is time to. A failed upload is only logged, because its only
    /// effect is that the next owner has more of the log to replay.
    pub(super) fn upload_if_due(
        &mut self,
        nats: &Nats,
        take_snapshots: impl FnOnce() -> Result<Vec<EncodedSnapshot>>,
    ) -> Result<()> {
        let start = Instant::now();
        let is_uploading = self.upload.as_ref().is_some_and(|upload| !upload.is_finished());
        if start < self.due || is_uploading {
            return Ok(());
        }
        let snapshots = take_snapshots()?;
        let interval = MIN_SNAPSHOT_INTERVAL.max(MIN_INTERVAL_TO_COST_RATIO * start.elapsed());
        self.due = Instant::now() + interval;
        let timeout = UPLOAD_TIMEOUT_INTERVALS * interval;
        let nats = nats.clone();
        self.upload = Some(tokio::spawn(async move {
            for snapshot in snapshots {
                if let Err(error) = upload_within(timeout, &nats, &snapshot).await {
                    tracing::warn!("cannot store a snapshot: {error:#}");
                }
            }
        }));
        Ok(())
    }
}

async fn upload_within(timeout: Duration, nats: &Nats, snapshot: &EncodedSnapshot) -> Result<()> {
    tokio::time::timeout(timeout, upload(nats, snapshot)).await?
}

async fn upload(nats: &Nats, snapshot: &EncodedSnapshot) -> Result<()> {
    nats.snapshots.put(snapshot).await?;
    // Only the leader uploads the replica, so one node at a time trims.
    if matches!(snapshot.slot, SnapshotSlot::Replica) {
        trim_logs(nats).await?;
    }
    Ok(())
}

async fn trim_logs(nats: &Nats) -> Result<()> {
    let replica = nats.snapshots.older_position(SnapshotSlot::Replica).await?;
    let mut input = replica.input;
    for index in 0..nats.partitions {
        let partition = nats.snapshots.older_position(SnapshotSlot::Partition(index)).await?;
        input = input.min(partition.input);
    }
    nats.input.trim(input).await?;
    nats.findings.trim(replica.findings).await
}
