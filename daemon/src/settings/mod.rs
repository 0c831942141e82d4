//! The daemon's settings, as plain data that has been checked.
//!
//! Loading reads files, but it connects to nothing and writes nothing. A new setting gets a line
//! in `keys`, and a field in the module of its section.

mod broker;
mod cluster;
mod flags;
mod http;
mod keys;
mod layers;
pub(crate) mod machines;
mod outputs;
mod parse;
pub(crate) mod tls;

use std::net::SocketAddr;
use std::num::NonZeroUsize;
use std::path::PathBuf;

use anyhow::Result;
use knomes_engine::profile::Machine;
use knomes_logging::LogFormat;
use knomes_mqtt::Broker;
use tracing::level_filters::LevelFilter;

pub(crate) use self::broker::Timing;
pub(crate) use self::cluster::{Cluster, Login};
pub(crate) use self::flags::Flags;
pub(crate) use self::http::ApiAccess;
use self::layers::Layers;
pub(crate) use self::outputs::{AlertmanagerSettings, EndpointSettings};
pub(crate) use self::parse::{MAX_PES, parse_pes, parse_shards};

/// All settings. It has no `Debug`, so that no secret can reach a log.
pub(crate) struct Settings {
    /// The rule file, or the folder of rule files.
    pub rules: Option<PathBuf>,
    /// The state folder.
    pub state: Option<PathBuf>,
    pub broker: Broker,
    /// Whether `mqtt.client_id` is set. If it is not, the id in the state folder is used.
    pub has_explicit_client_id: bool,
    pub timing: Timing,
    /// The address of the console, the API and the metrics.
    pub listen: SocketAddr,
    /// The bearer token that HTTP requests must have.
    pub token: Option<String>,
    pub engine: knomes_engine::Options,
    pub cluster: Option<Cluster>,
    pub log: LevelFilter,
    pub log_format: LogFormat,
    /// The topic below which alerts are published.
    pub alert_topic: String,
    pub webhook: Option<EndpointSettings>,
    pub alertmanager: Option<AlertmanagerSettings>,
    /// The capacity of the outbox.
    pub max_waiting_alerts: usize,
    /// The machines to predict utilisation for, each with its name.
    pub target_machines: Vec<(String, Machine)>,
    /// The numbers of processing elements to predict utilisation for.
    pub target_pes: Vec<NonZeroUsize>,
}

impl Settings {
    /// Reads and checks all settings. `variables` are the environment variables.
    pub(crate) fn load(
        flags: &Flags,
        variables: impl IntoIterator<Item = (String, String)>,
    ) -> Result<Settings> {
        let layers = Layers::merge(flags, variables.into_iter().collect())?;
        // These two are checked even if there is no Alertmanager.
        let resend_interval =
            layers.require("alertmanager.resend_seconds", parse::positive_seconds)?;
        let once_duration = layers.require("alertmanager.hold_seconds", parse::positive_seconds)?;
        let listen = http::listen_address(&layers)?;
        Ok(Settings {
            rules: layers.path("rules")?,
            state: layers.path("state")?,
            broker: broker::read(&layers)?,
            has_explicit_client_id: broker::client_id(&layers)?.is_some(),
            timing: broker::timing(&layers)?,
            listen,
            token: http::token(&layers, listen)?,
            engine: knomes_engine::Options {
                shards: layers.require("shards", parse_shards)?,
                max_instances: layers.require("limits.instances", parse::limit)?,
            },
            cluster: cluster::read(&layers)?,
            log: layers.require("log", parse::log_level)?,
            log_format: layers.require("log_format", LogFormat::parse)?,
            alert_topic: layers.require("alerts.topic", parse::alert_topic)?,
            webhook: outputs::webhook(&layers)?,
            alertmanager: outputs::alertmanager(&layers, resend_interval, once_duration)?,
            max_waiting_alerts: layers.require("limits.waiting_alerts", parse::limit)?,
            target_machines: machines::targets(&layers)?,
            target_pes: layers.list("profile.pes", parse_pes)?,
        })
    }
}

/// The environment variables of this process.
pub(crate) fn variables() -> impl Iterator<Item = (String, String)> {
    std::env::vars_os()
        .map(|(name, value)| (name.display().to_string(), value.display().to_string()))
}
