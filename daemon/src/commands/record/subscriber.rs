//! The MQTT subscriber of `knomes record`, with keep-alive pings and reconnection.

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, bail};
use knomes_mqtt::{Broker, Connection, Packet, RetainHandling, SessionOptions};
use tokio::time::{interval, sleep};
use tracing::{info, warn};

use super::writer::RecordingWriter;

const RECONNECT_INTERVAL: Duration = Duration::from_secs(1);

/// Why recording on one connection has stopped.
enum StopReason {
    SizeLimit,
    ConnectionLost(anyhow::Error),
}

/// Connects and subscribes.
pub(super) async fn connect(broker: &Broker, filters: &BTreeSet<String>) -> Result<Connection> {
    let connecting = broker.connect(SessionOptions::default());
    let mut connection = connecting.await.with_context(|| format!("cannot connect to {broker}"))?;
    for filter in filters {
        connection.subscribe(filter, RetainHandling::OnEverySubscribe)?;
    }
    connection.flush().await?;
    Ok(connection)
}

/// Records until the size limit is reached. If the connection is lost, it connects again.
pub(super) async fn record_until_full(
    mut connection: Connection,
    broker: &Broker,
    filters: &BTreeSet<String>,
    writer: &mut RecordingWriter,
) -> Result<()> {
    loop {
        match record_connection(connection, broker.keep_alive, writer).await? {
            StopReason::SizeLimit => return Ok(()),
            StopReason::ConnectionLost(error) => {
                warn!("lost {broker}, so the recording has a gap: {error:#}");
            }
        }
        connection = reconnect(broker, filters).await;
        info!("recording again");
    }
}

async fn reconnect(broker: &Broker, filters: &BTreeSet<String>) -> Connection {
    loop {
        sleep(RECONNECT_INTERVAL).await;
        if let Ok(connection) = connect(broker, filters).await {
            return connection;
        }
    }
}

/// An error from this function is one that a new connection would not mend.
async fn record_connection(
    mut connection: Connection,
    keep_alive: Duration,
    writer: &mut RecordingWriter,
) -> Result<StopReason> {
    let mut pings = interval(keep_alive / 2);
    let mut last_received = Instant::now();
    loop {
        match connection.try_receive() {
            Ok(Some(Packet::Publish(message))) => {
                if let Some(id) = message.packet_id {
                    connection.acknowledge(id);
                }
                if !writer.add(&message)? {
                    return Ok(StopReason::SizeLimit);
                }
            }
            Ok(Some(Packet::SubAck { granted: false })) => {
                bail!("the broker refuses a subscription; name what you may read with --topic")
            }
            Ok(Some(_)) => {}
            Ok(None) => {
                writer.on_idle()?;
                tokio::select! {
                    received = send_and_receive(&mut connection) => {
                        if let Err(error) = received {
                            return Ok(StopReason::ConnectionLost(error));
                        }
                        last_received = Instant::now();
                    }
                    _ = pings.tick() => {
                        if last_received.elapsed() >= keep_alive {
                            return Ok(StopReason::ConnectionLost(anyhow!("it does not answer")));
                        }
                        connection.ping();
                    }
                }
            }
            Err(error) => return Ok(StopReason::ConnectionLost(error)),
        }
    }
}

/// Sends the packets that are waiting, and then waits for more bytes from the broker.
async fn send_and_receive(connection: &mut Connection) -> Result<()> {
    let sent = connection.flush().await;
    let received = connection.fill_buffer().await;
    sent.and(received)
}
