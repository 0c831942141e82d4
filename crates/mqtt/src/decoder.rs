//! An incremental decoder that cuts the broker's stream of bytes into packets.
//!
//! Messages are decoded by hand. `rumqttc` would have to buffer all of a message that is too large,
//! and would end the connection at one with a bad topic. The broker would then send that message
//! again at every reconnect. The other packets need only a byte or two to be read, so they are
//! decoded here too. The exception is a successful version 5 CONNACK, which has many properties.

use anyhow::{Context, Result, anyhow, bail, ensure};
use bytes::{Buf, Bytes, BytesMut};
use rumqttc::v5::mqttbytes::v5;

use crate::packet::packet_type::{
    CONNACK, DISCONNECT, PINGRESP, PUBACK, PUBLISH, SUBACK, UNSUBACK,
};
use crate::packet::{ConnAck, Packet, Publish, SessionTakenOver, WireVersion};

/// The limit for all of a packet but its payload. A message's topic and properties have to be read
/// even if its payload is skipped.
const MAX_HEADER_BYTES: usize = 256 << 10;
const MAX_VARINT_BYTES: usize = 4;
const VARINT_CONTINUES: u8 = 0x80;

const RETAIN_FLAG: u8 = 0b0001;
const QOS_MASK: u8 = 0b0110;
const DUP_FLAG: u8 = 0b1000;

/// Reason codes from this one up mean failure.
const MIN_FAILURE_CODE: u8 = 0x80;
const SESSION_TAKEN_OVER: u8 = 0x8e;

/// The identifiers of a message's properties (MQTT 5, section 3.3.2.3). All others are strings or
/// binary data.
mod property {
    pub(super) const PAYLOAD_FORMAT: u8 = 0x01;
    pub(super) const MESSAGE_EXPIRY: u8 = 0x02;
    pub(super) const SUBSCRIPTION_ID: u8 = 0x0b;
    pub(super) const TOPIC_ALIAS: u8 = 0x23;
    pub(super) const USER_PROPERTY: u8 = 0x26;
}

/// Turns the bytes that are appended to `buffer` into packets.
pub(crate) struct PacketDecoder {
    pub buffer: BytesMut,
    version: WireVersion,
    max_payload_bytes: usize,
    /// What has yet to be discarded of a payload that is too large.
    bytes_to_skip: usize,
}

impl PacketDecoder {
    pub(crate) fn new(version: WireVersion, max_payload_bytes: usize) -> PacketDecoder {
        PacketDecoder { buffer: BytesMut::new(), version, max_payload_bytes, bytes_to_skip: 0 }
    }

    /// Returns `None` until a whole packet has arrived.
    pub(crate) fn next_packet(&mut self) -> Result<Option<Packet>> {
        let skipped = self.bytes_to_skip.min(self.buffer.len());
        self.buffer.advance(skipped);
        self.bytes_to_skip -= skipped;

        let Some((&first_byte, rest)) = self.buffer.split_first() else { return Ok(None) };
        let Some(length) = Varint::read(rest)? else { return Ok(None) };
        let is_plausible = match first_byte >> 4 {
            PUBLISH => true,
            CONNACK | PUBACK | SUBACK | UNSUBACK | PINGRESP | DISCONNECT => {
                length.value <= MAX_HEADER_BYTES
            }
            _ => false,
        };
        ensure!(is_plausible, "what answers there does not speak MQTT");

        let is_oversized = length.value > MAX_HEADER_BYTES + self.max_payload_bytes;
        let body_bytes = if is_oversized { MAX_HEADER_BYTES } else { length.value };
        let body_start = 1 + length.encoded_bytes;
        if self.buffer.len() < body_start + body_bytes {
            return Ok(None);
        }
        let frame = self.buffer.split_to(body_start + body_bytes);
        self.bytes_to_skip = length.value - body_bytes;
        self.decode(first_byte, frame, body_start).map(Some)
    }

    fn decode(&self, first_byte: u8, frame: BytesMut, body_start: usize) -> Result<Packet> {
        Ok(match (first_byte >> 4, &frame[body_start..]) {
            (PUBLISH, _) => {
                let body = frame.freeze().split_off(body_start);
                Packet::Publish(
                    self.decode_publish(first_byte, body).context("a message is malformed")?,
                )
            }
            (CONNACK, [flags, 0]) if self.version == WireVersion::V311 => {
                Packet::ConnAck(ConnAck { session_present: *flags == 1, ..ConnAck::default() })
            }
            // Two bytes are the form of 3.1.1, so even a success is a refusal of version 5.
            (CONNACK, [_, code] | [_, code @ 1..=255, ..]) => refusal(*code),
            (CONNACK, _) => Packet::ConnAck(decode_v5_connack(frame)?),
            (PUBACK, [_, _, code, ..]) => Packet::PubAck { accepted: *code < MIN_FAILURE_CODE },
            (PUBACK, _) => Packet::PubAck { accepted: true },
            (SUBACK, [_, _, after_id @ ..]) => {
                Packet::SubAck { granted: self.is_granted(after_id)? }
            }
            (UNSUBACK, _) => Packet::UnsubAck,
            (PINGRESP, _) => Packet::PingResp,
            (DISCONNECT, [SESSION_TAKEN_OVER, ..]) => bail!(SessionTakenOver),
            (_, body) => bail!(
                "the broker ended the connection, with reason code {:#04x}",
                body.first().unwrap_or(&0)
            ),
        })
    }

    /// Reads the first reason code of a SUBACK, from the bytes after its packet id.
    fn is_granted(&self, after_id: &[u8]) -> Result<bool> {
        let code_position = match self.version {
            WireVersion::V5 => {
                Varint::read(after_id)?.map_or(0, |length| length.encoded_bytes + length.value)
            }
            WireVersion::V311 => 0,
        };
        Ok(after_id.get(code_position).is_some_and(|code| *code < MIN_FAILURE_CODE))
    }

    /// Returns `None` if the message is malformed.
    fn decode_publish(&self, flags: u8, mut body: Bytes) -> Option<Publish> {
        let topic_bytes = usize::from(body.try_get_u16().ok()?);
        if topic_bytes > body.len() {
            return None;
        }
        let topic = body.split_to(topic_bytes);
        let packet_id = if flags & QOS_MASK == 0 { None } else { Some(body.try_get_u16().ok()?) };
        let mut subscription = None;
        if self.version == WireVersion::V5 {
            let length = Varint::read(&body).ok()??;
            let properties_end = length.encoded_bytes + length.value;
            subscription = find_subscription_id(body.get(length.encoded_bytes..properties_end)?);
            body.advance(properties_end);
        }
        let payload_bytes = body.len() + self.bytes_to_skip;
        let is_too_large = payload_bytes > self.max_payload_bytes || self.bytes_to_skip > 0;
        Some(Publish {
            topic,
            payload: if is_too_large { Err(payload_bytes) } else { Ok(body) },
            retained: flags & RETAIN_FLAG != 0,
            packet_id,
            dup: flags & DUP_FLAG != 0,
            subscription,
        })
    }
}

/// MQTT's variable byte integer: seven bits in each byte, the lowest first.
struct Varint {
    value: usize,
    encoded_bytes: usize,
}

impl Varint {
    /// Returns `None` if the bytes end before the number does.
    fn read(bytes: &[u8]) -> Result<Option<Varint>> {
        let mut value = 0;
        for (index, byte) in bytes.iter().take(MAX_VARINT_BYTES).enumerate() {
            value |= usize::from(byte & !VARINT_CONTINUES) << (7 * index);
            if byte & VARINT_CONTINUES == 0 {
                return Ok(Some(Varint { value, encoded_bytes: index + 1 }));
            }
        }
        ensure!(bytes.len() < MAX_VARINT_BYTES, "a packet's length is malformed");
        Ok(None)
    }
}

/// Steps over a message's other properties to find the first subscription identifier.
fn find_subscription_id(mut properties: &[u8]) -> Option<u32> {
    loop {
        let (identifier, rest) = properties.split_first()?;
        let value_bytes = match *identifier {
            property::SUBSCRIPTION_ID => return Some(Varint::read(rest).ok()??.value as u32),
            property::PAYLOAD_FORMAT => 1,
            property::TOPIC_ALIAS => 2,
            property::MESSAGE_EXPIRY => 4,
            property::USER_PROPERTY => {
                let name_bytes = string_bytes(rest)?;
                name_bytes + string_bytes(rest.get(name_bytes..)?)?
            }
            _ => string_bytes(rest)?,
        };
        properties = rest.get(value_bytes..)?;
    }
}

/// The size of the string that `bytes` begin with, including its two bytes of length.
fn string_bytes(bytes: &[u8]) -> Option<usize> {
    Some(2 + usize::from(u16::from_be_bytes(*bytes.first_chunk()?)))
}

fn decode_v5_connack(mut frame: BytesMut) -> Result<ConnAck> {
    let packet = v5::Packet::read(&mut frame, None).map_err(|error| anyhow!("{error}"))?;
    let v5::Packet::ConnAck(connack) = packet else { bail!("no CONNACK") };
    let properties = connack.properties.as_ref();
    let ids_available = properties.and_then(|it| it.subscription_identifiers_available);
    Ok(ConnAck {
        session_present: connack.session_present,
        // A broker that leaves the property out supports them.
        has_subscription_ids: ids_available != Some(0),
        receive_maximum: properties.and_then(|it| it.receive_max),
        max_packet_bytes: properties.and_then(|it| it.max_packet_size),
    })
}

/// Explains a CONNACK's code. The small codes are those of 3.1.1, and the others those of 5.
fn refusal(code: u8) -> Packet {
    let is_wrong_version = matches!(code, 0 | 1 | 0x84);
    let reason = match code {
        _ if is_wrong_version => "it does not speak this version of MQTT".into(),
        2 | 0x85 => "it does not accept the client id".into(),
        3 | 0x88 | 0x89 => "it is unavailable".into(),
        4 | 0x86 => "the user name or the password is wrong".into(),
        5 | 0x87 => "not authorised; check the user name and the password".into(),
        _ => format!("reason code {code:#04x}"),
    };
    Packet::Refused { reason, is_wrong_version }
}
