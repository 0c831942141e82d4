//! Publishes alerts at QoS 1, on a connection of its own so that a slow broker cannot hold up input.

use std::collections::VecDeque;

use tokio::sync::mpsc;
use tokio::task::JoinHandle;

use super::metrics;
use crate::logging::Throttle;
use crate::mqtt::{Broker, Client, Dialler, Event, Events};

const MAX_WAITING: usize = 100_000;
const MAX_UNACKNOWLEDGED: usize = 16;

pub(super) struct Letter {
    pub topic: String,
    pub json: String,
}

struct Publisher {
    outbox: mpsc::Receiver<Letter>,
    /// Sent again on the next connection.
    unacknowledged: VecDeque<Letter>,
    warnings: Throttle,
}

/// The task ends when the sender is dropped and all has been published.
pub(super) fn start(broker: &Broker) -> (mpsc::Sender<Letter>, JoinHandle<()>) {
    let (sender, outbox) = mpsc::channel(MAX_WAITING);
    let dialler = Dialler::new(Broker {
        client_id: format!("{}-alerts", broker.client_id),
        ..broker.clone()
    });
    let publisher =
        Publisher { outbox, unacknowledged: VecDeque::new(), warnings: Throttle::default() };
    (sender, tokio::spawn(publisher.run(dialler)))
}

impl Publisher {
    async fn run(mut self, mut dialler: Dialler) {
        loop {
            // It connects only when there is something to say.
            if self.unacknowledged.is_empty() {
                let Some(letter) = self.outbox.recv().await else { return };
                self.unacknowledged.push_back(letter);
            }
            let session = async {
                let (client, mut events) = dialler.dial().await?;
                let (acknowledge, acknowledged) = mpsc::channel(MAX_UNACKNOWLEDGED);
                tokio::select! {
                    sent = self.send_all(&client, acknowledged) => sent?,
                    failed = forward_acknowledgements(&mut events, acknowledge) => failed?,
                }
                client.disconnect().await?;
                events.drain().await;
                anyhow::Ok(())
            };
            if let Err(error) = session.await
                && !self.unacknowledged.is_empty()
            {
                self.warnings
                    .warn(format_args!("alerts are waiting for {}: {error}", dialler.broker));
            }
        }
    }

    async fn send_all(
        &mut self,
        client: &Client,
        mut acknowledged: mpsc::Receiver<bool>,
    ) -> anyhow::Result<()> {
        for letter in &self.unacknowledged {
            client.publish(&letter.topic, &letter.json, false).await?;
        }
        loop {
            tokio::select! {
                Some(letter) = self.outbox.recv(), if self.unacknowledged.len() < MAX_UNACKNOWLEDGED => {
                    let letter = self.unacknowledged.push_back_mut(letter);
                    client.publish(&letter.topic, &letter.json, false).await?;
                }
                // A broker acknowledges in the order that it received.
                Some(accepted) = acknowledged.recv(), if !self.unacknowledged.is_empty() => {
                    if let Some(refused) = self.unacknowledged.pop_front().filter(|_| !accepted) {
                        metrics::count_dropped_alert("mqtt");
                        self.warnings.warn(format_args!("the broker refused an alert on {}", refused.topic));
                    }
                }
                else => return Ok(()),
            }
        }
    }
}

async fn forward_acknowledgements(
    events: &mut Events,
    acknowledge: mpsc::Sender<bool>,
) -> anyhow::Result<()> {
    loop {
        if let Event::Published { accepted } = events.next().await? {
            acknowledge.send(accepted).await?;
        }
    }
}
