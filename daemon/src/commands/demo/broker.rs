//! The demo's MQTT broker: plain TCP on loopback, with no login, and with all state in memory.
//!
//! It is put together from the parts of the `mqtt5` crate. That crate's ready-made server would
//! also link its bridges, logins and configuration files into the binary.

use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use mqtt5::broker::client_handler::ClientHandler;
use mqtt5::broker::router::MessageRouter;
use mqtt5::broker::sys_topics::{BrokerStats, SysTopicsProvider};
use mqtt5::broker::transport::BrokerTransport;
use mqtt5::broker::{
    AllowAllAuthProvider, BrokerConfig, DynamicStorage, MemoryBackend, ResourceLimits,
    ResourceMonitor, StorageBackend,
};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::broadcast;

/// Accepting fails while the process has no file descriptor left, which may pass.
const ACCEPT_RETRY_INTERVAL: Duration = Duration::from_millis(100);
const RATE_LIMIT_WINDOW: Duration = Duration::from_secs(1);
const MAX_NEW_CONNECTIONS_PER_WINDOW: u32 = 10_000;

/// Starts the broker on a free port, and returns its address. It runs until the runtime ends.
pub(super) async fn start() -> std::io::Result<SocketAddr> {
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await?;
    let address = listener.local_addr()?;
    tokio::spawn(DemoBroker::new().run(listener));
    Ok(address)
}

/// What all connections share.
struct DemoBroker {
    config: Arc<BrokerConfig>,
    storage: Arc<DynamicStorage>,
    router: Arc<MessageRouter>,
    stats: Arc<BrokerStats>,
    resources: Arc<ResourceMonitor>,
    /// Nothing is sent on it. The connections end if it is dropped.
    shutdown: broadcast::Sender<()>,
}

impl DemoBroker {
    fn new() -> DemoBroker {
        let config = BrokerConfig::new();
        let storage = Arc::new(DynamicStorage::Memory(MemoryBackend::new()));
        let router = MessageRouter::with_storage(storage.clone())
            .with_retained_limits(config.max_retained_messages, config.max_retained_message_size);
        let limits = ResourceLimits {
            // Every client comes from the same address, so only the total is a useful limit.
            max_connections: config.max_clients,
            max_connections_per_ip: config.max_clients,
            max_connection_rate: MAX_NEW_CONNECTIONS_PER_WINDOW,
            max_message_rate_per_client: config.max_message_rate_per_client,
            max_bandwidth_per_client: config.max_bandwidth_per_client,
            rate_limit_window: RATE_LIMIT_WINDOW,
        };
        DemoBroker {
            config: Arc::new(config),
            storage,
            router: Arc::new(router),
            stats: Arc::new(BrokerStats::new()),
            resources: Arc::new(ResourceMonitor::new(limits)),
            shutdown: broadcast::Sender::new(1),
        }
    }

    async fn run(self, listener: TcpListener) {
        let _sys_topics = SysTopicsProvider::new(self.router.clone(), self.stats.clone()).start();
        let mut cleanup = tokio::time::interval(self.config.storage_config.cleanup_interval);
        loop {
            tokio::select! {
                accepted = listener.accept() => match accepted {
                    Ok((stream, peer)) => self.serve(stream, peer).await,
                    Err(_) => tokio::time::sleep(ACCEPT_RETRY_INTERVAL).await,
                },
                _ = cleanup.tick() => self.remove_expired().await,
            }
        }
    }

    async fn serve(&self, stream: TcpStream, peer: SocketAddr) {
        if !self.resources.can_accept_connection(peer.ip()).await {
            return;
        }
        // If this fails, messages are only a little slower.
        let _ = stream.set_nodelay(true);
        let handler = ClientHandler::new(
            BrokerTransport::tcp(stream),
            peer,
            self.config.clone(),
            self.router.clone(),
            Arc::new(AllowAllAuthProvider),
            Some(self.storage.clone()),
            self.stats.clone(),
            self.resources.clone(),
            self.shutdown.subscribe(),
        );
        tokio::spawn(handler.run());
    }

    async fn remove_expired(&self) {
        // Storage in memory cannot fail.
        let _ = self.storage.cleanup_expired().await;
        self.router.sweep_sessions().await;
        self.resources.cleanup_expired_windows().await;
    }
}

#[cfg(test)]
mod tests {
    use tokio::io::{AsyncReadExt, AsyncWriteExt};

    use super::*;

    /// An MQTT 3.1.1 CONNECT packet, up to its client id of three bytes.
    const CONNECT: &[u8] = b"\x10\x0f\x00\x04MQTT\x04\x02\x00\x00\x00\x03";
    const ACCEPTED: [u8; 4] = [0x20, 2, 0, 0];

    /// By default, `mqtt5` takes only 100 clients from one address.
    #[tokio::test]
    async fn many_clients_can_connect_at_once() {
        let address = start().await.unwrap();
        let mut clients = Vec::new();
        for number in 0..150 {
            let mut client = TcpStream::connect(address).await.unwrap();
            client.write_all(&[CONNECT, format!("{number:03}").as_bytes()].concat()).await.unwrap();
            let mut answer = [0; 4];
            let read = client.read_exact(&mut answer).await;
            assert!(read.is_ok() && answer == ACCEPTED, "client {number}: {read:?}, {answer:?}");
            clients.push(client);
        }
    }
}
