//! The settings under `cluster`.

use std::sync::Arc;

use anyhow::{Result, bail};
use async_nats::ServerAddr;
use percent_encoding::percent_decode_str;
use rustls::ClientConfig;

use super::layers::Layers;
use super::{identity, whole};
use crate::settings::tls;

/// Has no `Debug`, so that no secret can reach a log.
pub(crate) struct Cluster {
    pub servers: Vec<ServerAddr>,
    pub name: String,
    pub partitions: usize,
    pub replicas: usize,
    pub login: Login,
    pub tls: Option<Arc<ClientConfig>>,
}

pub(crate) enum Login {
    None,
    Password(String, String),
    Token(String),
    /// The text of a `.creds` file.
    Credentials(String),
}

pub(super) fn read(layers: &Layers) -> Result<Option<Cluster>> {
    let servers = layers.list("cluster.servers", server)?;
    if servers.is_empty() {
        return Ok(None);
    }

    let (ca, identity) = (layers.path("cluster.ca_file")?, identity(layers, "cluster")?);
    let identity = identity.as_ref().map(|(certificate, key)| (&**certificate, &**key));
    let wants_tls =
        ca.is_some() || identity.is_some() || servers.iter().any(ServerAddr::tls_required);
    Ok(Some(Cluster {
        name: layers.require("cluster.name", name)?,
        partitions: layers.require("cluster.partitions", |text| whole(text, 1..=256))?,
        replicas: layers.require("cluster.replicas", |text| whole(text, 1..=5))?,
        login: login(layers, &servers[0])?,
        tls: wants_tls.then(|| tls::config(ca.as_deref(), identity)).transpose()?,
        servers,
    }))
}

/// Errors do not repeat the URL, which may hold a password.
fn server(text: &str) -> Result<ServerAddr, String> {
    let address = text.trim().parse().ok().filter(|it: &ServerAddr| !it.is_websocket());
    address.ok_or_else(|| "write each as nats://host:4222, or with tls://".into())
}

fn name(text: &str) -> Result<String, String> {
    let is_plain = (1..=32).contains(&text.len())
        && text.chars().all(|c| c.is_ascii_alphanumeric() || "-_".contains(c));
    is_plain
        .then(|| text.into())
        .ok_or_else(|| "it must be 1 to 32 letters, digits, `-` and `_`".into())
}

fn login(layers: &Layers, server: &ServerAddr) -> Result<Login> {
    let decoded = |part: &str| percent_decode_str(part).decode_utf8_lossy().into_owned();
    let user = layers
        .get("cluster.username", |text| Ok(text.to_owned()))?
        .or(server.username().map(decoded));
    let password = layers.secret("cluster.password")?.or(server.password().map(decoded));
    Ok(
        match (
            user,
            password,
            layers.secret("cluster.token")?,
            layers.secret("cluster.credentials")?,
        ) {
            (None, None, None, None) => Login::None,
            (Some(user), Some(password), None, None) => Login::Password(user, password),
            (None, None, Some(token), None) => Login::Token(token),
            (None, None, None, Some(credentials)) => Login::Credentials(credentials),
            _ => bail!(
                "give NATS one login: `cluster.username` with `cluster.password`, `cluster.token`, or `cluster.credentials_file`"
            ),
        },
    )
}
