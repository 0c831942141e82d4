//! The connection to NATS, and what the cluster keeps there.

use std::time::Duration;

use anyhow::{Context, Result, bail};
use async_nats::jetstream::stream::{Config, Stream};
use async_nats::jetstream::{self, object_store};
use async_nats::{Client, ConnectErrorKind, ConnectOptions};
use knomes_store::FORMAT_VERSION;
use knomes_store::cluster::NodeId;

use super::log::Log;
use super::snapshots::Shelf;
use crate::settings::{Cluster, Login};
use knomes_logging::Throttle;

/// A request that gets no answer is most likely lost, and is better sent again than waited for.
pub(super) const REQUEST_TIMEOUT: Duration = Duration::from_secs(2);
pub(super) const RETRY_PAUSE: Duration = Duration::from_millis(200);

#[derive(Clone)]
pub(super) struct Nats {
    pub client: Client,
    pub node: NodeId,
    pub partitions: usize,
    prefix: String,
    pub input: Log,
    pub findings: Log,
    pub shelf: Shelf,
}

impl Nats {
    /// Waits for the servers, unless they turn us down.
    pub(super) async fn open(settings: &Cluster) -> Result<Nats> {
        let (client, mut warnings) = (connect(settings).await?, Throttle::default());
        loop {
            match Nats::prepare(&client, settings).await {
                Ok(prepared) => return prepared,
                Err(error) => warnings.warn(format_args!(
                    "waiting for JetStream with {} replicas: {error:#}",
                    settings.replicas
                )),
            }
            tokio::time::sleep(5 * RETRY_PAUSE).await;
        }
    }

    /// The outer error may pass, and the inner one will not.
    async fn prepare(client: &Client, settings: &Cluster) -> Result<Result<Nats>> {
        let Cluster { name, partitions, replicas, .. } = settings;
        let (mut context, node) = (jetstream::new(client.clone()), fastrand::u64(1..));
        let (prefix, layout) = (
            format!("knomes.{name}"),
            format!("format {FORMAT_VERSION} with {partitions} partitions"),
        );
        context.set_timeout(REQUEST_TIMEOUT);
        let mut streams: Vec<(Stream, String)> = Vec::new();
        for kind in ["input", "findings"] {
            let subject = format!("{prefix}.{kind}");
            let config = Config {
                name: format!("knomes-{name}-{kind}"),
                description: Some(layout.clone()),
                subjects: vec![subject.clone()],
                num_replicas: *replicas,
                ..Config::default()
            };
            let stream = context.get_or_create_stream(config).await?;
            if let Some(found) =
                stream.cached_info().config.description.as_ref().filter(|it| **it != layout)
            {
                return Ok(Err(anyhow::anyhow!(
                    "the cluster `{name}` has {found}, and this node {layout}"
                )));
            }
            streams.push((stream, subject));
        }
        let bucket = format!("knomes-{name}-snapshots");
        let objects = match context.get_object_store(&bucket).await {
            Ok(objects) => objects,
            Err(_) => {
                context
                    .create_object_store(object_store::Config {
                        bucket,
                        num_replicas: *replicas,
                        ..Default::default()
                    })
                    .await?
            }
        };
        let log = |(stream, subject): &(Stream, String)| {
            Log::new(client.clone(), context.clone(), stream.clone(), subject.clone(), node)
        };
        let (input, findings) = (log(&streams[0]), log(&streams[1]));
        Ok(Ok(Nats {
            client: client.clone(),
            node,
            partitions: *partitions,
            prefix,
            input,
            findings,
            shelf: Shelf::new(objects),
        }))
    }

    pub(super) fn subject(&self, last: &str) -> String {
        format!("{}.{last}", self.prefix)
    }
}

async fn connect(settings: &Cluster) -> Result<Client> {
    let mut warnings = Throttle::default();
    loop {
        let mut options = ConnectOptions::new()
            .name("knomes")
            .ping_interval(REQUEST_TIMEOUT)
            .connection_timeout(REQUEST_TIMEOUT)
            .request_timeout(Some(REQUEST_TIMEOUT))
            .reconnect_delay_callback(|attempts| RETRY_PAUSE * attempts.min(5) as u32)
            .subscription_capacity(1024);
        if let Some(tls) = &settings.tls {
            options = options.require_tls(true).tls_client_config((**tls).clone());
        }
        options = match &settings.login {
            Login::None => options,
            Login::Password(user, password) => {
                options.user_and_password(user.clone(), password.clone())
            }
            Login::Token(token) => options.token(token.clone()),
            Login::Credentials(text) => {
                options.credentials(text).context("cannot use the NATS credentials")?
            }
        };
        let error = match options.connect(&settings.servers).await {
            Ok(client) => return Ok(client),
            Err(error) => error,
        };
        match error.kind() {
            ConnectErrorKind::Authentication | ConnectErrorKind::AuthorizationViolation => {
                bail!("NATS refused the login: {error}")
            }
            _ => warnings.warn(format_args!("cannot connect to NATS, and will try again: {error}")),
        }
        tokio::time::sleep(5 * RETRY_PAUSE).await;
    }
}
