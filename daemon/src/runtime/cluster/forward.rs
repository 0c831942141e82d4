//! Only the bridge writes to the log, so the other nodes pass it their reloads and operators' orders.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use async_nats::{Request, RequestErrorKind};
use bytes::Bytes;
use futures_util::StreamExt;
use knomes_alarms::Refusal;
use serde::{Deserialize, Serialize};
use tokio::sync::{oneshot, watch};
use tokio::task::spawn_blocking;

use super::nats::Nats;
use crate::runtime::health::Health;
use crate::runtime::pipeline::inbox::{Inbox, Item, Order};
use crate::runtime::pipeline::state::{Stored, as_sources, as_stored};
use crate::runtime::rules::prepared::Rules;

const TIMEOUT: Duration = Duration::from_secs(5);
const TAKEOVER: Duration = Duration::from_secs(30);

#[derive(Serialize, Deserialize)]
enum Errand {
    Order(Order),
    Reload(Stored),
}

#[derive(Serialize, Deserialize)]
enum Outcome {
    Order(Result<(), Refusal>),
    Reload(Result<(), String>),
}

#[derive(Clone)]
pub(super) struct Errands {
    pub nats: Nats,
    pub health: Arc<Health>,
    pub inbox: Inbox,
    pub alert_topic: String,
    /// The last commit that this node's replica has had.
    pub applied: watch::Receiver<u64>,
}

impl Errands {
    /// Every node listens, and the bridge answers.
    pub(super) async fn serve(self) -> Result<()> {
        let mut requests = self.nats.client.subscribe(self.nats.subject("errands")).await?;
        while let Some(request) = requests.next().await {
            if let Some(reply) = request.reply.filter(|_| self.health.mandate.is_valid())
                && let Ok(errand) = postcard::from_bytes(&request.payload)
                && let Ok(outcome) = self.perform(errand).await
            {
                let answer = postcard::to_stdvec(&(outcome, *self.applied.borrow()))?;
                let _ = self.nats.client.publish(reply, answer.into()).await;
            }
        }
        Ok(())
    }

    async fn perform(&self, errand: Errand) -> Result<Outcome> {
        match errand {
            Errand::Order(order) => {
                let (reply, done) = oneshot::channel();
                self.inbox.send(Item::Order(order, reply)).await;
                Ok(Outcome::Order(done.await?))
            }
            Errand::Reload(rules) => {
                let (old, topic) =
                    (self.health.rules.borrow().rulebook.clone(), self.alert_topic.clone());
                let rules =
                    spawn_blocking(move || Rules::compile(as_sources(rules), &topic, Some(&old)))
                        .await??;
                let (done, applied) = oneshot::channel();
                self.inbox.send(Item::Reload { rules: Box::new(rules), done }).await;
                Ok(Outcome::Reload(applied.await?))
            }
        }
    }

    /// Returns when this node's own replica shows the result.
    async fn send(&mut self, errand: &Errand) -> Result<Outcome> {
        let (payload, start) = (Bytes::from(postcard::to_stdvec(errand)?), Instant::now());
        let answer = loop {
            let request = Request::new().payload(payload.clone()).timeout(Some(TIMEOUT));
            match self.nats.client.send_request(self.nats.subject("errands"), request).await {
                // An errand that is run twice does no harm.
                Err(error)
                    if error.kind() == RequestErrorKind::TimedOut && start.elapsed() < TAKEOVER => {
                }
                answer => {
                    break answer.context(
                        "the bridge has not confirmed it, though it may yet take effect",
                    )?;
                }
            }
        };
        let (outcome, commit): (Outcome, u64) = postcard::from_bytes(&answer.payload)?;
        let _ = tokio::time::timeout(TIMEOUT, self.applied.wait_for(|applied| *applied >= commit))
            .await;
        Ok(outcome)
    }

    /// What is left of a feed that has ended is dropped: the broker sends it again.
    pub(super) async fn pass_on(mut self, item: Item) {
        match item {
            Item::Order(order, reply) => {
                if let Ok(Outcome::Order(outcome)) = self.send(&Errand::Order(order)).await {
                    let _ = reply.send(outcome);
                }
            }
            Item::Reload { rules, done } => {
                let _ = match self.send(&Errand::Reload(as_stored(&rules.sources))).await {
                    Ok(Outcome::Reload(outcome)) => done.send(outcome),
                    Ok(Outcome::Order(_)) => Ok(()),
                    Err(error) => done.send(Err(format!("{error:#}"))),
                };
            }
            _ => {}
        }
    }
}
