//! The settings of the broker connection: `broker`, and those under `mqtt`.

use std::ops::RangeInclusive;
use std::time::Duration;

use anyhow::{Result, bail};
use knomes_mqtt::{Broker, Credentials, ProtocolVersion};
use knomes_text::parse_integer;

use super::layers::Layers;
use super::{parse, tls};

/// MQTT sends the keep-alive interval, and the length of a password, in 16 bits.
const MAX_MQTT_NUMBER: usize = u16::MAX as usize;
const KEEP_ALIVE_RANGE_SECONDS: RangeInclusive<usize> = 5..=MAX_MQTT_NUMBER;
/// No MQTT packet is larger.
const MAX_PAYLOAD_BYTES: usize = 256 << 20;

/// When timers pause and resume around an outage of the broker.
#[derive(Clone, Copy)]
pub(crate) struct Timing {
    /// How long the broker may leave pings unanswered before timers pause.
    pub max_silence: Duration,
    /// How long timers stay paused after an outage, while devices connect again.
    pub grace: Duration,
}

pub(super) fn timing(layers: &Layers) -> Result<Timing> {
    Ok(Timing {
        max_silence: layers.require("mqtt.max_silence_seconds", parse::positive_seconds)?,
        grace: layers
            .require("mqtt.grace_seconds", |text| parse::seconds(text, 0..=parse::MAX_SECONDS))?,
    })
}

pub(super) fn client_id(layers: &Layers) -> Result<Option<String>> {
    layers.get("mqtt.client_id", parse::mqtt_text)
}

/// The broker's address, and everything else that is needed to connect to it.
pub(super) fn read(layers: &Layers) -> Result<Broker> {
    let mut broker = layers.require("broker", Broker::parse)?;
    broker.protocol = layers.require("mqtt.protocol", ProtocolVersion::parse)?;
    broker.keep_alive = layers.require("mqtt.keep_alive_seconds", |text| {
        parse::seconds(text, KEEP_ALIVE_RANGE_SECONDS)
    })?;
    broker.max_payload_bytes = layers
        .require("limits.payload_bytes", |text| parse_integer(text, 1..=MAX_PAYLOAD_BYTES))?;
    if let Some(client_id) = client_id(layers)? {
        broker.client_id = client_id;
    }
    broker.credentials = credentials(layers, broker.credentials.take())?;

    let ca_file = layers.path("mqtt.ca_file")?;
    let identity = tls::identity(layers, "mqtt")?;
    if broker.wants_tls {
        broker.tls = Some(tls::config(ca_file.as_deref(), identity.as_ref())?);
    } else if ca_file.is_some() || identity.is_some() {
        bail!("certificates are set, but {broker} does not use TLS; write mqtts:// or wss://");
    }
    Ok(broker)
}

/// `mqtt.username` and `mqtt.password` each override their part of the login in the URL.
fn credentials(layers: &Layers, in_url: Option<Credentials>) -> Result<Option<Credentials>> {
    let mut password = layers.secret("mqtt.password")?;
    let mut username = layers.get("mqtt.username", parse::mqtt_text)?;
    if let Some(in_url) = in_url {
        username.get_or_insert(in_url.username);
        password.get_or_insert(in_url.password);
    }
    if username.is_none() && password.is_some() {
        bail!("`mqtt.password` is set, and `mqtt.username` is not");
    }
    let password = password.unwrap_or_default();
    if password.len() > MAX_MQTT_NUMBER {
        bail!("the password is longer than MQTT allows");
    }
    Ok(username.map(|username| Credentials { username, password }))
}
