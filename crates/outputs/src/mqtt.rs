//! Publishes alerts at QoS 1, on a connection of its own so that input and output never wait for each other.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use knomes_store::EncodedAlert;
use tokio::time::timeout;

use super::{AlertOutput, Outbox};
use knomes_mqtt::{Broker, Connection, Packet, SessionOptions};

const TIMEOUT: Duration = Duration::from_secs(10);
/// A packet's own bytes, besides its topic and payload.
const OVERHEAD_BYTES: usize = 16;

pub struct MqttPublisher {
    broker: Broker,
    prefix: String,
    /// With the time that it was last used.
    connection: Option<(Connection, Instant)>,
}

impl MqttPublisher {
    pub fn new(broker: &Broker, prefix: &str) -> MqttPublisher {
        MqttPublisher {
            broker: Broker { client_id: format!("{}-alerts", broker.client_id), ..broker.clone() },
            prefix: prefix.into(),
            connection: None,
        }
    }

    /// It is given back only after it has worked, so that a broken one is never used again.
    async fn take_connection(&mut self) -> Result<Connection> {
        match self.connection.take() {
            Some((connection, _)) => Ok(connection),
            None => self
                .broker
                .connect(SessionOptions::default())
                .await
                .with_context(|| format!("cannot connect to {}", self.broker)),
        }
    }
}

async fn answer(connection: &mut Connection) -> Result<Packet> {
    connection.flush().await?;
    timeout(TIMEOUT, connection.receive()).await.context("the broker does not answer")?
}

impl AlertOutput for MqttPublisher {
    const NAME: &'static str = "mqtt";
    const MAX_BATCH: usize = 100;

    async fn deliver(&mut self, letters: &[Arc<EncodedAlert>]) -> Result<Vec<String>> {
        let (mut connection, mut refusals) = (self.take_connection().await?, Vec::new());
        let max_bytes =
            connection.connack.max_packet_bytes.map_or(usize::MAX, |bytes| bytes as usize);
        for window in
            letters.chunks(connection.connack.receive_maximum.map_or(20, usize::from).max(1))
        {
            let mut sent = Vec::new();
            for letter in window {
                let topic = format!("{}/{}", self.prefix, letter.route);
                if topic.len() + letter.json.len() + OVERHEAD_BYTES > max_bytes {
                    refusals
                        .push(format!("it is larger than the broker's limit of {max_bytes} bytes"));
                } else {
                    connection.publish(&topic, &letter.json)?;
                    sent.push(topic);
                }
            }
            // A broker acknowledges in the order that it received.
            for topic in sent {
                if let Packet::PubAck { accepted: false } = answer(&mut connection).await? {
                    refusals.push(format!("the broker refused it on {topic}"));
                }
            }
        }
        self.connection = Some((connection, Instant::now()));
        Ok(refusals)
    }

    /// Keeps a connection ready, so that the first alert need not wait for one.
    async fn on_idle(&mut self, _: &Outbox) -> Result<()> {
        let period = self.broker.keep_alive.min(TIMEOUT) / 2;
        if self.connection.as_ref().is_none_or(|(_, used)| used.elapsed() > period)
            && let Ok(mut connection) = self.take_connection().await
        {
            connection.ping();
            self.connection =
                answer(&mut connection).await.ok().map(|_| (connection, Instant::now()));
        }
        Ok(())
    }

    async fn close(&mut self) {
        if let Some((connection, _)) = self.connection.take() {
            connection.disconnect().await;
        }
    }
}
