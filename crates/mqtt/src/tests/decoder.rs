//! The decoding of packets.

use anyhow::Result;
use bytes::BytesMut;
use rumqttc::v5::mqttbytes::{QoS, v5};

use crate::decoder::PacketDecoder;
use crate::packet::WireVersion::{self, V5, V311};
use crate::{Packet, SessionTakenOver};

const MAX_PAYLOAD_BYTES: usize = 100;

fn decode(version: WireVersion, bytes: &[u8]) -> Result<Option<Packet>> {
    let mut decoder = PacketDecoder::new(version, MAX_PAYLOAD_BYTES);
    decoder.buffer.extend_from_slice(bytes);
    decoder.next_packet()
}

fn packet(version: WireVersion, bytes: &[u8]) -> Packet {
    decode(version, bytes).unwrap().unwrap()
}

fn error(version: WireVersion, bytes: &[u8]) -> anyhow::Error {
    decode(version, bytes).err().unwrap()
}

#[test]
fn messages_are_found_however_the_bytes_arrive() {
    let properties = v5::PublishProperties {
        message_expiry_interval: Some(9),
        user_properties: vec![("a".into(), "b".into())],
        subscription_identifiers: vec![300],
        ..Default::default()
    };
    let mut stream = BytesMut::new();
    for length in [0, 100, 101, 400_000, 7] {
        let message = v5::Publish {
            pkid: 5,
            ..v5::Publish::new("t", QoS::AtLeastOnce, vec![1; length], Some(properties.clone()))
        };
        v5::Packet::Publish(message).write(&mut stream, None).unwrap();
    }
    for piece in [1, 77, 1 << 20] {
        let mut decoder = PacketDecoder::new(V5, MAX_PAYLOAD_BYTES);
        let mut found = Vec::new();
        for bytes in stream.chunks(piece) {
            decoder.buffer.extend_from_slice(bytes);
            while let Some(Packet::Publish(message)) = decoder.next_packet().unwrap() {
                assert_eq!(&message.topic[..], b"t");
                assert_eq!(message.packet_id, Some(5));
                assert_eq!(message.subscription, Some(300));
                found.push(message.payload.map(|payload| payload.len()));
            }
        }
        assert_eq!(found, [Ok(0), Ok(100), Err(101), Err(400_000), Ok(7)]);
    }
}

#[test]
fn an_oversized_payload_is_never_buffered_whole() {
    let mut stream = BytesMut::new();
    let message = v5::Publish::new("t", QoS::AtMostOnce, vec![1; 4 << 20], None);
    v5::Packet::Publish(message).write(&mut stream, None).unwrap();
    let mut decoder = PacketDecoder::new(V5, MAX_PAYLOAD_BYTES);
    for bytes in stream.chunks(4096) {
        decoder.buffer.extend_from_slice(bytes);
        decoder.next_packet().unwrap();
        assert!(decoder.buffer.len() < 300_000);
    }
    assert!(decoder.buffer.is_empty());
}

#[test]
fn flags_are_read_and_a_bad_topic_is_passed_on() {
    let Packet::Publish(message) = packet(V311, b"\x3b\x06\0\x01\xff\0\x09x") else { panic!() };
    assert!(message.retained && message.dup);
    assert_eq!(message.packet_id, Some(9));
    assert_eq!(&message.topic[..], b"\xff");
    assert_eq!(&message.payload.unwrap()[..], b"x");

    let Packet::Publish(message) = packet(V311, b"\x30\x03\0\x01t") else { panic!() };
    assert!(!message.retained && !message.dup);
    assert_eq!(message.packet_id, None);
}

#[test]
fn acknowledgements_say_whether_the_request_succeeded() {
    assert!(matches!(packet(V311, b"\x40\x02\0\x01"), Packet::PubAck { accepted: true }));
    assert!(matches!(packet(V5, b"\x40\x03\0\x01\x10"), Packet::PubAck { accepted: true }));
    assert!(matches!(packet(V5, b"\x40\x03\0\x01\x87"), Packet::PubAck { accepted: false }));
    assert!(matches!(packet(V311, b"\x90\x03\0\x01\x01"), Packet::SubAck { granted: true }));
    assert!(matches!(packet(V311, b"\x90\x03\0\x01\x80"), Packet::SubAck { granted: false }));
    // The reason code comes after a property, which is an empty reason string.
    let refused = packet(V5, b"\x90\x07\0\x01\x03\x1f\0\0\x87");
    assert!(matches!(refused, Packet::SubAck { granted: false }));
}

#[test]
fn a_takeover_is_an_error_of_its_own() {
    assert!(error(V5, b"\xe0\x01\x8e").is::<SessionTakenOver>());
    assert!(error(V5, b"\xe0\x01\x8b").to_string().ends_with("reason code 0x8b"));
}

#[test]
fn malformed_bytes_are_errors() {
    let cases: [(&[u8], &str); 4] = [
        (b"\x30\xff\xff\xff\xff", "a packet's length is malformed"),
        (b"\x30\x03\0\x09t", "a message is malformed"),
        (b"\x40\xff\xff\x7f", "what answers there does not speak MQTT"),
        (b"SSH-2.0", "what answers there does not speak MQTT"),
    ];
    for (bytes, message) in cases {
        assert_eq!(error(V5, bytes).to_string(), message);
    }
}

#[test]
fn random_bytes_cause_no_panic() {
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..20_000 {
        let length = random.u8(..12);
        let mut bytes = vec![random.u8(..), length];
        bytes.extend((0..length).map(|_| random.choice([0, 1, 2, 0x0b, 0x26, 0xff]).unwrap()));
        let _ = decode(V5, &bytes);
        let _ = decode(V311, &bytes);
    }
}
