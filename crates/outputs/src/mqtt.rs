//! The MQTT output, which publishes alerts at QoS 1.
//!
//! It has a connection of its own, so that input and output never wait for each other.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use knomes_mqtt::{Broker, Connection, Packet, SessionOptions};
use knomes_store::EncodedAlert;
use tokio::time::timeout;

use crate::outbox::Outbox;
use crate::output::AlertOutput;

const REPLY_TIMEOUT: Duration = Duration::from_secs(10);
/// An idle connection is pinged this often, or at half the keep-alive if that is sooner.
const MAX_PING_INTERVAL: Duration = Duration::from_secs(5);
/// The size of a PUBLISH packet without its topic and payload, rounded up.
const OVERHEAD_BYTES: usize = 16;
/// How many messages are sent ahead of their PUBACKs, if the broker gives no receive maximum.
const DEFAULT_IN_FLIGHT: usize = 20;

/// Publishes each alert on `PREFIX/UNIT/KEY/NAME`.
pub struct MqttPublisher {
    broker: Broker,
    prefix: String,
    idle: Option<IdleConnection>,
}

struct IdleConnection {
    connection: Connection,
    since: Instant,
}

impl MqttPublisher {
    /// It connects when it is first used, with the broker's client id and the suffix `-alerts`.
    pub fn new(broker: &Broker, prefix: &str) -> MqttPublisher {
        MqttPublisher {
            broker: Broker { client_id: format!("{}-alerts", broker.client_id), ..broker.clone() },
            prefix: prefix.into(),
            idle: None,
        }
    }

    /// The caller puts the connection back only if it worked, so a broken one is never used again.
    async fn take_connection(&mut self) -> Result<Connection> {
        if let Some(idle) = self.idle.take() {
            return Ok(idle.connection);
        }
        let connected = self.broker.connect(SessionOptions::default()).await;
        connected.with_context(|| format!("cannot connect to {}", self.broker))
    }

    fn put_back(&mut self, connection: Connection) {
        self.idle = Some(IdleConnection { connection, since: Instant::now() });
    }

    /// Publishes the alerts, waits for all their PUBACKs, and returns the reasons for rejections.
    async fn publish_window(
        &self,
        connection: &mut Connection,
        alerts: &[Arc<EncodedAlert>],
    ) -> Result<Vec<String>> {
        let max_bytes = connection.connack.max_packet_bytes.map_or(usize::MAX, |it| it as usize);
        let mut rejections = Vec::new();
        let mut sent_topics = Vec::new();
        for alert in alerts {
            let topic = format!("{}/{}", self.prefix, alert.route);
            if topic.len() + alert.json.len() + OVERHEAD_BYTES > max_bytes {
                rejections
                    .push(format!("it is larger than the broker's limit of {max_bytes} bytes"));
            } else {
                connection.publish(&topic, &alert.json)?;
                sent_topics.push(topic);
            }
        }
        // A broker acknowledges messages in the order that it received them.
        for topic in sent_topics {
            if let Packet::PubAck { accepted: false } = next_reply(connection).await? {
                rejections.push(format!("the broker refused it on {topic}"));
            }
        }
        Ok(rejections)
    }
}

async fn next_reply(connection: &mut Connection) -> Result<Packet> {
    connection.flush().await?;
    timeout(REPLY_TIMEOUT, connection.receive()).await.context("the broker does not answer")?
}

impl AlertOutput for MqttPublisher {
    const NAME: &'static str = "mqtt";
    const MAX_BATCH: usize = 100;

    async fn deliver(&mut self, alerts: &[Arc<EncodedAlert>]) -> Result<Vec<String>> {
        let mut connection = self.take_connection().await?;
        let in_flight = connection.connack.receive_maximum.map_or(DEFAULT_IN_FLIGHT, usize::from);
        let mut rejections = Vec::new();
        for window in alerts.chunks(in_flight.max(1)) {
            rejections.extend(self.publish_window(&mut connection, window).await?);
        }
        self.put_back(connection);
        Ok(rejections)
    }

    /// Keeps a connection open, so that the first alert need not wait for one. No alert is waiting,
    /// so a failure is not reported.
    async fn on_idle(&mut self, _: &Outbox) -> Result<()> {
        let ping_interval = (self.broker.keep_alive / 2).min(MAX_PING_INTERVAL);
        if self.idle.as_ref().is_none_or(|idle| idle.since.elapsed() > ping_interval)
            && let Ok(mut connection) = self.take_connection().await
        {
            connection.ping();
            if next_reply(&mut connection).await.is_ok() {
                self.put_back(connection);
            }
        }
        Ok(())
    }

    async fn close(&mut self) {
        if let Some(idle) = self.idle.take() {
            idle.connection.disconnect().await;
        }
    }
}
