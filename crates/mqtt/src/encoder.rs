//! Encodes outgoing packets into a buffer.
//!
//! `rumqttc` encodes those that differ between the versions. PUBACK, PINGREQ and DISCONNECT are the
//! same few bytes in both, and are written directly.

use anyhow::{Result, anyhow};
use bytes::{BufMut, BytesMut};
use rumqttc::v5::mqttbytes::{QoS, v5};
use xxhash_rust::xxh3::xxh3_64;

use crate::broker::Broker;
use crate::packet::{RetainHandling, SessionOptions, WireVersion, packet_type};

/// Lets a version 5 broker send this many QoS 1 messages ahead, where its default is about 20.
const RECEIVE_MAXIMUM: u16 = 16_384;
/// MQTT allows 28 bits, and no zero. With one bit less, there is room to add 1.
const SUBSCRIPTION_HASH_BITS: u32 = 27;

/// Collects encoded packets until they are sent.
pub(crate) struct PacketEncoder {
    pub buffer: BytesMut,
    version: WireVersion,
    last_packet_id: u16,
    /// Whether subscriptions get identifiers. It is known once the broker has sent its CONNACK.
    pub uses_subscription_ids: bool,
}

impl PacketEncoder {
    pub(crate) fn new(version: WireVersion) -> PacketEncoder {
        PacketEncoder {
            buffer: BytesMut::new(),
            version,
            last_packet_id: 0,
            uses_subscription_ids: false,
        }
    }

    pub(crate) fn connect(&mut self, broker: &Broker, session: SessionOptions) -> Result<()> {
        let keep_alive = broker.keep_alive.as_secs() as u16;
        let client_id = broker.client_id.clone();
        let credentials = broker.credentials.as_ref();
        match self.version {
            WireVersion::V5 => {
                let properties = Some(v5::ConnectProperties {
                    session_expiry_interval: Some(session.expiry_seconds),
                    receive_maximum: Some(RECEIVE_MAXIMUM),
                    ..Default::default()
                });
                let connect =
                    v5::Connect { keep_alive, client_id, clean_start: !session.resume, properties };
                let login = credentials.map(|it| v5::Login::new(&it.username, &it.password));
                self.write_v5(v5::Packet::Connect(connect, None, login))
            }
            WireVersion::V311 => self.write_v311(rumqttc::Packet::Connect(rumqttc::Connect {
                keep_alive,
                clean_session: session.expiry_seconds != u32::MAX,
                login: credentials.map(|it| rumqttc::Login::new(&it.username, &it.password)),
                ..rumqttc::Connect::new(client_id)
            })),
        }
    }

    pub(crate) fn subscribe(
        &mut self,
        filter: &str,
        retain_handling: RetainHandling,
    ) -> Result<()> {
        let pkid = self.next_packet_id();
        if self.version == WireVersion::V311 {
            return self.write_v311(rumqttc::Packet::Subscribe(rumqttc::Subscribe {
                pkid,
                ..rumqttc::Subscribe::new(filter, rumqttc::QoS::AtLeastOnce)
            }));
        }
        let retain_forward_rule = match retain_handling {
            RetainHandling::OnEverySubscribe => v5::RetainForwardRule::OnEverySubscribe,
            RetainHandling::OnNewSubscribe => v5::RetainForwardRule::OnNewSubscribe,
        };
        let properties = if self.uses_subscription_ids {
            let id = Some(subscription_id_for(filter));
            Some(v5::SubscribeProperties { id, user_properties: Vec::new() })
        } else {
            None
        };
        let filters =
            vec![v5::Filter { retain_forward_rule, ..v5::Filter::new(filter, QoS::AtLeastOnce) }];
        self.write_v5(v5::Packet::Subscribe(v5::Subscribe { pkid, filters, properties }))
    }

    pub(crate) fn unsubscribe(&mut self, filter: &str) -> Result<()> {
        let pkid = self.next_packet_id();
        let filters = vec![filter.into()];
        match self.version {
            WireVersion::V5 => {
                let unsubscribe = v5::Unsubscribe { pkid, filters, properties: None };
                self.write_v5(v5::Packet::Unsubscribe(unsubscribe))
            }
            WireVersion::V311 => {
                let unsubscribe = rumqttc::Unsubscribe { pkid, topics: filters };
                self.write_v311(rumqttc::Packet::Unsubscribe(unsubscribe))
            }
        }
    }

    pub(crate) fn publish(&mut self, topic: &str, payload: &str) -> Result<()> {
        let pkid = self.next_packet_id();
        match self.version {
            WireVersion::V5 => self.write_v5(v5::Packet::Publish(v5::Publish {
                pkid,
                ..v5::Publish::new(topic, QoS::AtLeastOnce, payload.to_owned(), None)
            })),
            WireVersion::V311 => self.write_v311(rumqttc::Packet::Publish(rumqttc::Publish {
                pkid,
                ..rumqttc::Publish::new(topic, rumqttc::QoS::AtLeastOnce, payload)
            })),
        }
    }

    pub(crate) fn puback(&mut self, packet_id: u16) {
        self.write_header(packet_type::PUBACK, size_of::<u16>() as u8);
        self.buffer.put_u16(packet_id);
    }

    pub(crate) fn pingreq(&mut self) {
        self.write_header(packet_type::PINGREQ, 0);
    }

    pub(crate) fn disconnect(&mut self) {
        self.write_header(packet_type::DISCONNECT, 0);
    }

    fn write_header(&mut self, packet_type: u8, body_bytes: u8) {
        self.buffer.put_slice(&[packet_type << 4, body_bytes]);
    }

    fn write_v5(&mut self, packet: v5::Packet) -> Result<()> {
        packet.write(&mut self.buffer, None).map_err(|error| anyhow!("{error}"))?;
        Ok(())
    }

    fn write_v311(&mut self, packet: rumqttc::Packet) -> Result<()> {
        packet.write(&mut self.buffer, usize::MAX).map_err(|error| anyhow!("{error}"))?;
        Ok(())
    }

    /// Zero is not a valid id, so they wrap round to 1.
    fn next_packet_id(&mut self) -> u16 {
        self.last_packet_id = self.last_packet_id.checked_add(1).unwrap_or(1);
        self.last_packet_id
    }
}

/// It is a hash, so that a filter has the same identifier after a restart.
fn subscription_id_for(filter: &str) -> usize {
    1 + (xxh3_64(filter.as_bytes()) >> (u64::BITS - SUBSCRIPTION_HASH_BITS)) as usize
}
