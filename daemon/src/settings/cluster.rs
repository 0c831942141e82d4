//! The settings under `cluster`: how to reach NATS, and how the work is partitioned.

use std::sync::Arc;

use anyhow::{Result, bail};
use async_nats::ServerAddr;
use knomes_text::parse_integer;
use percent_encoding::percent_decode_str;
use rustls::ClientConfig;

use super::layers::Layers;
use super::{parse, tls};

const MAX_PARTITIONS: usize = 256;
/// JetStream allows no more.
const MAX_REPLICAS: usize = 5;
const MAX_NAME_BYTES: usize = 32;

/// The settings of a cluster. It has no `Debug`, so that no secret can reach a log.
#[derive(Clone)]
pub(crate) struct Cluster {
    pub servers: Vec<ServerAddr>,
    pub name: String,
    pub partitions: usize,
    pub replicas: usize,
    pub login: Login,
    pub tls: Option<Arc<ClientConfig>>,
}

/// How a node authenticates to NATS.
#[derive(Clone)]
pub(crate) enum Login {
    None,
    /// A user name and its password.
    Password(String, String),
    Token(String),
    /// The text of a `.creds` file.
    Credentials(String),
}

/// Returns `None` if no server is set, which means that the daemon runs alone.
pub(super) fn read(layers: &Layers) -> Result<Option<Cluster>> {
    let servers = layers.list("cluster.servers", parse_server)?;
    let Some(first_server) = servers.first() else {
        return Ok(None);
    };
    let ca_file = layers.path("cluster.ca_file")?;
    let identity = tls::identity(layers, "cluster")?;
    let name = layers.require("cluster.name", parse_name)?;
    let partitions =
        layers.require("cluster.partitions", |text| parse_integer(text, 1..=MAX_PARTITIONS))?;
    let replicas =
        layers.require("cluster.replicas", |text| parse_integer(text, 1..=MAX_REPLICAS))?;
    let login = login(layers, first_server)?;
    let wants_tls =
        ca_file.is_some() || identity.is_some() || servers.iter().any(ServerAddr::tls_required);
    let tls =
        if wants_tls { Some(tls::config(ca_file.as_deref(), identity.as_ref())?) } else { None };
    Ok(Some(Cluster { servers, name, partitions, replicas, login, tls }))
}

/// The error does not repeat the URL, which may contain a password.
fn parse_server(text: &str) -> Result<ServerAddr, String> {
    match text.trim().parse::<ServerAddr>() {
        Ok(address) if !address.is_websocket() => Ok(address),
        _ => Err("write each as nats://host:4222, or with tls://".into()),
    }
}

fn parse_name(text: &str) -> Result<String, String> {
    let is_valid = (1..=MAX_NAME_BYTES).contains(&text.len())
        && text.chars().all(|c| c.is_ascii_alphanumeric() || "-_".contains(c));
    if !is_valid {
        return Err(format!("it must be 1 to {MAX_NAME_BYTES} letters, digits, `-` and `_`"));
    }
    Ok(text.into())
}

/// `cluster.username` and `cluster.password` each override their part of the server's URL.
fn login(layers: &Layers, server: &ServerAddr) -> Result<Login> {
    let decode = |part: &str| percent_decode_str(part).decode_utf8_lossy().into_owned();
    let user = layers.get("cluster.username", parse::any_text)?.or(server.username().map(decode));
    let password = layers.secret("cluster.password")?.or(server.password().map(decode));
    let token = layers.secret("cluster.token")?;
    let credentials = layers.secret("cluster.credentials")?;
    match (user, password, token, credentials) {
        (None, None, None, None) => Ok(Login::None),
        (Some(user), Some(password), None, None) => Ok(Login::Password(user, password)),
        (None, None, Some(token), None) => Ok(Login::Token(token)),
        (None, None, None, Some(credentials)) => Ok(Login::Credentials(credentials)),
        _ => bail!(
            "give NATS one login: `cluster.username` with `cluster.password`, `cluster.token`, or `cluster.credentials_file`"
        ),
    }
}
