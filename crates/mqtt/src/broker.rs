//! A broker's address and connection options, and the parsing of its URL.

use std::fmt::{self, Display, Formatter};
use std::sync::Arc;
use std::time::Duration;

use percent_encoding::percent_decode_str;
use rustls::ClientConfig;
use url::Url;

const URL_HINT: &str = "write it as mqtt://host:1883, or with mqtts://, ws:// or wss://";
const DEFAULT_KEEP_ALIVE: Duration = Duration::from_secs(30);

/// Where a broker is, and how to connect to it.
///
/// It has no `Debug`, so that the password cannot reach a log. `Display` gives the address.
#[derive(Clone)]
pub struct Broker {
    /// A name or an IP address. An IPv6 address is in square brackets.
    pub host: String,
    /// The TCP port.
    pub port: u16,
    /// Whether the URL asks for TLS. If it does, the caller must set `tls`.
    pub wants_tls: bool,
    /// The TLS configuration. Without one, the connection is not encrypted.
    pub tls: Option<Arc<ClientConfig>>,
    /// The path and query of a WebSocket URL, or `None` for plain MQTT.
    pub websocket_path: Option<String>,
    /// The version of MQTT to ask for.
    pub protocol: ProtocolVersion,
    /// The name under which the broker keeps the session.
    pub client_id: String,
    /// The login, if there is one.
    pub credentials: Option<Credentials>,
    /// The keep-alive that the broker is told. The caller must ping within this time.
    pub keep_alive: Duration,
    /// Incoming payloads that are larger are skipped. The caller must set it, as it starts at zero.
    pub max_payload_bytes: usize,
}

/// A login at a broker.
#[derive(Clone)]
pub struct Credentials {
    /// The user's name.
    pub username: String,
    /// The password, which may be empty.
    pub password: String,
}

/// The version of MQTT to ask for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum ProtocolVersion {
    /// Version 5, or 3.1.1 if the broker refuses that.
    Auto,
    /// Only version 5.
    V5,
    /// Only version 3.1.1.
    V311,
}

impl ProtocolVersion {
    /// Parses the setting `mqtt.protocol`.
    pub fn parse(text: &str) -> Result<ProtocolVersion, String> {
        match text {
            "auto" => Ok(ProtocolVersion::Auto),
            "5" | "5.0" => Ok(ProtocolVersion::V5),
            "3.1.1" => Ok(ProtocolVersion::V311),
            _ => Err(format!("`{text}` is none of \"auto\", \"5\" and \"3.1.1\"")),
        }
    }
}

/// What a URL's scheme implies.
struct Scheme {
    wants_tls: bool,
    is_websocket: bool,
    default_port: u16,
}

impl Scheme {
    fn parse(name: &str) -> Result<Scheme, String> {
        Ok(match name {
            "mqtt" | "tcp" => Scheme { wants_tls: false, is_websocket: false, default_port: 1883 },
            "mqtts" | "ssl" | "tls" => {
                Scheme { wants_tls: true, is_websocket: false, default_port: 8883 }
            }
            "ws" => Scheme { wants_tls: false, is_websocket: true, default_port: 80 },
            "wss" => Scheme { wants_tls: true, is_websocket: true, default_port: 443 },
            _ => return Err(format!("the scheme `{name}` is not supported; {URL_HINT}")),
        })
    }
}

impl Broker {
    /// Parses a URL, or a bare host and port. Errors do not repeat it, since it may have a
    /// password.
    pub fn parse(text: &str) -> Result<Broker, String> {
        let with_scheme =
            if text.contains("://") { text.to_owned() } else { format!("mqtt://{}", text.trim()) };
        let url = Url::parse(&with_scheme).map_err(|error| format!("{error}; {URL_HINT}"))?;
        let scheme = Scheme::parse(url.scheme())?;
        let path = &url[url::Position::BeforePath..];
        let host = match url.host_str() {
            Some(host) if scheme.is_websocket || matches!(path, "" | "/") => host,
            _ => return Err(format!("it must be a host and a port; {URL_HINT}")),
        };
        Ok(Broker {
            host: host.into(),
            port: url.port().unwrap_or(scheme.default_port),
            wants_tls: scheme.wants_tls,
            tls: None,
            websocket_path: if scheme.is_websocket { Some(path.to_owned()) } else { None },
            protocol: ProtocolVersion::Auto,
            client_id: Broker::random_id(),
            credentials: credentials_in(&url),
            keep_alive: DEFAULT_KEEP_ALIVE,
            max_payload_bytes: 0,
        })
    }

    /// Makes a client id. Even with a suffix, it fits in the 23 bytes that MQTT 3.1.1 guarantees.
    pub fn random_id() -> String {
        format!("knomes-{:08x}", fastrand::u32(..))
    }
}

fn credentials_in(url: &Url) -> Option<Credentials> {
    if url.username().is_empty() {
        return None;
    }
    let decode = |part| percent_decode_str(part).decode_utf8_lossy().into_owned();
    Some(Credentials {
        username: decode(url.username()),
        password: decode(url.password().unwrap_or_default()),
    })
}

impl Display for Broker {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let scheme = if self.websocket_path.is_some() { "ws" } else { "mqtt" };
        let secure = if self.wants_tls { "s" } else { "" };
        write!(f, "{scheme}{secure}://{}:{}", self.host, self.port)
    }
}
