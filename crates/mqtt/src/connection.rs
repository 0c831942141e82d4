//! One connection to a broker, in either version of MQTT.
//!
//! `rumqttc` serves only as a codec, and only in part: it encodes most outgoing packets, and
//! decodes a successful version 5 CONNACK. Every other incoming packet is decoded by hand, and
//! `decoder` says why. Its event loop is not used, because that writes each PUBACK separately and
//! cannot be asked to send a PINGREQ.

use std::time::Duration;

use anyhow::{Context, Result};
use tokio::time::timeout;

use crate::decoder::PacketDecoder;
use crate::encoder::PacketEncoder;
use crate::packet::{ConnAck, Packet, RetainHandling, WireVersion};
use crate::transport::Transport;

const WRITE_TIMEOUT: Duration = Duration::from_secs(10);
const DISCONNECT_TIMEOUT: Duration = Duration::from_millis(500);

/// A connection to a broker. Requests only collect in a buffer until [`Connection::flush`].
pub struct Connection {
    transport: Transport,
    decoder: PacketDecoder,
    pub(crate) encoder: PacketEncoder,
    version: WireVersion,
    /// What the broker said when it accepted the connection.
    pub connack: ConnAck,
}

impl Connection {
    /// Wraps a transport on which nothing has been sent yet.
    pub(crate) fn new(
        transport: Transport,
        version: WireVersion,
        max_payload_bytes: usize,
    ) -> Connection {
        Connection {
            transport,
            decoder: PacketDecoder::new(version, max_payload_bytes),
            encoder: PacketEncoder::new(version),
            version,
            connack: ConnAck::default(),
        }
    }

    /// The version of MQTT that is in use: "5" or "3.1.1".
    pub fn version(&self) -> &'static str {
        match self.version {
            WireVersion::V5 => "5",
            WireVersion::V311 => "3.1.1",
        }
    }

    /// Subscribes at QoS 1. If the broker supports identifiers, a filter always gets the same one.
    pub fn subscribe(&mut self, filter: &str, retain_handling: RetainHandling) -> Result<()> {
        self.encoder.subscribe(filter, retain_handling)
    }

    /// Ends a subscription.
    pub fn unsubscribe(&mut self, filter: &str) -> Result<()> {
        self.encoder.unsubscribe(filter)
    }

    /// Publishes a message at QoS 1.
    pub fn publish(&mut self, topic: &str, payload: &str) -> Result<()> {
        self.encoder.publish(topic, payload)
    }

    /// Acknowledges a message with a PUBACK, so that the broker does not send it again.
    pub fn acknowledge(&mut self, packet_id: u16) {
        self.encoder.puback(packet_id);
    }

    /// Asks for a [`Packet::PingResp`].
    pub fn ping(&mut self) {
        self.encoder.pingreq();
    }

    /// Sends all that is in the buffer, and a DISCONNECT.
    pub async fn disconnect(mut self) {
        self.encoder.disconnect();
        // Closing a socket with unread bytes could discard our last ones, so read until it closes.
        let closed = async { while self.flush().await.is_ok() && self.receive().await.is_ok() {} };
        let _ = timeout(DISCONNECT_TIMEOUT, closed).await;
    }

    /// Sends the requests that are in the buffer.
    pub async fn flush(&mut self) -> Result<()> {
        if self.encoder.buffer.is_empty() {
            return Ok(());
        }
        let writing = self.transport.write(self.encoder.buffer.split());
        timeout(WRITE_TIMEOUT, writing).await.context("the broker does not read")?
    }

    /// Returns the next packet if it has been read already. It does not wait.
    pub fn try_receive(&mut self) -> Result<Option<Packet>> {
        self.decoder.next_packet()
    }

    /// Waits for more bytes from the broker. It is cancel safe: dropping it loses nothing.
    pub async fn fill_buffer(&mut self) -> Result<()> {
        self.transport.read(&mut self.decoder.buffer).await
    }

    /// Waits for the next packet.
    pub async fn receive(&mut self) -> Result<Packet> {
        loop {
            if let Some(packet) = self.try_receive()? {
                return Ok(packet);
            }
            self.fill_buffer().await?;
        }
    }
}
