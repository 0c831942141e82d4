//! One connection to a broker, in either version.
//!
//! Packets are the client library's, but the loop is ours: its own writes each acknowledgement by
//! itself, and cannot be asked to ping.

use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};
use bytes::{BufMut, BytesMut};
use rumqttc::v5::mqttbytes::{QoS, v5 as five};
use tokio::time::timeout;

use super::Broker;
use super::incoming::{ConnAck, Packet, PacketDecoder};
use super::link::Transport;

const TIMEOUT: Duration = Duration::from_secs(10);
/// Lets a version 5 broker send this many QoS 1 messages ahead, where its default is about 20.
const RECEIVE_MAXIMUM: u16 = 16_384;

/// What the broker is to keep while we are away.
#[derive(Clone, Copy, Default)]
pub struct SessionOptions {
    /// Whether to take up the one that it has.
    pub resume: bool,
    /// Zero for none. MQTT 3.1.1 keeps one only for ever, which is `u32::MAX`.
    pub expiry_seconds: u32,
}

/// When a subscription brings retained messages. MQTT 3.1.1 always sends them.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum RetainHandling {
    /// Also if the session has this subscription already.
    OnEverySubscribe,
    /// Only if the subscription is new to the session.
    OnNewSubscribe,
}

/// Requests only gather in a buffer until [`Connection::flush`].
pub struct Connection {
    link: Transport,
    incoming: PacketDecoder,
    outgoing: BytesMut,
    last_packet_id: u16,
    pub connack: ConnAck,
}

pub(super) enum Attempt {
    Connected(Box<Connection>),
    /// The broker was reached, and may only have objected to the version.
    TryOlder(anyhow::Error),
}

impl Connection {
    pub(super) async fn open(
        broker: &Broker,
        is_v5: bool,
        session: SessionOptions,
    ) -> Result<Attempt> {
        let link =
            timeout(TIMEOUT, Transport::open(broker)).await.context("it does not answer")??;
        let incoming = PacketDecoder {
            buffer: BytesMut::new(),
            is_v5,
            max_payload_bytes: broker.max_payload_bytes,
            to_skip: 0,
        };
        let mut connection = Connection {
            link,
            incoming,
            outgoing: BytesMut::new(),
            last_packet_id: 0,
            connack: ConnAck::default(),
        };
        let (keep_alive, client_id, login) = (
            broker.keep_alive.as_secs() as u16,
            broker.client_id.clone(),
            broker.credentials.as_ref(),
        );
        if is_v5 {
            let session_expiry_interval = Some(session.expiry_seconds);
            let properties = Some(five::ConnectProperties {
                session_expiry_interval,
                receive_maximum: Some(RECEIVE_MAXIMUM),
                ..Default::default()
            });
            let connect =
                five::Connect { keep_alive, client_id, clean_start: !session.resume, properties };
            connection.add_v5(five::Packet::Connect(
                connect,
                None,
                login.map(|it| five::Login::new(&it.username, &it.password)),
            ))?;
        } else {
            let (clean_session, login) = (
                session.expiry_seconds != u32::MAX,
                login.map(|it| rumqttc::Login::new(&it.username, &it.password)),
            );
            connection.add_v311(rumqttc::Packet::Connect(rumqttc::Connect {
                keep_alive,
                clean_session,
                login,
                ..rumqttc::Connect::new(client_id)
            }))?;
        }
        connection.flush().await?;
        match timeout(TIMEOUT, connection.receive()).await.context("it does not answer")? {
            Ok(Packet::ConnAck(connack)) => {
                Ok(Attempt::Connected(Box::new(Connection { connack, ..connection })))
            }
            Ok(Packet::Refused(why, true)) => Ok(Attempt::TryOlder(anyhow!("it refused: {why}"))),
            Ok(Packet::Refused(why, false)) => bail!("it refused: {why}"),
            Ok(_) => bail!("what answers there does not speak MQTT"),
            Err(error) => Ok(Attempt::TryOlder(error)),
        }
    }

    pub fn version(&self) -> &'static str {
        if self.incoming.is_v5 { "5" } else { "3.1.1" }
    }

    fn add_v5(&mut self, packet: five::Packet) -> Result<()> {
        packet.write(&mut self.outgoing, None).map(drop).map_err(|error| anyhow!("{error}"))
    }

    fn add_v311(&mut self, packet: rumqttc::Packet) -> Result<()> {
        packet.write(&mut self.outgoing, usize::MAX).map(drop).map_err(|error| anyhow!("{error}"))
    }

    fn packet_id(&mut self) -> u16 {
        self.last_packet_id = self.last_packet_id.checked_add(1).unwrap_or(1);
        self.last_packet_id
    }

    /// At QoS 1. Where the broker has identifiers, a filter always gets the same one.
    /// With MQTT 5, one that it already holds brings retained messages only if it `renews`.
    pub fn subscribe(&mut self, filter: &str, retain_handling: RetainHandling) -> Result<()> {
        let pkid = self.packet_id();
        if !self.incoming.is_v5 {
            return self.add_v311(rumqttc::Packet::Subscribe(rumqttc::Subscribe {
                pkid,
                ..rumqttc::Subscribe::new(filter, rumqttc::QoS::AtLeastOnce)
            }));
        }
        let retain_forward_rule = if retain_handling == RetainHandling::OnEverySubscribe {
            five::RetainForwardRule::OnEverySubscribe
        } else {
            five::RetainForwardRule::OnNewSubscribe
        };
        let id = Some(1 + (xxhash_rust::xxh3::xxh3_64(filter.as_bytes()) >> 37) as usize);
        let properties = self
            .connack
            .has_subscription_ids
            .then(|| five::SubscribeProperties { id, user_properties: Vec::new() });
        self.add_v5(five::Packet::Subscribe(five::Subscribe {
            pkid,
            filters: vec![five::Filter {
                retain_forward_rule,
                ..five::Filter::new(filter, QoS::AtLeastOnce)
            }],
            properties,
        }))
    }

    pub fn unsubscribe(&mut self, filter: &str) -> Result<()> {
        let (pkid, filters) = (self.packet_id(), vec![filter.into()]);
        match self.incoming.is_v5 {
            true => self.add_v5(five::Packet::Unsubscribe(five::Unsubscribe {
                pkid,
                filters,
                properties: None,
            })),
            false => self.add_v311(rumqttc::Packet::Unsubscribe(rumqttc::Unsubscribe {
                pkid,
                topics: filters,
            })),
        }
    }

    /// At QoS 1.
    pub fn publish(&mut self, topic: &str, payload: &str) -> Result<()> {
        let pkid = self.packet_id();
        match self.incoming.is_v5 {
            true => self.add_v5(five::Packet::Publish(five::Publish {
                pkid,
                ..five::Publish::new(topic, QoS::AtLeastOnce, payload.to_owned(), None)
            })),
            false => self.add_v311(rumqttc::Packet::Publish(rumqttc::Publish {
                pkid,
                ..rumqttc::Publish::new(topic, rumqttc::QoS::AtLeastOnce, payload)
            })),
        }
    }

    // These three are the same few bytes in both versions.

    pub fn acknowledge(&mut self, packet_id: u16) {
        self.outgoing.put_slice(&[0x40, 2]);
        self.outgoing.put_u16(packet_id);
    }

    pub fn ping(&mut self) {
        self.outgoing.put_slice(&[0xc0, 0]);
    }

    /// Reads on until the broker closes, since closing with bytes unread could discard our last ones.
    pub async fn disconnect(mut self) {
        self.outgoing.put_slice(&[0xe0, 0]);
        let closed = async { while self.flush().await.is_ok() && self.receive().await.is_ok() {} };
        let _ = timeout(Duration::from_millis(500), closed).await;
    }

    pub async fn flush(&mut self) -> Result<()> {
        if self.outgoing.is_empty() {
            return Ok(());
        }
        timeout(TIMEOUT, self.link.write(self.outgoing.split()))
            .await
            .context("the broker does not read")?
    }

    /// A packet that has already arrived.
    pub fn try_receive(&mut self) -> Result<Option<Packet>> {
        self.incoming.next()
    }

    /// Waits for more bytes. If it is dropped while waiting, nothing is lost.
    pub async fn fill_buffer(&mut self) -> Result<()> {
        self.link.read(&mut self.incoming.buffer).await
    }

    pub async fn receive(&mut self) -> Result<Packet> {
        loop {
            if let Some(packet) = self.try_receive()? {
                return Ok(packet);
            }
            self.fill_buffer().await?;
        }
    }
}
