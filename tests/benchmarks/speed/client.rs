//! A minimal MQTT 3.1.1 client, so that the load and the probes take very little CPU time.

use std::io::{BufReader, Read, Write};
use std::net::TcpStream;

use bytes::BytesMut;
use rumqttc::{Connect, Packet, Publish, QoS, Subscribe};

pub(crate) struct Client {
    pub output: TcpStream,
    input: BufReader<TcpStream>,
    body: Vec<u8>,
}

fn encoded(packet: &Packet) -> BytesMut {
    let mut bytes = BytesMut::new();
    packet.write(&mut bytes, usize::MAX).unwrap();
    bytes
}

/// Encodes a PUBLISH packet, whose id is made from `number`.
pub(crate) fn message(topic: &str, payload: &str, qos: QoS, number: usize) -> BytesMut {
    encoded(&Packet::Publish(Publish {
        pkid: (number % 65_535 + 1) as u16,
        ..Publish::new(topic, qos, payload)
    }))
}

impl Client {
    /// Subscribes at QoS 0.
    pub(crate) fn connect(port: u16, filters: &[&str]) -> Client {
        let output = TcpStream::connect(("127.0.0.1", port)).unwrap();
        output.set_nodelay(true).unwrap();
        output.set_read_timeout(Some(crate::WAIT_TIMEOUT)).unwrap();
        let mut client = Client {
            input: BufReader::with_capacity(64 << 10, output.try_clone().unwrap()),
            output,
            body: Vec::new(),
        };
        let connect = Packet::Connect(Connect {
            keep_alive: 600,
            ..Connect::new(format!("bench-{}", fastrand::u32(..)))
        });
        let subscribes = filters.iter().map(|filter| {
            Packet::Subscribe(Subscribe { pkid: 1, ..Subscribe::new(*filter, QoS::AtMostOnce) })
        });
        for packet in [connect].into_iter().chain(subscribes) {
            client.send(&encoded(&packet));
            client.packet().unwrap();
        }
        client
    }

    pub(crate) fn send(&mut self, bytes: &[u8]) {
        self.output.write_all(bytes).unwrap();
    }

    /// The body of the next packet, or `None` when the broker is gone.
    pub(crate) fn packet(&mut self) -> Option<&[u8]> {
        let mut start = self.input.by_ref().bytes().skip(1);
        let mut length = 0;
        for shift in [0, 7, 14, 21] {
            let byte = start.next()?.ok()?;
            length |= usize::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                break;
            }
        }
        self.body.resize(length, 0);
        self.input.read_exact(&mut self.body).ok().map(|()| &self.body[..])
    }

    pub(crate) fn topic(&mut self) -> Option<&str> {
        let (length, rest) = self.packet()?.split_first_chunk()?;
        std::str::from_utf8(&rest[..u16::from_be_bytes(*length).into()]).ok()
    }
}
