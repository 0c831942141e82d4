//! The settings of the HTTP outputs: those under `webhook` and `alertmanager`.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use knomes_outputs::{Alertmanager, Endpoint};
use rustls::ClientConfig;
use url::Url;

use super::layers::Layers;
use super::tls;

/// Where an output posts its alerts. It has no `Debug`, so that no secret can reach a log.
pub(crate) struct EndpointSettings {
    pub url: Url,
    /// A bearer token. Without one, the user and password in the URL are used.
    pub token: Option<String>,
    pub tls: Arc<ClientConfig>,
}

/// The settings of the output to Prometheus Alertmanager.
pub(crate) struct AlertmanagerSettings {
    pub endpoint: EndpointSettings,
    /// How often firing alerts are sent again.
    pub resend_interval: Duration,
    /// How long a `once` alert stays active.
    pub once_duration: Duration,
}

pub(super) fn webhook(layers: &Layers) -> Result<Option<EndpointSettings>> {
    let Some(url) = layers.get("webhook.url", Endpoint::parse_url)? else {
        return Ok(None);
    };
    Ok(Some(endpoint(layers, "webhook", url)?))
}

pub(super) fn alertmanager(
    layers: &Layers,
    resend_interval: Duration,
    once_duration: Duration,
) -> Result<Option<AlertmanagerSettings>> {
    let Some(mut url) = layers.get("alertmanager.url", Endpoint::parse_url)? else {
        return Ok(None);
    };
    // The URL may be given with or without the path of the API.
    let base = url.path().trim_end_matches('/').trim_end_matches(Alertmanager::PATH).to_owned();
    url.set_path(&(base + Alertmanager::PATH));
    let endpoint = endpoint(layers, "alertmanager", url)?;
    Ok(Some(AlertmanagerSettings { endpoint, resend_interval, once_duration }))
}

fn endpoint(layers: &Layers, section: &str, url: Url) -> Result<EndpointSettings> {
    let ca_file = layers.path(&format!("{section}.ca_file"))?;
    let tls = tls::config(ca_file.as_deref(), None)?;
    let token = layers.secret(&format!("{section}.token"))?;
    Endpoint::check(&url, token.as_deref())
        .with_context(|| format!("bad settings for `{section}`"))?;
    Ok(EndpointSettings { url, token, tls })
}
