//! Asks every partition about its instances, for the console and for queries.

use std::collections::BTreeSet;
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use async_nats::{Message, Subscriber};
use futures_util::StreamExt;
use knomes_engine::{Partition, Question, Survey};

use super::nats::Nats;
use crate::runtime::health::version_of;
use crate::runtime::pipeline::state::Stored;

const TIMEOUT: Duration = Duration::from_secs(5);

/// A partition's. `None` if it is too large to send.
type Answer = (usize, Option<Survey>);

pub(super) async fn listen(nats: &Nats) -> Result<Subscriber> {
    Ok(nats.client.subscribe(nats.subject("surveys")).await?)
}

/// Only under the asker's rules, since units and predicates go by number.
pub(super) async fn answer<'a>(
    nats: &Nats,
    message: &Message,
    rules: &Stored,
    partitions: impl Iterator<Item = (usize, &'a mut Partition)>,
) -> Option<()> {
    let (version, question): (String, Question) = postcard::from_bytes(&message.payload).ok()?;
    let most_bytes = nats.client.server_info().max_payload;
    for (index, partition) in
        partitions.filter(|_| version == version_of(rules.iter().map(|(_, text)| text)))
    {
        let encode = |survey| {
            postcard::to_stdvec::<Answer>(&(index, survey)).ok().filter(|it| it.len() <= most_bytes)
        };
        let bytes = encode(Some(partition.survey(&question))).or_else(|| encode(None))?;
        nats.client.publish(message.reply.clone()?, bytes.into()).await.ok()?;
    }
    Some(())
}

pub(super) async fn ask(nats: &Nats, version: &str, question: &Question) -> Result<Survey> {
    let (inbox, request) = (nats.client.new_inbox(), postcard::to_stdvec(&(version, question))?);
    let (mut whole, mut heard) = (Survey::default(), BTreeSet::new());
    let gather = async {
        let mut answers = nats.client.subscribe(inbox.clone()).await?;
        nats.client.publish_with_reply(nats.subject("surveys"), inbox, request.into()).await?;
        while heard.len() < nats.partitions {
            let message = answers.next().await.context("NATS is gone")?;
            let (index, survey): Answer = postcard::from_bytes(&message.payload)?;
            if heard.insert(index) {
                whole.add(
                    survey
                        .context("a partition has more to say than NATS's `max_payload` allows")?,
                );
            }
        }
        anyhow::Ok(())
    };
    tokio::time::timeout(TIMEOUT, gather)
        .await
        .map_err(|_| anyhow!("a partition does not answer; it may be moving"))??;
    Ok(whole)
}
