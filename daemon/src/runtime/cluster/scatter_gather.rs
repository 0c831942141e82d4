//! Scatter-gather: asks every partition about its instances and merges the answers, for the console
//! and for queries.

use std::collections::BTreeSet;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use async_nats::{Message, Subscriber};
use futures_util::StreamExt;
use knomes_engine::{InspectRequest, InspectResponse, Partition};
use serde::{Deserialize, Serialize};

use super::nats::Nats;
use crate::runtime::rules::{StoredRules, version_of_stored};

const SUBJECT: &str = "surveys";
const GATHER_TIMEOUT: Duration = Duration::from_secs(5);

/// This and [`PartitionReply`] are sent with postcard, so the order of their fields is fixed.
#[derive(Serialize, Deserialize)]
struct ScatterRequest {
    /// A request refers to units and predicates by number, so it has meaning only for these rules.
    rules_version: String,
    request: InspectRequest,
}

#[derive(Serialize, Deserialize)]
struct PartitionReply {
    partition: usize,
    /// `None` if the response is too large for NATS.
    response: Option<InspectResponse>,
}

/// Sends HTTP's requests to the partitions. All its copies work once one is connected.
#[derive(Clone, Default)]
pub(crate) struct PartitionClient(Arc<OnceLock<Nats>>);

impl PartitionClient {
    pub(super) fn connect(&self, nats: Nats) {
        // A node joins only once.
        let _ = self.0.set(nats);
    }

    /// Returns the merged response of all partitions, if they all run this version of the rules.
    pub(crate) async fn inspect(
        &self,
        rules_version: String,
        request: InspectRequest,
    ) -> Result<InspectResponse> {
        let nats = self.0.get().context("this node has not joined the cluster yet")?;
        let payload = postcard::to_stdvec(&ScatterRequest { rules_version, request })?;
        tokio::time::timeout(GATHER_TIMEOUT, scatter_and_gather(nats, payload))
            .await
            .map_err(|_| anyhow!("a partition does not answer; it may be moving"))?
    }
}

async fn scatter_and_gather(nats: &Nats, payload: Vec<u8>) -> Result<InspectResponse> {
    let reply_subject = nats.client.new_inbox();
    let mut replies = nats.client.subscribe(reply_subject.clone()).await?;
    nats.client.publish_with_reply(nats.subject(SUBJECT), reply_subject, payload.into()).await?;
    let mut merged = InspectResponse::default();
    let mut answered = BTreeSet::new();
    while answered.len() < nats.partitions {
        let message = replies.next().await.context("NATS is gone")?;
        let PartitionReply { partition, response } = postcard::from_bytes(&message.payload)?;
        // A partition that is moving has two owners, and both answer.
        if answered.insert(partition) {
            let too_large = "a partition has more to say than NATS's `max_payload` allows";
            merged.add(response.context(too_large)?);
        }
    }
    Ok(merged)
}

/// Subscribes a worker to the requests of all nodes.
pub(super) async fn subscribe(nats: &Nats) -> Result<Subscriber> {
    Ok(nats.client.subscribe(nats.subject(SUBJECT)).await?)
}

/// Sends one reply for each of a worker's partitions, unless the request is for other rules.
pub(super) async fn answer<'a>(
    nats: &Nats,
    message: &Message,
    rules: &StoredRules,
    partitions: impl Iterator<Item = (usize, &'a mut Partition)>,
) -> Result<()> {
    let ScatterRequest { rules_version, request } = postcard::from_bytes(&message.payload)?;
    let Some(reply_subject) = &message.reply else { return Ok(()) };
    if rules_version != version_of_stored(rules) {
        return Ok(());
    }
    let max_bytes = nats.client.server_info().max_payload;
    for (index, partition) in partitions {
        let reply =
            PartitionReply { partition: index, response: Some(partition.inspect(&request)) };
        let payload = match postcard::to_stdvec(&reply) {
            Ok(payload) if payload.len() <= max_bytes => payload,
            Ok(_) | Err(_) => postcard::to_stdvec(&PartitionReply { response: None, ..reply })?,
        };
        nats.client.publish(reply_subject.clone(), payload.into()).await?;
    }
    Ok(())
}
