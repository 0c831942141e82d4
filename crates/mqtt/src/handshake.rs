//! The CONNECT handshake, with version negotiation: it falls back from MQTT 5 to 3.1.1.

use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};
use tokio::time::timeout;

use crate::broker::{Broker, ProtocolVersion};
use crate::connection::Connection;
use crate::packet::{Packet, SessionOptions, WireVersion};
use crate::transport::Transport;

/// For opening the transport, and again for the CONNACK.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);

enum Handshake {
    Accepted(Box<Connection>),
    /// The broker was reached, and may only have objected to the version.
    MaybeWrongVersion(anyhow::Error),
}

impl Broker {
    /// Connects and logs in.
    pub async fn connect(&self, session: SessionOptions) -> Result<Connection> {
        let version = match self.protocol {
            ProtocolVersion::Auto | ProtocolVersion::V5 => WireVersion::V5,
            ProtocolVersion::V311 => WireVersion::V311,
        };
        let mut handshake = self.handshake(version, session).await?;
        if matches!(handshake, Handshake::MaybeWrongVersion(_))
            && self.protocol == ProtocolVersion::Auto
        {
            handshake = self.handshake(WireVersion::V311, session).await?;
        }
        match handshake {
            Handshake::Accepted(connection) => Ok(*connection),
            Handshake::MaybeWrongVersion(error) => Err(error),
        }
    }

    async fn handshake(&self, version: WireVersion, session: SessionOptions) -> Result<Handshake> {
        let transport = timeout(CONNECT_TIMEOUT, Transport::open(self))
            .await
            .context("it does not answer")??;
        let mut connection = Connection::new(transport, version, self.max_payload_bytes);
        connection.encoder.connect(self, session)?;
        connection.flush().await?;
        match timeout(CONNECT_TIMEOUT, connection.receive()).await.context("it does not answer")? {
            Ok(Packet::ConnAck(connack)) => {
                connection.encoder.uses_subscription_ids = connack.has_subscription_ids;
                connection.connack = connack;
                Ok(Handshake::Accepted(Box::new(connection)))
            }
            Ok(Packet::Refused { reason, is_wrong_version }) => {
                let error = anyhow!("it refused: {reason}");
                if is_wrong_version { Ok(Handshake::MaybeWrongVersion(error)) } else { Err(error) }
            }
            Ok(_) => bail!("what answers there does not speak MQTT"),
            // Some old brokers just close the connection when they see version 5.
            Err(error) => Ok(Handshake::MaybeWrongVersion(error)),
        }
    }
}
