//! Snapshots, in an object store.
//!
//! Each slot has two objects, and a new snapshot replaces the older. So a node that wakes with a
//! stale one can spoil only one of them, and the logs are kept from the older on.

use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use async_nats::jetstream::object_store::{InfoErrorKind, ObjectMetadata, ObjectStore};
use knomes_store::cluster::Position;
use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::io::AsyncReadExt;
use tokio::task::JoinHandle;

use super::nats::{Nats, REQUEST_TIMEOUT};

const SHORTEST_PERIOD: Duration = Duration::from_secs(15);
/// Taking snapshots has at most one part in so many of a node's time.
const SHARE_OF_TIME: u32 = 50;

#[derive(Clone, Copy)]
pub(super) enum Slot {
    Replica,
    Partition(usize),
}

#[derive(Clone)]
pub(super) struct Shelf(ObjectStore);

impl Shelf {
    pub(super) fn new(objects: ObjectStore) -> Shelf {
        Shelf(objects)
    }

    /// The older first. One that is not there is at the start of the logs.
    async fn objects(&self, slot: Slot) -> Result<[(Position, String); 2]> {
        let mut objects = ["a", "b"].map(|side| match slot {
            Slot::Replica => (Position::default(), format!("replica-{side}")),
            Slot::Partition(index) => (Position::default(), format!("partition-{index}-{side}")),
        });
        for (position, name) in &mut objects {
            match self.0.info(&name).await {
                Ok(info) => {
                    *position = serde_json::from_str(&info.description.unwrap_or_default())?
                }
                Err(error) if error.kind() == InfoErrorKind::NotFound => {}
                Err(error) => return Err(error.into()),
            }
        }
        objects.sort();
        Ok(objects)
    }

    async fn put(&self, slot: Slot, position: Position, bytes: &[u8]) -> Result<()> {
        let [(_, name), (newer, _)] = self.objects(slot).await?;
        if position > newer {
            let description = Some(serde_json::to_string(&position)?);
            self.0
                .put(ObjectMetadata { name, description, ..Default::default() }, &mut &*bytes)
                .await?;
        }
        Ok(())
    }

    /// The newer that can be read. `None` is the start of the logs.
    pub(super) async fn get<T: DeserializeOwned>(
        &self,
        slot: Slot,
    ) -> Result<Option<(Position, T)>> {
        let [older, newer] = self.objects(slot).await?;
        match self.read(&newer).await {
            Ok(found) => Ok(found),
            Err(error) => self.read(&older).await.map_err(|_| error),
        }
    }

    async fn read<T: DeserializeOwned>(
        &self,
        (position, name): &(Position, String),
    ) -> Result<Option<(Position, T)>> {
        if *position == Position::default() {
            return Ok(None);
        }
        let (mut object, mut bytes) = (self.0.get(name).await?, Vec::new());
        // It may have been replaced meanwhile.
        let position =
            serde_json::from_str(object.info().description.as_deref().unwrap_or_default())?;
        while tokio::time::timeout(REQUEST_TIMEOUT, object.read_buf(&mut bytes)).await?? > 0 {}
        Ok(Some((
            position,
            postcard::from_bytes(&bytes)
                .with_context(|| format!("the snapshot {name} is corrupt"))?,
        )))
    }
}

/// Stores snapshots now and then, in the background.
pub(super) struct Saver {
    due: Instant,
    storing: Option<JoinHandle<()>>,
}

pub(super) struct Parcel(Slot, Position, Vec<u8>);

impl Parcel {
    pub(super) fn new(slot: Slot, position: Position, snapshot: &impl Serialize) -> Result<Parcel> {
        Ok(Parcel(slot, position, postcard::to_stdvec(snapshot)?))
    }
}

impl Saver {
    pub(super) fn new() -> Saver {
        Saver { due: Instant::now() + SHORTEST_PERIOD / 3, storing: None }
    }

    /// If this fails, a new owner only has more of the log to read.
    pub(super) fn tend(
        &mut self,
        nats: &Nats,
        take: impl FnOnce() -> Result<Vec<Parcel>>,
    ) -> Result<()> {
        if Instant::now() < self.due || self.storing.as_ref().is_some_and(|it| !it.is_finished()) {
            return Ok(());
        }
        let (start, nats) = (Instant::now(), nats.clone());
        let parcels = take()?;
        let period = SHORTEST_PERIOD.max(SHARE_OF_TIME * start.elapsed());
        self.due = Instant::now() + period;
        self.storing = Some(tokio::spawn(async move {
            for parcel in parcels {
                let stored = tokio::time::timeout(4 * period, store(&nats, parcel)).await;
                if let Err(error) = stored.map_err(anyhow::Error::from).flatten() {
                    tracing::warn!("cannot store a snapshot: {error:#}");
                }
            }
        }));
        Ok(())
    }
}

async fn store(nats: &Nats, Parcel(slot, position, bytes): Parcel) -> Result<()> {
    nats.shelf.put(slot, position, &bytes).await?;
    if let Slot::Replica = slot { trim(nats).await } else { Ok(()) }
}

async fn trim(nats: &Nats) -> Result<()> {
    let [(Position { mut input, findings }, _), _] = nats.shelf.objects(Slot::Replica).await?;
    for index in 0..nats.partitions {
        input = input.min(nats.shelf.objects(Slot::Partition(index)).await?[0].0.input);
    }
    nats.input.trim(input).await?;
    nats.findings.trim(findings).await
}
