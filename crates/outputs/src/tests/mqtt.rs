//! The MQTT output, against a scripted broker on the loopback interface.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::Arc;

use knomes_mqtt::Broker;
use knomes_store::EncodedAlert;

use super::TEST_TIMEOUT;
use crate::{AlertOutput, MqttPublisher};

/// It gives a maximum packet size of 100 bytes.
const CONNACK: &[u8] = b"\x20\x08\0\0\x05\x27\0\0\0\x64";
const PUBACK_ACCEPTED: &[u8] = b"\x40\x02\0\x01";
const PUBACK_NOT_AUTHORISED: &[u8] = b"\x40\x03\0\x02\x87";

/// Reads a packet whose length fits in one byte, and returns its body as text.
fn read_packet(stream: &mut TcpStream) -> String {
    let mut header = [0; 2];
    stream.read_exact(&mut header).unwrap();
    let mut body = vec![0; header[1].into()];
    stream.read_exact(&mut body).unwrap();
    String::from_utf8_lossy(&body).into()
}

#[tokio::test]
async fn alerts_that_the_broker_cannot_take_are_dropped_with_a_reason() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let broker = Broker::parse(&listener.local_addr().unwrap().to_string()).unwrap();
    let script = std::thread::spawn(move || {
        let (mut stream, _) = listener.accept().unwrap();
        stream.set_read_timeout(Some(TEST_TIMEOUT)).unwrap();
        assert!(read_packet(&mut stream).ends_with("-alerts"));
        stream.write_all(CONNACK).unwrap();
        for (topic, puback) in
            [("out/good", PUBACK_ACCEPTED), ("out/denied", PUBACK_NOT_AUTHORISED)]
        {
            assert!(read_packet(&mut stream).contains(topic));
            stream.write_all(puback).unwrap();
        }
    });
    let alert = |route: &str, bytes| {
        Arc::new(EncodedAlert { route: route.into(), json: "x".repeat(bytes) })
    };
    let alerts = [alert("good", 10), alert("large", 100), alert("denied", 10)];
    let rejections = MqttPublisher::new(&broker, "out").deliver(&alerts).await.unwrap();
    assert_eq!(
        rejections,
        [
            "it is larger than the broker's limit of 100 bytes",
            "the broker refused it on out/denied"
        ]
    );
    script.join().unwrap();
}
