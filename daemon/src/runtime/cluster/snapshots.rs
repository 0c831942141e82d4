//! Snapshots in a NATS object store, double-buffered.
//!
//! Each slot has two objects, and a new snapshot replaces the older one. So a node that wakes from
//! a freeze with a stale snapshot can spoil only one of them. The logs are kept from the older one
//! on.

use std::time::Duration;

use anyhow::{Context, Result};
use async_nats::jetstream::object_store::{InfoErrorKind, ObjectMetadata, ObjectStore};
use knomes_store::cluster::Position;
use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::io::AsyncReadExt;

/// A download fails if it makes no progress for this long.
const READ_TIMEOUT: Duration = Duration::from_secs(2);

/// What a snapshot is of.
#[derive(Clone, Copy)]
pub(super) enum SnapshotSlot {
    Replica,
    Partition(usize),
}

/// A snapshot that is ready for upload.
pub(super) struct EncodedSnapshot {
    pub slot: SnapshotSlot,
    position: Position,
    bytes: Vec<u8>,
}

impl EncodedSnapshot {
    /// `position` is that of the last messages that the snapshot includes.
    pub(super) fn new(
        slot: SnapshotSlot,
        position: Position,
        snapshot: &impl Serialize,
    ) -> Result<EncodedSnapshot> {
        Ok(EncodedSnapshot { slot, position, bytes: postcard::to_stdvec(snapshot)? })
    }
}

/// The cluster's bucket of snapshots. An object's description is its position, as JSON.
#[derive(Clone)]
pub(super) struct SnapshotStore(ObjectStore);

/// One of a slot's two objects. If it does not exist, its position is the start of the logs.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct SnapshotObject {
    position: Position,
    name: String,
}

impl SnapshotStore {
    pub(super) fn new(bucket: ObjectStore) -> SnapshotStore {
        SnapshotStore(bucket)
    }

    /// Replaces the slot's older object, unless the slot already has a snapshot that is as new.
    pub(super) async fn put(&self, snapshot: &EncodedSnapshot) -> Result<()> {
        let [older, newer] = self.objects(snapshot.slot).await?;
        if snapshot.position > newer.position {
            let description = Some(serde_json::to_string(&snapshot.position)?);
            let metadata = ObjectMetadata { name: older.name, description, ..Default::default() };
            self.0.put(metadata, &mut snapshot.bytes.as_slice()).await?;
        }
        Ok(())
    }

    /// Returns the slot's newest snapshot that can be read. `None` stands for the start of the
    /// logs.
    pub(super) async fn get<T: DeserializeOwned>(
        &self,
        slot: SnapshotSlot,
    ) -> Result<Option<(Position, T)>> {
        let [older, newer] = self.objects(slot).await?;
        match self.download(&newer).await {
            Ok(snapshot) => Ok(snapshot),
            Err(newer_error) => self.download(&older).await.map_err(|_| newer_error),
        }
    }

    /// The position from which the logs must be kept for this slot.
    pub(super) async fn older_position(&self, slot: SnapshotSlot) -> Result<Position> {
        let [older, _] = self.objects(slot).await?;
        Ok(older.position)
    }

    /// Returns the slot's objects, the older one first.
    async fn objects(&self, slot: SnapshotSlot) -> Result<[SnapshotObject; 2]> {
        let stem = match slot {
            SnapshotSlot::Replica => "replica".to_owned(),
            SnapshotSlot::Partition(index) => format!("partition-{index}"),
        };
        let a = self.look_up(format!("{stem}-a")).await?;
        let b = self.look_up(format!("{stem}-b")).await?;
        let mut objects = [a, b];
        objects.sort();
        Ok(objects)
    }

    async fn look_up(&self, name: String) -> Result<SnapshotObject> {
        let position = match self.0.info(&name).await {
            Ok(info) => serde_json::from_str(&info.description.unwrap_or_default())?,
            Err(error) if error.kind() == InfoErrorKind::NotFound => Position::default(),
            Err(error) => return Err(error.into()),
        };
        Ok(SnapshotObject { position, name })
    }

    async fn download<T: DeserializeOwned>(
        &self,
        SnapshotObject { position, name }: &SnapshotObject,
    ) -> Result<Option<(Position, T)>> {
        if *position == Position::default() {
            return Ok(None);
        }
        let mut object = self.0.get(name).await?;
        // The object may have been replaced since it was looked up.
        let description = object.info().description.as_deref().unwrap_or_default();
        let position = serde_json::from_str(description)?;
        let mut bytes = Vec::new();
        while tokio::time::timeout(READ_TIMEOUT, object.read_buf(&mut bytes)).await?? > 0 {}
        let snapshot = postcard::from_bytes(&bytes)
            .with_context(|| format!("the snapshot {name} is corrupt"))?;
        Ok(Some((position, snapshot)))
    }
}
