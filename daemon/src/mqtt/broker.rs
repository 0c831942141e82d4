//! Where the broker is, and how to talk to it.

use std::fmt::{self, Display, Formatter};
use std::time::Duration;

use percent_encoding::percent_decode_str;
use url::Url;

/// Has no `Debug`, so that the password cannot reach a log.
#[derive(Clone)]
pub(crate) struct Broker {
    pub host: String,
    pub port: u16,
    pub protocol: Protocol,
    pub client_id: String,
    pub credentials: Option<Credentials>,
    /// At least five seconds: the client library panics at less.
    pub keep_alive: Duration,
}

#[derive(Clone)]
pub(crate) struct Credentials {
    pub username: String,
    pub password: String,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Protocol {
    /// 5, or 3.1.1 where the broker turns that down.
    Auto,
    V5,
    V311,
}

impl Protocol {
    pub(crate) fn parse(text: &str) -> Result<Protocol, String> {
        match text {
            "auto" => Ok(Protocol::Auto),
            "5" | "5.0" => Ok(Protocol::V5),
            "3.1.1" => Ok(Protocol::V311),
            _ => Err(format!("`{text}` is none of \"auto\", \"5\" and \"3.1.1\"")),
        }
    }
}

impl Broker {
    /// Errors do not repeat the URL, which may hold a password.
    pub(crate) fn parse(text: &str) -> Result<Broker, String> {
        const FORM: &str = "write it as mqtt://host:1883";
        let with_scheme =
            if text.contains("://") { text.to_owned() } else { format!("mqtt://{}", text.trim()) };
        let url = Url::parse(&with_scheme).map_err(|error| format!("{error}; {FORM}"))?;
        if !matches!(url.scheme(), "mqtt" | "tcp") {
            return Err(format!("the scheme `{}` is not supported; {FORM}", url.scheme()));
        }
        let is_bare =
            matches!(url.path(), "" | "/") && url.query().is_none() && url.fragment().is_none();
        let host = url
            .host_str()
            .filter(|_| is_bare)
            .ok_or_else(|| format!("it must be a host and a port; {FORM}"))?;
        let decoded = |part| percent_decode_str(part).decode_utf8_lossy().into_owned();
        let credentials = (!url.username().is_empty()).then(|| Credentials {
            username: decoded(url.username()),
            password: decoded(url.password().unwrap_or_default()),
        });
        Ok(Broker {
            host: host.into(),
            port: url.port().unwrap_or(1883),
            protocol: Protocol::Auto,
            // Short enough, with a suffix, for brokers that keep to the 23 bytes of MQTT 3.1.1.
            client_id: format!("knomes-{:08x}", fastrand::u32(..)),
            credentials,
            keep_alive: Duration::from_secs(30),
        })
    }
}

impl Display for Broker {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "mqtt://{}:{}", self.host, self.port)
    }
}
