//! Where the broker is, and how to talk to it.

use std::fmt::{self, Display, Formatter};
use std::sync::Arc;
use std::time::Duration;

use percent_encoding::percent_decode_str;
use rustls::ClientConfig;
use url::Url;

use super::connection::{Attempt, Connection, SessionOptions};

/// Has no `Debug`, so that the password cannot reach a log.
#[derive(Clone)]
pub struct Broker {
    pub host: String,
    pub port: u16,
    pub wants_tls: bool,
    pub tls: Option<Arc<ClientConfig>>,
    pub websocket_path: Option<String>,
    pub protocol: ProtocolVersion,
    pub client_id: String,
    pub credentials: Option<Credentials>,
    pub keep_alive: Duration,
    pub max_payload_bytes: usize,
}

#[derive(Clone)]
pub struct Credentials {
    pub username: String,
    pub password: String,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum ProtocolVersion {
    /// 5, or 3.1.1 where the broker turns that down.
    Auto,
    V5,
    V311,
}

impl ProtocolVersion {
    pub fn parse(text: &str) -> Result<ProtocolVersion, String> {
        match text {
            "auto" => Ok(ProtocolVersion::Auto),
            "5" | "5.0" => Ok(ProtocolVersion::V5),
            "3.1.1" => Ok(ProtocolVersion::V311),
            _ => Err(format!("`{text}` is none of \"auto\", \"5\" and \"3.1.1\"")),
        }
    }
}

impl Broker {
    /// Errors do not repeat the URL, which may hold a password.
    pub fn parse(text: &str) -> Result<Broker, String> {
        const FORM: &str = "write it as mqtt://host:1883, or with mqtts://, ws:// or wss://";
        let with_scheme =
            if text.contains("://") { text.to_owned() } else { format!("mqtt://{}", text.trim()) };
        let url = Url::parse(&with_scheme).map_err(|error| format!("{error}; {FORM}"))?;
        let (wants_tls, is_websocket, usual_port) = match url.scheme() {
            "mqtt" | "tcp" => (false, false, 1883),
            "mqtts" | "ssl" | "tls" => (true, false, 8883),
            "ws" => (false, true, 80),
            "wss" => (true, true, 443),
            scheme => return Err(format!("the scheme `{scheme}` is not supported; {FORM}")),
        };
        let path = &url[url::Position::BeforePath..];
        let host = url.host_str().filter(|_| is_websocket || matches!(path, "" | "/"));
        let decoded = |part| percent_decode_str(part).decode_utf8_lossy().into_owned();
        let credentials = (!url.username().is_empty()).then(|| Credentials {
            username: decoded(url.username()),
            password: decoded(url.password().unwrap_or_default()),
        });
        Ok(Broker {
            host: host.ok_or_else(|| format!("it must be a host and a port; {FORM}"))?.into(),
            port: url.port().unwrap_or(usual_port),
            wants_tls,
            tls: None,
            websocket_path: is_websocket.then(|| path.to_owned()),
            protocol: ProtocolVersion::Auto,
            client_id: Broker::random_id(),
            credentials,
            keep_alive: Duration::from_secs(30),
            max_payload_bytes: 0,
        })
    }

    /// Short enough, with a suffix, for brokers that keep to the 23 bytes of MQTT 3.1.1.
    pub fn random_id() -> String {
        format!("knomes-{:08x}", fastrand::u32(..))
    }

    pub async fn connect(&self, session: SessionOptions) -> anyhow::Result<Connection> {
        let mut attempt =
            Connection::open(self, self.protocol != ProtocolVersion::V311, session).await?;
        if matches!(attempt, Attempt::TryOlder(_)) && self.protocol == ProtocolVersion::Auto {
            attempt = Connection::open(self, false, session).await?;
        }
        match attempt {
            Attempt::Connected(connection) => Ok(*connection),
            Attempt::TryOlder(error) => Err(error),
        }
    }
}

impl Display for Broker {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let scheme = if self.websocket_path.is_some() { "ws" } else { "mqtt" };
        write!(f, "{scheme}{}://{}:{}", if self.wants_tls { "s" } else { "" }, self.host, self.port)
    }
}
