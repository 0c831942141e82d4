//! Cuts a stream of bytes into packets.
//!
//! Messages are read here and not by the client library, which would have to hold all of one that
//! is too large, and would end the connection at one with a bad topic. Either comes again at every
//! reconnect.

use anyhow::{Context, Result, anyhow, bail, ensure};
use bytes::{Buf, Bytes, BytesMut};
use rumqttc::v5::mqttbytes::v5 as five;

/// A topic and properties have to be read even if the payload is not.
const MAX_HEAD_BYTES: usize = 256 << 10;

pub struct Publish {
    pub topic: Bytes,
    /// Its length, if it is too large.
    pub payload: Result<Bytes, usize>,
    pub retained: bool,
    /// At QoS 1.
    pub packet_id: Option<u16>,
    /// The broker may have sent it before.
    pub dup: bool,
    /// The identifier of the subscription that it came by.
    pub subscription: Option<u32>,
}

pub enum Packet {
    ConnAck(ConnAck),
    /// Says why, and whether the version may be the reason.
    Refused(String, bool),
    Publish(Publish),
    SubAck {
        granted: bool,
    },
    UnsubAck,
    PubAck {
        accepted: bool,
    },
    PingResp,
}

#[derive(Default)]
pub struct ConnAck {
    pub session_present: bool,
    pub has_subscription_ids: bool,
    pub receive_maximum: Option<u16>,
    pub max_packet_bytes: Option<u32>,
}

pub(super) struct PacketDecoder {
    pub buffer: BytesMut,
    pub is_v5: bool,
    pub max_payload_bytes: usize,
    /// What is left of a payload that is too large.
    pub to_skip: usize,
}

/// The number and its length, or `None` if the bytes end first.
fn variable_int(bytes: &[u8]) -> Result<Option<(usize, usize)>> {
    let Some(last) = bytes.iter().take(4).position(|byte| byte & 0x80 == 0) else {
        ensure!(bytes.len() < 4, "a packet's length is malformed");
        return Ok(None);
    };
    Ok(Some((
        bytes[..=last].iter().rev().fold(0, |number, byte| number << 7 | usize::from(byte & 0x7f)),
        last + 1,
    )))
}

impl PacketDecoder {
    /// `None` until a whole packet has arrived.
    pub(super) fn next(&mut self) -> Result<Option<Packet>> {
        let skipped = self.to_skip.min(self.buffer.len());
        self.buffer.advance(skipped);
        self.to_skip -= skipped;
        let Some((length, length_bytes)) = variable_int(self.buffer.get(1..).unwrap_or_default())?
        else {
            return Ok(None);
        };
        let (first, start) = (self.buffer[0], 1 + length_bytes);
        let is_message = first >> 4 == 3;
        ensure!(
            matches!(first >> 4, 2..=4 | 9 | 11 | 13 | 14)
                && (is_message || length <= MAX_HEAD_BYTES),
            "what answers there does not speak MQTT"
        );
        let wanted =
            if length > MAX_HEAD_BYTES + self.max_payload_bytes { MAX_HEAD_BYTES } else { length };
        if self.buffer.len() < start + wanted {
            return Ok(None);
        }
        let whole = self.buffer.split_to(start + wanted);
        self.to_skip = length - wanted;
        Ok(Some(match (first >> 4, &whole[start..]) {
            (3, _) => Packet::Publish(
                self.publish(first, whole.freeze().split_off(start))
                    .context("a message is malformed")?,
            ),
            (2, [session, code]) => match code {
                0 if !self.is_v5 => Packet::ConnAck(ConnAck {
                    session_present: *session == 1,
                    ..ConnAck::default()
                }),
                _ => refusal(*code),
            },
            (2, [_, code @ 1..=255, ..]) => refusal(*code),
            (2, _) => welcome(whole)?,
            (4, body) => Packet::PubAck { accepted: body.get(2).is_none_or(|code| *code < 0x80) },
            (9, [_, _, rest @ ..]) => {
                let (properties, length_bytes) =
                    if self.is_v5 { variable_int(rest)?.unwrap_or_default() } else { (0, 0) };
                Packet::SubAck {
                    granted: rest.get(length_bytes + properties).is_some_and(|code| *code < 0x80),
                }
            }
            (11, _) => Packet::UnsubAck,
            (13, _) => Packet::PingResp,
            (14, [0x8e, ..]) => bail!(SessionTakenOver),
            (_, body) => bail!(
                "the broker ended the connection, with reason code {:#04x}",
                body.first().unwrap_or(&0)
            ),
        }))
    }

    fn publish(&self, flags: u8, mut body: Bytes) -> Option<Publish> {
        let take =
            |body: &mut Bytes, length: usize| (length <= body.len()).then(|| body.split_to(length));
        let topic_length = body.try_get_u16().ok()?;
        let topic = take(&mut body, topic_length.into())?;
        let packet_id = if flags & 0b110 == 0 { None } else { Some(body.try_get_u16().ok()?) };
        let mut subscription = None;
        if self.is_v5 {
            let (length, length_bytes) = variable_int(&body).ok()??;
            subscription = subscription_id(body.get(length_bytes..length_bytes + length)?);
            body.advance(length_bytes + length);
        }
        let length = body.len() + self.to_skip;
        let payload = if length > self.max_payload_bytes || self.to_skip > 0 {
            Err(length)
        } else {
            Ok(body)
        };
        Some(Publish {
            topic,
            payload,
            retained: flags & 1 == 1,
            packet_id,
            dup: flags & 8 == 8,
            subscription,
        })
    }
}

/// Steps over the properties that a message can have (MQTT 5, 3.3.2.3) to find this one.
fn subscription_id(mut properties: &[u8]) -> Option<u32> {
    let text_at = |bytes: &[u8]| Some(2 + usize::from(u16::from_be_bytes(*bytes.first_chunk()?)));
    loop {
        let (identifier, rest) = properties.split_first()?;
        let length = match identifier {
            0x0b => return Some(variable_int(rest).ok()??.0 as u32),
            0x01 => 1,
            0x23 => 2,
            0x02 => 4,
            0x26 => text_at(rest)? + text_at(rest.get(text_at(rest)?..)?)?,
            _ => text_at(rest)?,
        };
        properties = rest.get(length..)?;
    }
}

fn welcome(mut whole: BytesMut) -> Result<Packet> {
    let five::Packet::ConnAck(ack) =
        five::Packet::read(&mut whole, None).map_err(|error| anyhow!("{error}"))?
    else {
        bail!("no CONNACK")
    };
    let properties = ack.properties.as_ref();
    Ok(Packet::ConnAck(ConnAck {
        session_present: ack.session_present,
        has_subscription_ids: properties.and_then(|it| it.subscription_identifiers_available)
            != Some(0),
        receive_maximum: properties.and_then(|it| it.receive_max),
        max_packet_bytes: properties.and_then(|it| it.max_packet_size),
    }))
}

/// The codes of both versions.
fn refusal(code: u8) -> Packet {
    let why = match code {
        0 | 1 | 0x84 => "it does not speak this version of MQTT".into(),
        2 | 0x85 => "it does not accept the client id".into(),
        3 | 0x88 | 0x89 => "it is unavailable".into(),
        4 | 0x86 => "the user name or the password is wrong".into(),
        5 | 0x87 => "not authorised; check the user name and the password".into(),
        _ => format!("reason code {code:#04x}"),
    };
    Packet::Refused(why, matches!(code, 0 | 1 | 0x84))
}

/// The broker gave our session to another connection.
#[derive(Debug)]
pub struct SessionTakenOver;

impl std::fmt::Display for SessionTakenOver {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("the broker gave the session to another connection")
    }
}

#[cfg(test)]
mod tests {
    use rumqttc::v5::mqttbytes::QoS;

    use super::*;

    #[test]
    fn messages_are_found_however_the_bytes_arrive() {
        let properties = five::PublishProperties {
            message_expiry_interval: Some(9),
            user_properties: vec![("a".into(), "b".into())],
            subscription_identifiers: vec![300],
            ..Default::default()
        };
        let mut stream = BytesMut::new();
        for length in [0, 100, 101, 400_000, 7] {
            let message = five::Publish {
                pkid: 5,
                ..five::Publish::new(
                    "t",
                    QoS::AtLeastOnce,
                    vec![1; length],
                    Some(properties.clone()),
                )
            };
            five::Packet::Publish(message).write(&mut stream, None).unwrap();
        }
        for piece in [1, 77, 1 << 20] {
            let (mut incoming, mut found) = (
                PacketDecoder {
                    buffer: BytesMut::new(),
                    is_v5: true,
                    max_payload_bytes: 100,
                    to_skip: 0,
                },
                Vec::new(),
            );
            for bytes in stream.chunks(piece) {
                incoming.buffer.extend_from_slice(bytes);
                while let Some(Packet::Publish(message)) = incoming.next().unwrap() {
                    assert_eq!(
                        (&message.topic[..], message.packet_id, message.subscription),
                        (&b"t"[..], Some(5), Some(300))
                    );
                    found.push(message.payload.map(|payload| payload.len()));
                }
            }
            assert_eq!(found, [Ok(0), Ok(100), Err(101), Err(400_000), Ok(7)]);
        }
    }
}
