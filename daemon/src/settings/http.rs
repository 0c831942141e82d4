//! The settings of the HTTP server: `listen` and `http.token`.

use std::net::SocketAddr;

use anyhow::{Result, bail};

use super::flags::Flags;
use super::layers::Layers;
use super::parse;

/// What a client needs to call the API of a running daemon.
pub(crate) struct ApiAccess {
    pub listen: SocketAddr,
    pub token: Option<String>,
}

impl ApiAccess {
    /// Reads only these two settings, so the client needs no access to the daemon's other secrets.
    pub(crate) fn load(
        flags: &Flags,
        variables: impl IntoIterator<Item = (String, String)>,
    ) -> Result<ApiAccess> {
        let layers = Layers::merge(flags, variables.into_iter().collect())?;
        Ok(ApiAccess { listen: listen_address(&layers)?, token: layers.secret("http.token")? })
    }
}

pub(super) fn listen_address(layers: &Layers) -> Result<SocketAddr> {
    layers.require("listen", parse::socket_address)
}

/// The server's token, which is required unless it listens on loopback.
pub(super) fn token(layers: &Layers, listen: SocketAddr) -> Result<Option<String>> {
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
