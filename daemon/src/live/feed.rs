//! Stays connected and subscribed, and stamps each message with the time that it came.

use std::collections::BTreeSet;
use std::sync::Arc;

use anyhow::Context;
use knomes_rules::{InputKind, Program};
use tokio::sync::{mpsc, oneshot, watch};

use super::clock::Clock;
use super::health::{FeedState, Health};
use super::inbox::{Inbox, Item};
use super::metrics;
use crate::logging::Throttle;
use crate::mqtt::{Broker, Client, Dialler, Event, Events, Publish};
use crate::settings::Settings;

/// Some brokers take no more in one request.
const FILTERS_PER_REQUEST: usize = 8;

/// What the rules want to hear.
#[derive(Clone)]
pub(super) struct Wishes {
    filters: BTreeSet<String>,
    /// To be subscribed to again, so that new states get their retained values.
    renewed: BTreeSet<String>,
}

impl Wishes {
    pub(super) fn of(program: &Program) -> Wishes {
        Wishes {
            filters: knomes_decode::subscriptions(program.filters()),
            renewed: BTreeSet::new(),
        }
    }

    pub(super) fn after_reload(old: &Program, new: &Program) -> Wishes {
        let filters = Wishes::of(new).filters;
        let states =
            new.inputs.iter().filter(|input| matches!(input.kind, InputKind::State { .. }));
        let fresh = states.filter(|state| !new.has_unchanged(old, &state.vertex));
        Wishes {
            renewed: knomes_decode::serving(&filters, fresh.map(|state| &state.filter)),
            filters,
        }
    }
}

pub(super) struct Feed {
    inbox: Inbox,
    clock: Clock,
    health: Arc<Health>,
    /// With its final slash.
    alert_prefix: String,
    max_payload_bytes: usize,
}

impl Feed {
    pub(super) fn new(
        settings: &Settings,
        inbox: Inbox,
        clock: Clock,
        health: Arc<Health>,
    ) -> Feed {
        let (alert_prefix, max_payload_bytes) =
            (format!("{}/", settings.alert_topic), settings.max_payload_bytes);
        Feed { inbox, clock, health, alert_prefix, max_payload_bytes }
    }

    pub(super) async fn run(
        self,
        broker: Broker,
        mut wishes: watch::Receiver<Wishes>,
        mut stop: oneshot::Receiver<()>,
    ) {
        let mut dialler = Dialler::new(broker);
        loop {
            let dialled = tokio::select! {
                dialled = dialler.dial() => dialled,
                _ = &mut stop => return,
            };
            let why = match dialled {
                Err(error) => format!("cannot connect to {}: {error}", dialler.broker),
                Ok((client, events)) => {
                    tracing::info!(
                        "connected to {} with MQTT {}",
                        dialler.broker,
                        client.version()
                    );
                    ::metrics::counter!(metrics::CONNECTIONS).increment(1);
                    ::metrics::gauge!(metrics::CONNECTED).set(1);
                    let Err(error) = self.session(&client, events, &mut wishes, &mut stop).await
                    else {
                        return;
                    };
                    format!("lost the connection to {}: {error}", dialler.broker)
                }
            };
            ::metrics::gauge!(metrics::CONNECTED).set(0);
            ::metrics::gauge!(metrics::SUBSCRIPTIONS).set(0);
            let down = FeedState::Down(why.clone());
            if self.health.feed.send_replace(down.clone()) != down {
                tracing::warn!("{why}; trying again");
            }
        }
    }

    /// `Ok` when asked to stop.
    async fn session(
        &self,
        client: &Client,
        mut events: Events,
        wishes: &mut watch::Receiver<Wishes>,
        stop: &mut oneshot::Receiver<()>,
    ) -> anyhow::Result<()> {
        let (answer, answers) = mpsc::channel(1);
        let mut receiving = std::pin::pin!(self.receive(&mut events, answer));
        tokio::select! {
            failed = &mut receiving => failed,
            failed = self.follow_wishes(client, wishes, answers) => failed,
            _ = stop => {
                let _ = tokio::join!(client.disconnect(), receiving);
                Ok(())
            }
        }
    }

    async fn receive(
        &self,
        events: &mut Events,
        answer: mpsc::Sender<Vec<bool>>,
    ) -> anyhow::Result<()> {
        let mut oversized = Throttle::default();
        loop {
            match events.next().await? {
                // Rules that listen to `#` would otherwise hear their own alerts.
                Event::Message(Publish { topic, .. })
                    if topic.starts_with(self.alert_prefix.as_bytes()) => {}
                Event::Message(Publish { topic, payload, .. })
                    if payload.len() > self.max_payload_bytes =>
                {
                    ::metrics::counter!(metrics::MESSAGES).increment(1);
                    metrics::count_bad_message("too_large");
                    let (topic, bytes) = (String::from_utf8_lossy(&topic), payload.len());
                    oversized.warn(format_args!("on {topic:?}, {bytes} bytes are over `limits.payload_bytes`, and were skipped"));
                }
                Event::Message(message) => {
                    self.inbox.send(Item::Message(self.clock.now(), message)).await
                }
                Event::Subscribed(granted) => drop(answer.try_send(granted)),
                Event::Published { .. } | Event::Other => {}
            }
        }
    }

    async fn follow_wishes(
        &self,
        client: &Client,
        wishes: &mut watch::Receiver<Wishes>,
        mut answers: mpsc::Receiver<Vec<bool>>,
    ) -> anyhow::Result<()> {
        let mut held = BTreeSet::new();
        loop {
            let Wishes { filters, renewed } = wishes.borrow_and_update().clone();
            let missing: Vec<&String> = filters
                .iter()
                .filter(|filter| !held.contains(*filter) || renewed.contains(*filter))
                .collect();
            for request in missing.chunks(FILTERS_PER_REQUEST) {
                client.subscribe(request).await?;
                let granted = answers.recv().await.context("the connection ended")?;
                held.extend(
                    request
                        .iter()
                        .zip(granted)
                        .filter(|(_, granted)| *granted)
                        .map(|(filter, _)| filter.to_string()),
                );
            }
            // Only now, so that a topic that both the old and the new rules want is never missed.
            for stale in held.extract_if(.., |filter| !filters.contains(filter)).collect::<Vec<_>>()
            {
                client.unsubscribe(&stale).await?;
            }
            self.inbox.send(Item::Subscribed).await;
            self.report(&filters, &held);
            wishes.changed().await?;
        }
    }

    fn report(&self, wanted: &BTreeSet<String>, held: &BTreeSet<String>) {
        let refused: Vec<&str> = wanted.difference(held).map(String::as_str).collect();
        ::metrics::gauge!(metrics::SUBSCRIPTIONS).set(held.len() as f64);
        self.health.feed.send_replace(if refused.is_empty() {
            tracing::info!("subscribed to {}", crate::text::count(held.len(), "topic filter"));
            tracing::debug!("the filters are {held:?}");
            FeedState::Subscribed
        } else {
            let why = format!("the broker refused the subscription to {}", refused.join(", "));
            tracing::error!("{why}");
            FeedState::Down(why)
        });
    }
}
