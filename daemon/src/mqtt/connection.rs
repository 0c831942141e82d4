//! One connection to a broker. The client library has separate types for the two versions.
//!
//! A connection is never reused after an error: the library would replay stale requests on it.

use anyhow::anyhow;
use bytes::Bytes;
use rumqttc::v5::mqttbytes::v5 as packets5;
use rumqttc::{NetworkOptions, v5};

use super::Broker;

/// MQTT's own limit. A packet over the client's limit ends the connection and comes again if it is
/// retained, so payloads are limited after they have been read.
const MAX_PACKET_BYTES: u32 = 268_435_455;
const MAX_WAITING_REQUESTS: usize = 64;
/// Lets a version 5 broker send this many QoS 1 messages ahead, where its default is about 20.
const RECEIVE_MAXIMUM: u16 = 4096;

const QOS5: v5::mqttbytes::QoS = v5::mqttbytes::QoS::AtLeastOnce;
const QOS311: rumqttc::QoS = rumqttc::QoS::AtLeastOnce;

/// Requests only queue up. They go out while [`Events::next`] is being awaited.
pub(crate) enum Client {
    V5(v5::AsyncClient),
    V311(rumqttc::AsyncClient),
}

pub(crate) enum Events {
    V5(Box<v5::EventLoop>),
    V311(Box<rumqttc::EventLoop>),
}

pub(crate) enum Event {
    Message(Publish),
    /// For each filter of a request, whether it was granted.
    Subscribed(Vec<bool>),
    Published {
        accepted: bool,
    },
    Other,
}

pub(crate) struct Publish {
    pub topic: Bytes,
    pub payload: Bytes,
    pub retained: bool,
}

pub(super) struct Failure {
    pub error: anyhow::Error,
    /// The broker was reached, and may only have objected to the version.
    pub may_be_version: bool,
}

fn network() -> NetworkOptions {
    let mut network = NetworkOptions::new();
    network.set_tcp_nodelay(true);
    network
}

pub(super) async fn connect_v5(broker: &Broker) -> Result<(Client, Events), Failure> {
    let mut options = v5::MqttOptions::new(&broker.client_id, &broker.host, broker.port);
    options.set_keep_alive(broker.keep_alive).set_network_options(network());
    options.set_max_packet_size(Some(MAX_PACKET_BYTES)).set_receive_maximum(Some(RECEIVE_MAXIMUM));
    if let Some(credentials) = &broker.credentials {
        options.set_credentials(&credentials.username, &credentials.password);
    }
    let (client, mut events) = v5::AsyncClient::new(options, MAX_WAITING_REQUESTS);
    events.poll().await.map_err(|error| {
        let may_be_version = matches!(
            error,
            v5::ConnectionError::MqttState(_)
                | v5::ConnectionError::ConnectionRefused(
                    packets5::ConnectReturnCode::UnsupportedProtocolVersion
                        | packets5::ConnectReturnCode::RefusedProtocolVersion
                )
        );
        Failure { error: anyhow!("{error}"), may_be_version }
    })?;
    Ok((Client::V5(client), Events::V5(Box::new(events))))
}

pub(super) async fn connect_v311(broker: &Broker) -> anyhow::Result<(Client, Events)> {
    let mut options = rumqttc::MqttOptions::new(&broker.client_id, &broker.host, broker.port);
    options
        .set_keep_alive(broker.keep_alive)
        .set_max_packet_size(MAX_PACKET_BYTES as usize, MAX_PACKET_BYTES as usize);
    if let Some(credentials) = &broker.credentials {
        options.set_credentials(&credentials.username, &credentials.password);
    }
    let (client, mut events) = rumqttc::AsyncClient::new(options, MAX_WAITING_REQUESTS);
    events.set_network_options(network());
    events.poll().await.map_err(|error| anyhow!("{error}"))?;
    Ok((Client::V311(client), Events::V311(Box::new(events))))
}

impl Client {
    pub(crate) fn version(&self) -> &'static str {
        match self {
            Client::V5(_) => "5",
            Client::V311(_) => "3.1.1",
        }
    }

    pub(crate) async fn subscribe(&self, filters: &[&String]) -> anyhow::Result<()> {
        let filters = filters.iter().map(|filter| filter.to_string());
        match self {
            Client::V5(client) => {
                client
                    .subscribe_many(filters.map(|filter| packets5::Filter::new(filter, QOS5)))
                    .await?
            }
            Client::V311(client) => {
                client
                    .subscribe_many(
                        filters.map(|filter| rumqttc::SubscribeFilter::new(filter, QOS311)),
                    )
                    .await?
            }
        }
        Ok(())
    }

    pub(crate) async fn unsubscribe(&self, filter: &str) -> anyhow::Result<()> {
        match self {
            Client::V5(client) => client.unsubscribe(filter).await?,
            Client::V311(client) => client.unsubscribe(filter).await?,
        }
        Ok(())
    }

    /// At QoS 1.
    pub(crate) async fn publish(
        &self,
        topic: &str,
        payload: &str,
        retain: bool,
    ) -> anyhow::Result<()> {
        match self {
            Client::V5(client) => client.publish(topic, QOS5, retain, payload.to_owned()).await?,
            Client::V311(client) => client.publish(topic, QOS311, retain, payload).await?,
        }
        Ok(())
    }

    pub(crate) async fn disconnect(&self) -> anyhow::Result<()> {
        match self {
            Client::V5(client) => client.disconnect().await?,
            Client::V311(client) => client.disconnect().await?,
        }
        Ok(())
    }
}

impl Events {
    /// Must be awaited to its end: dropping it can leave a packet half written.
    pub(crate) async fn next(&mut self) -> anyhow::Result<Event> {
        // The library's errors repeat their cause in their own text, so only that text is kept.
        Ok(match self {
            Events::V5(events) => match events.poll().await.map_err(|error| anyhow!("{error}"))? {
                v5::Event::Incoming(packet) => event_v5(packet),
                v5::Event::Outgoing(_) => Event::Other,
            },
            Events::V311(events) => {
                match events.poll().await.map_err(|error| anyhow!("{error}"))? {
                    rumqttc::Event::Incoming(packet) => event_v311(packet),
                    rumqttc::Event::Outgoing(_) => Event::Other,
                }
            }
        })
    }

    /// Keeps the connection going, and ignores what comes, until it ends.
    pub(crate) async fn drain(&mut self) {
        while self.next().await.is_ok() {}
    }
}

fn event_v5(packet: packets5::Packet) -> Event {
    use packets5::{Packet, PubAckReason, SubscribeReasonCode};
    match packet {
        Packet::Publish(message) => Event::Message(Publish {
            topic: message.topic,
            payload: message.payload,
            retained: message.retain,
        }),
        Packet::SubAck(ack) => Event::Subscribed(
            ack.return_codes
                .iter()
                .map(|code| matches!(code, SubscribeReasonCode::Success(_)))
                .collect(),
        ),
        Packet::PubAck(ack) => Event::Published {
            accepted: matches!(
                ack.reason,
                PubAckReason::Success | PubAckReason::NoMatchingSubscribers
            ),
        },
        _ => Event::Other,
    }
}

fn event_v311(packet: rumqttc::Packet) -> Event {
    use rumqttc::{Packet, SubscribeReasonCode};
    match packet {
        Packet::Publish(message) => Event::Message(Publish {
            topic: message.topic.into(),
            payload: message.payload,
            retained: message.retain,
        }),
        Packet::SubAck(ack) => Event::Subscribed(
            ack.return_codes.iter().map(|code| *code != SubscribeReasonCode::Failure).collect(),
        ),
        Packet::PubAck(_) => Event::Published { accepted: true },
        _ => Event::Other,
    }
}
