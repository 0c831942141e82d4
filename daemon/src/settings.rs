//! The daemon's settings. Flags beat `KNOMES_*` variables, which beat the settings file.

use std::collections::HashMap;
use std::net::{SocketAddr, ToSocketAddrs};
use std::num::NonZeroUsize;
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, anyhow, bail};
use config::{Config, ConfigError, FileFormat, Source, Value, ValueKind};
use tracing::level_filters::LevelFilter;

use crate::mqtt::{Broker, Credentials, Protocol};
use crate::text;

/// Every setting, with its default if it has one.
const KEYS: [(&str, Option<&str>); 13] = [
    ("rules", None),
    ("broker", Some("mqtt://localhost:1883")),
    ("listen", Some("127.0.0.1:9857")),
    ("shards", Some("1")),
    ("log", Some("info")),
    ("mqtt.protocol", Some("auto")),
    ("mqtt.client_id", None),
    ("mqtt.username", None),
    ("mqtt.password", None),
    ("mqtt.keep_alive_seconds", Some("30")),
    ("alerts.topic", Some("knomes/alerts")),
    ("limits.payload_bytes", Some("4194304")),
    ("limits.instances", Some("10000000")),
];
const PREFIX: &str = "KNOMES_";
const CONFIG_VARIABLE: &str = "KNOMES_CONFIG";
const MAX_SHARDS: usize = 256;
const MAX_FILE_BYTES: usize = 1 << 20;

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
    /// Where to serve /metrics, /healthz and /readyz [default: 127.0.0.1:9857]
    #[arg(long, value_name = "ADDR")]
    pub listen: Option<String>,
    /// Threads to spread the instances over; the alerts are the same at any number [default: 1]
    #[arg(long, value_name = "N", value_parser = parse_shards)]
    pub shards: Option<NonZeroUsize>,
}

pub(crate) struct Settings {
    pub rules: Option<PathBuf>,
    pub broker: Broker,
    pub listen: SocketAddr,
    pub engine: knomes_engine::Options,
    pub log: LevelFilter,
    pub alert_topic: String,
    pub max_payload_bytes: usize,
}

impl Settings {
    pub(crate) fn load(
        flags: &Flags,
        variables: impl IntoIterator<Item = (String, String)>,
    ) -> anyhow::Result<Settings> {
        let layers = Layers::gather(flags, variables.into_iter().collect())?;
        let mut broker = layers.require("broker", Broker::parse)?;
        broker.protocol = layers.require("mqtt.protocol", Protocol::parse)?;
        broker.keep_alive = Duration::from_secs(
            layers.require("mqtt.keep_alive_seconds", |text| whole(text, 5..=65_535))? as u64,
        );
        broker.client_id = layers.get("mqtt.client_id", mqtt_text)?.unwrap_or(broker.client_id);
        let (in_url, password) =
            (broker.credentials.take(), layers.get("mqtt.password", |text| Ok(text.to_owned()))?);
        let username = layers
            .get("mqtt.username", mqtt_text)?
            .or(in_url.as_ref().map(|url| url.username.clone()));
        if username.is_none() && password.is_some() {
            bail!("`mqtt.password` is set, and `mqtt.username` is not");
        }
        let password = password.or(in_url.map(|url| url.password)).unwrap_or_default();
        broker.credentials = username.map(|username| Credentials { username, password });
        Ok(Settings {
            rules: layers.get("rules", |path| Ok(layers.rules_folder.join(path)))?,
            broker,
            listen: layers.require("listen", listen_address)?,
            engine: knomes_engine::Options {
                shards: layers.require("shards", parse_shards)?,
                max_instances: layers
                    .require("limits.instances", |text| whole(text, 1..=1_000_000_000))?,
            },
            log: layers.require("log", log_level)?,
            alert_topic: layers.require("alerts.topic", alert_topic)?,
            max_payload_bytes: layers
                .require("limits.payload_bytes", |text| whole(text, 1..=256 << 20))?,
        })
    }
}

/// The merged sources, and where each value came from.
struct Layers {
    values: Config,
    origins: HashMap<&'static str, String>,
    /// A relative path in the settings file starts from that file's folder.
    rules_folder: PathBuf,
}

impl Layers {
    fn gather(flags: &Flags, mut variables: HashMap<String, String>) -> anyhow::Result<Layers> {
        let (mut builder, mut origins, mut rules_folder) =
            (Config::builder(), HashMap::new(), PathBuf::new());
        for (key, default) in KEYS {
            builder = builder.set_default(key, default)?;
        }
        let named_in_variable = variables.remove(CONFIG_VARIABLE).map(PathBuf::from);
        if let Some(path) = flags.config.as_ref().or(named_in_variable.as_ref()) {
            let file =
                config::File::from_str(&text::read_file(path, MAX_FILE_BYTES)?, FileFormat::Toml);
            let keys = keys_in(&file).with_context(|| format!("in {}", path.display()))?;
            origins.extend(keys.into_iter().map(|key| (key, path.display().to_string())));
            rules_folder = path.parent().map(Path::to_owned).unwrap_or_default();
            builder = builder.add_source(file);
        }
        let mut overrides = Vec::new();
        for (name, value) in variables.into_iter().filter(|(name, _)| name.starts_with(PREFIX)) {
            overrides.push((key_of_variable(&name)?, value, name));
        }
        let shards = flags.shards.map(|shards| shards.to_string());
        for (key, value) in [
            ("rules", &flags.rules),
            ("broker", &flags.broker),
            ("listen", &flags.listen),
            ("shards", &shards),
        ] {
            overrides.extend(value.clone().map(|value| (key, value, format!("--{key}"))));
        }
        for (key, value, origin) in overrides {
            builder = builder.set_override(key, value)?;
            origins.insert(key, origin);
            if key == "rules" {
                rules_folder.clear();
            }
        }
        Ok(Layers { values: builder.build()?, origins, rules_folder })
    }

    /// Values are read as text and parsed here, since the crate's own conversions turn 1.6 into 2.
    fn get<T>(
        &self,
        key: &str,
        parse: impl Fn(&str) -> Result<T, String>,
    ) -> anyhow::Result<Option<T>> {
        let parsed = match self.values.get::<Option<String>>(key) {
            Ok(text) => text.as_deref().map(parse).transpose(),
            Err(ConfigError::NotFound(_)) => Ok(None),
            Err(_) => Err("it takes one value".into()),
        };
        parsed.map_err(|why| {
            anyhow!(
                "bad setting `{key}` from {}: {why}",
                self.origins.get(key).map_or("its default", String::as_str)
            )
        })
    }

    fn require<T>(
        &self,
        key: &str,
        parse: impl Fn(&str) -> Result<T, String>,
    ) -> anyhow::Result<T> {
        self.get(key, parse)?.with_context(|| format!("the setting `{key}` is missing"))
    }
}

fn keys_in(file: &impl Source) -> anyhow::Result<Vec<&'static str>> {
    let mut pending: Vec<(String, Value)> =
        file.collect().map_err(without_source_line)?.into_iter().collect();
    let mut keys = Vec::new();
    while let Some((path, value)) = pending.pop() {
        let is_section = KEYS
            .iter()
            .any(|(key, _)| key.split_once('.').is_some_and(|(section, _)| section == path));
        match (KEYS.iter().find(|(key, _)| *key == path), value.kind) {
            (Some((key, _)), _) => keys.push(*key),
            (None, ValueKind::Table(table)) if is_section || !table.is_empty() => {
                pending.extend(
                    table.into_iter().map(|(name, value)| (format!("{path}.{name}"), value)),
                );
            }
            _ => bail!(unknown(&path, &KEYS.map(|(key, _)| key.to_owned()))),
        }
    }
    Ok(keys)
}

/// The parser quotes the line that it stopped at, which may hold the password.
fn without_source_line(error: ConfigError) -> anyhow::Error {
    let text = error.to_string();
    let is_prose = |line: &&str| {
        !line.is_empty()
            && !line.trim_start_matches(|c: char| c.is_ascii_digit() || c == ' ').starts_with('|')
    };
    anyhow!(text.lines().filter(is_prose).collect::<Vec<_>>().join(": "))
}

/// `KNOMES_MQTT_CLIENT_ID` is `mqtt.client_id`.
fn key_of_variable(name: &str) -> anyhow::Result<&'static str> {
    let names = KEYS.map(|(key, _)| format!("{PREFIX}{}", key.replace('.', "_").to_uppercase()));
    let position = names.iter().position(|known| *known == name.replace("__", "_"));
    position.map(|position| KEYS[position].0).with_context(|| unknown(name, &names))
}

fn unknown(name: &str, known: &[String]) -> String {
    let last_part = |path: &str| path.rsplit('.').next().map(str::to_owned);
    let elsewhere =
        || known.iter().map(String::as_str).find(|key| last_part(key) == last_part(name));
    match knomes_rules::closest(name, known.iter().map(String::as_str)).or_else(elsewhere) {
        Some(near) => format!("unknown setting `{name}`; did you mean `{near}`?"),
        None => format!("unknown setting `{name}`; the settings are {}", known.join(", ")),
    }
}

pub(crate) fn whole(text: &str, range: RangeInclusive<usize>) -> Result<usize, String> {
    let number = text.trim().parse().ok().filter(|number| range.contains(number));
    number.ok_or_else(|| {
        format!("`{text}` is not a whole number from {} to {}", range.start(), range.end())
    })
}

pub(crate) fn parse_shards(text: &str) -> Result<NonZeroUsize, String> {
    whole(text, 1..=MAX_SHARDS).map(|shards| NonZeroUsize::new(shards).unwrap_or(NonZeroUsize::MIN))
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
