//! The daemon's settings: their names, defaults and meanings.

mod cluster;
mod layers;
pub(crate) mod machines;
pub(crate) mod tls;

use std::net::{SocketAddr, ToSocketAddrs};
use std::num::NonZeroUsize;
use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, bail};
pub(crate) use cluster::{Cluster, Login};
use knomes_engine::profile::Machine;
use knomes_text::whole;
use layers::Layers;
use tracing::level_filters::LevelFilter;

use knomes_logging::Format;
use knomes_mqtt::{Broker, Credentials, Protocol};
use knomes_outputs::{Alertmanager, Endpoint, Webhook};

/// Every setting, with its default if it has one.
const KEYS: [(&str, Option<&str>); 50] = [
    ("rules", None),
    ("broker", Some("mqtt://localhost:1883")),
    ("listen", Some("127.0.0.1:9857")),
    ("state", None),
    ("shards", Some("1")),
    ("log", Some("info")),
    ("log_format", Some("auto")),
    ("http.token", None),
    ("http.token_file", None),
    ("mqtt.protocol", Some("auto")),
    ("mqtt.client_id", None),
    ("mqtt.username", None),
    ("mqtt.password", None),
    ("mqtt.password_file", None),
    ("mqtt.ca_file", None),
    ("mqtt.cert_file", None),
    ("mqtt.key_file", None),
    ("mqtt.keep_alive_seconds", Some("30")),
    ("mqtt.max_silence_seconds", Some("1")),
    ("mqtt.grace_seconds", Some("2")),
    ("alerts.topic", Some("knomes/alerts")),
    ("webhook.url", None),
    ("webhook.token", None),
    ("webhook.token_file", None),
    ("webhook.ca_file", None),
    ("alertmanager.url", None),
    ("alertmanager.token", None),
    ("alertmanager.token_file", None),
    ("alertmanager.ca_file", None),
    ("alertmanager.resend_seconds", Some("60")),
    ("alertmanager.hold_seconds", Some("300")),
    ("cluster.servers", None),
    ("cluster.name", Some("plant")),
    ("cluster.partitions", Some("12")),
    ("cluster.replicas", Some("3")),
    ("cluster.username", None),
    ("cluster.password", None),
    ("cluster.password_file", None),
    ("cluster.token", None),
    ("cluster.token_file", None),
    ("cluster.credentials", None),
    ("cluster.credentials_file", None),
    ("cluster.ca_file", None),
    ("cluster.cert_file", None),
    ("cluster.key_file", None),
    ("profile.machines", None),
    ("profile.pes", Some("4, 64, 1024")),
    ("limits.payload_bytes", Some("4194304")),
    ("limits.instances", Some("10000000")),
    ("limits.waiting_alerts", Some("100000")),
];
pub(crate) const MAX_PES: usize = 4096;
const MAX_SHARDS: usize = 256;
const SECONDS_IN_A_DAY: usize = 86_400;

#[derive(clap::Args, Default)]
pub(crate) struct Flags {
    /// A TOML file of settings
    #[arg(long, value_name = "FILE")]
    pub config: Option<PathBuf>,
    /// A .rbl file, or a folder of them
    #[arg(long, value_name = "KB")]
    pub rules: Option<String>,
    /// The MQTT broker [default: mqtt://localhost:1883]
    #[arg(long, value_name = "URL")]
    pub broker: Option<String>,
    /// Where to serve the console, the API and the metrics [default: 127.0.0.1:9857]
    #[arg(long, value_name = "ADDR")]
    pub listen: Option<String>,
    /// A folder to keep state in, so that a restart or a crash loses nothing
    #[arg(long, value_name = "DIR")]
    pub state: Option<String>,
    /// Threads to spread the instances over; the alerts are the same at any number [default: 1]
    #[arg(long, value_name = "N", value_parser = parse_shards)]
    pub shards: Option<NonZeroUsize>,
}

pub(crate) struct Settings {
    pub rules: Option<PathBuf>,
    pub state: Option<PathBuf>,
    pub broker: Broker,
    /// If not, the state folder's id replaces the broker's random one.
    pub names_client_id: bool,
    pub timing: Timing,
    pub listen: SocketAddr,
    pub token: Option<String>,
    pub engine: knomes_engine::Options,
    pub cluster: Option<Cluster>,
    pub log: LevelFilter,
    pub log_format: Format,
    pub alert_topic: String,
    pub webhook: Option<Webhook>,
    pub alertmanager: Option<Alertmanager>,
    pub max_waiting_alerts: usize,
    /// To predict utilisation for, each with its name.
    pub target_machines: Vec<(String, Machine)>,
    pub target_pes: Vec<NonZeroUsize>,
}

#[derive(Clone, Copy)]
pub(crate) struct Timing {
    /// How long the broker may leave pings unanswered before deadlines wait.
    pub max_silence: Duration,
    /// How long deadlines still wait after an outage, while devices connect again.
    pub grace: Duration,
}

impl Settings {
    /// Only where the daemon listens, and its token.
    pub(crate) fn http(
        flags: &Flags,
        variables: impl IntoIterator<Item = (String, String)>,
    ) -> Result<(SocketAddr, Option<String>)> {
        let layers = Layers::gather(flags, variables.into_iter().collect())?;
        Ok((layers.require("listen", listen_address)?, layers.secret("http.token")?))
    }

    pub(crate) fn load(
        flags: &Flags,
        variables: impl IntoIterator<Item = (String, String)>,
    ) -> Result<Settings> {
        let layers = Layers::gather(flags, variables.into_iter().collect())?;
        let period = |key, least| seconds(&layers, key, least..=SECONDS_IN_A_DAY);
        let (resend, hold) =
            (period("alertmanager.resend_seconds", 1)?, period("alertmanager.hold_seconds", 1)?);
        let count = |key| layers.require(key, |text| whole(text, 1..=1_000_000_000));
        let listen = layers.require("listen", listen_address)?;
        Ok(Settings {
            rules: layers.path("rules")?,
            state: layers.path("state")?,
            broker: broker(&layers)?,
            names_client_id: layers.get("mqtt.client_id", mqtt_text)?.is_some(),
            timing: Timing {
                max_silence: period("mqtt.max_silence_seconds", 1)?,
                grace: period("mqtt.grace_seconds", 0)?,
            },
            listen,
            token: token(&layers, listen)?,
            engine: knomes_engine::Options {
                shards: layers.require("shards", parse_shards)?,
                max_instances: count("limits.instances")?,
            },
            cluster: cluster::read(&layers)?,
            log: layers.require("log", log_level)?,
            log_format: layers.require("log_format", Format::parse)?,
            alert_topic: layers.require("alerts.topic", alert_topic)?,
            webhook: endpoint(&layers, "webhook", "")?.map(Webhook),
            alertmanager: endpoint(&layers, "alertmanager", Alertmanager::PATH)?
                .map(|endpoint| Alertmanager::new(endpoint, resend, hold)),
            max_waiting_alerts: count("limits.waiting_alerts")?,
            target_machines: layers.list("profile.machines", |name| machine(&layers, name))?,
            target_pes: layers.list("profile.pes", parse_pes)?,
        })
    }
}

/// Those of this process.
pub(crate) fn variables() -> impl Iterator<Item = (String, String)> {
    std::env::vars_os()
        .map(|(name, value)| (name.display().to_string(), value.display().to_string()))
}

fn token(layers: &Layers, listen: SocketAddr) -> Result<Option<String>> {
    let token = layers.secret("http.token")?;
    match &token {
        None if !listen.ip().to_canonical().is_loopback() => bail!(
            "other machines can reach {listen}, so it needs a token: set `http.token` or `http.token_file`"
        ),
        Some(token) if token.is_empty() || !token.chars().all(|c| c.is_ascii_graphic()) => {
            bail!("`http.token` must be printable ASCII, with no space, and not empty")
        }
        _ => Ok(token),
    }
}

fn broker(layers: &Layers) -> Result<Broker> {
    let mut broker = layers.require("broker", Broker::parse)?;
    broker.protocol = layers.require("mqtt.protocol", Protocol::parse)?;
    broker.keep_alive = seconds(layers, "mqtt.keep_alive_seconds", 5..=65_535)?;
    broker.max_payload_bytes =
        layers.require("limits.payload_bytes", |text| whole(text, 1..=256 << 20))?;
    broker.client_id = layers.get("mqtt.client_id", mqtt_text)?.unwrap_or(broker.client_id);

    let (in_url, password) = (broker.credentials.take(), layers.secret("mqtt.password")?);
    let username =
        layers.get("mqtt.username", mqtt_text)?.or(in_url.as_ref().map(|url| url.username.clone()));
    if username.is_none() && password.is_some() {
        bail!("`mqtt.password` is set, and `mqtt.username` is not");
    }
    let password = password.or(in_url.map(|url| url.password)).unwrap_or_default();
    if password.len() > usize::from(u16::MAX) {
        bail!("the password is longer than MQTT allows");
    }
    broker.credentials = username.map(|username| Credentials { username, password });

    let (ca, identity) = (layers.path("mqtt.ca_file")?, identity(layers, "mqtt")?);
    if !broker.wants_tls && (ca.is_some() || identity.is_some()) {
        bail!("certificates are set, but {broker} does not use TLS; write mqtts:// or wss://");
    }
    let identity = identity.as_ref().map(|(certificate, key)| (&**certificate, &**key));
    broker.tls = broker.wants_tls.then(|| tls::config(ca.as_deref(), identity)).transpose()?;
    Ok(broker)
}

/// A client certificate and its key.
fn identity(layers: &Layers, section: &str) -> Result<Option<(PathBuf, PathBuf)>> {
    let certificate = layers.path(&format!("{section}.cert_file"))?;
    let key =
        layers.file_or_credential(&format!("{section}.key_file"), &format!("{section}.key"))?;
    if certificate.is_some() != key.is_some() {
        bail!("a client certificate needs both `{section}.cert_file` and `{section}.key_file`");
    }
    Ok(certificate.zip(key))
}

/// A file is named without its folder and its ending.
fn machine(layers: &Layers, name: &str) -> Result<(String, Machine), String> {
    let path = match machines::is_built_in(name) {
        true => name.into(),
        false => layers.folder_of("profile.machines").join(name),
    };
    let machine = machines::load(&path.to_string_lossy()).map_err(|error| format!("{error:#}"))?;
    Ok((path.file_stem().unwrap_or_default().to_string_lossy().into(), machine))
}

/// The URL gets `ending` unless it has it.
fn endpoint(layers: &Layers, section: &str, ending: &str) -> Result<Option<Endpoint>> {
    let Some(mut url) = layers.get(&format!("{section}.url"), Endpoint::parse_url)? else {
        return Ok(None);
    };
    if !ending.is_empty() {
        let base = url.path().trim_end_matches('/').trim_end_matches(ending).to_owned();
        url.set_path(&(base + ending));
    }
    let tls = tls::config(layers.path(&format!("{section}.ca_file"))?.as_deref(), None)?;
    let endpoint = Endpoint::new(url, layers.secret(&format!("{section}.token"))?, tls);
    endpoint.map(Some).with_context(|| format!("bad settings for `{section}`"))
}

fn seconds(layers: &Layers, key: &str, range: RangeInclusive<usize>) -> Result<Duration> {
    Ok(Duration::from_secs(layers.require(key, |text| whole(text, range.clone()))? as u64))
}

pub(crate) fn parse_shards(text: &str) -> Result<NonZeroUsize, String> {
    whole(text, 1..=MAX_SHARDS).map(|shards| NonZeroUsize::new(shards).unwrap_or(NonZeroUsize::MIN))
}

pub(crate) fn parse_pes(text: &str) -> Result<NonZeroUsize, String> {
    whole(text, 1..=MAX_PES).map(|pes| NonZeroUsize::new(pes).unwrap_or(NonZeroUsize::MIN))
}

fn listen_address(text: &str) -> Result<SocketAddr, String> {
    let address = text
        .trim()
        .to_socket_addrs()
        .ok()
        .and_then(|addresses| addresses.min_by_key(SocketAddr::is_ipv6));
    address.ok_or_else(|| format!("`{text}` is not an address and port, such as 127.0.0.1:9857"))
}

fn log_level(text: &str) -> Result<LevelFilter, String> {
    let level = text.parse().ok().filter(|_| text.starts_with(char::is_alphabetic));
    level.ok_or_else(|| format!("`{text}` is none of off, error, warn, info, debug and trace"))
}

fn mqtt_text(text: &str) -> Result<String, String> {
    if text.is_empty() || text.len() > 1024 || text.contains(char::is_control) {
        return Err("it must have 1 to 1024 bytes, and no control character".into());
    }
    Ok(text.into())
}

fn alert_topic(text: &str) -> Result<String, String> {
    if text.contains(['+', '#']) || text.starts_with('$') {
        return Err(format!(
            "`{text}` cannot be published to: it has a wildcard, or begins with `$`"
        ));
    }
    mqtt_text(text.trim_end_matches('/'))
}
