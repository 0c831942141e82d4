//! Connections to a scripted peer on the loopback interface.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::thread::JoinHandle;
use std::time::Duration;

use crate::{Broker, Packet, ProtocolVersion, RetainHandling, SessionOptions};

const V311_ACCEPTED: &[u8] = b"\x20\x02\0\0";
const V311_WRONG_VERSION: &[u8] = b"\x20\x02\0\x01";
/// A session is present, and the receive maximum is 7.
const V5_RESUMED: &[u8] = b"\x20\x06\x01\0\x03\x21\0\x07";
const V5_BAD_PASSWORD: &[u8] = b"\x20\x03\0\x86\0";
/// The position of the protocol level in a short CONNECT.
const LEVEL: usize = 8;

/// The broker's end of one connection.
struct Peer(TcpStream);

impl Peer {
    /// Returns the peer, and the CONNECT that it received.
    fn accept(listener: &TcpListener) -> (Peer, Vec<u8>) {
        let (stream, _) = listener.accept().unwrap();
        stream.set_read_timeout(Some(Duration::from_secs(10))).unwrap();
        let mut peer = Peer(stream);
        let connect = peer.read();
        (peer, connect)
    }

    /// Reads a packet whose length fits in one byte.
    fn read(&mut self) -> Vec<u8> {
        let mut packet = vec![0; 2];
        self.0.read_exact(&mut packet).unwrap();
        packet.resize(2 + usize::from(packet[1]), 0);
        self.0.read_exact(&mut packet[2..]).unwrap();
        packet
    }

    fn write(&mut self, bytes: &[u8]) {
        self.0.write_all(bytes).unwrap();
    }
}

fn scripted(script: impl FnOnce(&TcpListener) + Send + 'static) -> (Broker, JoinHandle<()>) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let mut broker = Broker::parse(&listener.local_addr().unwrap().to_string()).unwrap();
    broker.max_payload_bytes = 100;
    (broker, std::thread::spawn(move || script(&listener)))
}

#[tokio::test]
async fn a_message_is_received_and_acknowledged() {
    let (broker, script) = scripted(|listener| {
        let (mut peer, connect) = Peer::accept(listener);
        assert_eq!(connect[LEVEL], 5);
        peer.write(V5_RESUMED);
        // It ends with the filter, and the options for QoS 1 and no repeat of retained messages.
        assert!(peer.read().ends_with(b"plant/#\x11"));
        peer.write(b"\x90\x04\0\x01\0\x01");
        peer.write(b"\x32\x08\0\x01t\0\x2a\0on");
        assert_eq!(peer.read(), b"\x40\x02\0\x2a");
        assert_eq!(peer.read(), b"\xc0\0");
        peer.write(b"\xd0\0");
        assert_eq!(peer.read(), b"\xe0\0");
    });
    let session = SessionOptions { resume: true, expiry_seconds: 60 };
    let mut connection = broker.connect(session).await.unwrap();
    assert_eq!(connection.version(), "5");
    assert!(connection.connack.session_present);
    assert_eq!(connection.connack.receive_maximum, Some(7));

    connection.subscribe("plant/#", RetainHandling::OnNewSubscribe).unwrap();
    connection.flush().await.unwrap();
    assert!(matches!(connection.receive().await, Ok(Packet::SubAck { granted: true })));
    let Ok(Packet::Publish(message)) = connection.receive().await else { panic!() };
    assert_eq!(&message.payload.unwrap()[..], b"on");

    connection.acknowledge(message.packet_id.unwrap());
    connection.ping();
    connection.flush().await.unwrap();
    assert!(matches!(connection.receive().await, Ok(Packet::PingResp)));
    connection.disconnect().await;
    script.join().unwrap();
}

#[tokio::test]
async fn an_old_broker_gets_version_311() {
    // It refuses, or closes the connection, or accepts in the old form.
    for answer in [V311_WRONG_VERSION, b"", V311_ACCEPTED] {
        let (broker, script) = scripted(move |listener| {
            Peer::accept(listener).0.write(answer);
            let (mut peer, connect) = Peer::accept(listener);
            assert_eq!(connect[LEVEL], 4);
            peer.write(V311_ACCEPTED);
            assert_eq!(peer.read(), b"\x32\x07\0\x01t\0\x01hi");
        });
        let mut connection = broker.connect(SessionOptions::default()).await.unwrap();
        assert_eq!(connection.version(), "3.1.1");
        connection.publish("t", "hi").unwrap();
        connection.flush().await.unwrap();
        script.join().unwrap();
        let error = connection.receive().await.err().unwrap();
        assert_eq!(error.to_string(), "the broker closed the connection");
    }
}

#[tokio::test]
async fn other_refusals_and_a_fixed_version_have_no_fallback() {
    let cases = [
        (ProtocolVersion::Auto, V5_BAD_PASSWORD, "the user name or the password is wrong"),
        (ProtocolVersion::V5, V311_WRONG_VERSION, "it does not speak this version of MQTT"),
    ];
    for (protocol, answer, reason) in cases {
        let (broker, script) = scripted(move |listener| Peer::accept(listener).0.write(answer));
        let broker = Broker { protocol, ..broker };
        let error = broker.connect(SessionOptions::default()).await.err().unwrap();
        assert_eq!(error.to_string(), format!("it refused: {reason}"));
        script.join().unwrap();
    }
}
