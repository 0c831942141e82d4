//! Connects to NATS, and opens or creates the cluster's streams and its bucket of snapshots.

use std::time::Duration;

use anyhow::{Context, Result, bail};
use async_nats::jetstream::object_store::{self, ObjectStore};
use async_nats::jetstream::{self, stream};
use async_nats::{Client, ConnectErrorKind, ConnectOptions};
use knomes_logging::Throttle;
use knomes_store::FORMAT_VERSION;
use knomes_store::cluster::NodeId;

use super::log::{RETRY_INTERVAL, StreamLog};
use super::snapshots::SnapshotStore;
use super::upgrade::{self, EarlierNodesRunning};
use crate::settings::{Cluster, Login};

/// This is short, because a request with no answer is probably lost and has to be sent again.
const REQUEST_TIMEOUT: Duration = Duration::from_secs(2);
const STARTUP_RETRY_INTERVAL: Duration = Duration::from_secs(1);
/// The delay before a reconnect grows with each attempt, up to this many retry intervals.
const MAX_RECONNECT_DELAY_INTERVALS: usize = 5;
const MAX_BUFFERED_MESSAGES_PER_SUBSCRIPTION: usize = 1024;
/// The last token of the subject of heartbeats.
pub(super) const HEARTBEAT_SUBJECT: &str = "nodes";

/// This node's handle to all that the cluster keeps in NATS.
#[derive(Clone)]
pub(super) struct Nats {
    pub client: Client,
    /// This node's id, which is random and lasts as long as the process.
    pub node: NodeId,
    /// The number of partitions.
    pub partitions: usize,
    subject_prefix: String,
    /// The leader's commits.
    pub input: StreamLog,
    /// The partitions' reports on those commits.
    pub findings: StreamLog,
    pub snapshots: SnapshotStore,
}

/// The cluster in NATS has a newer format or another number of partitions. No retry can mend that.
#[derive(Debug)]
struct LayoutMismatch {
    cluster: String,
    found: String,
    expected: String,
}

impl std::fmt::Display for LayoutMismatch {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let LayoutMismatch { cluster, found, expected } = self;
        write!(f, "the cluster `{cluster}` has {found}, and this node {expected}")
    }
}

impl std::error::Error for LayoutMismatch {}

impl Nats {
    /// Waits for the servers without a limit. It fails if the login or the layout is wrong.
    pub(super) async fn open(settings: &Cluster) -> Result<Nats> {
        let client = connect(settings).await?;
        let mut warnings = Throttle::default();
        loop {
            match Nats::try_open(&client, settings).await {
                Ok(nats) => return Ok(nats),
                Err(error) if error.is::<LayoutMismatch>() => return Err(error),
                Err(error) if error.is::<EarlierNodesRunning>() => {
                    warnings.warn(format_args!("{error}"));
                }
                Err(error) => warnings.warn(format_args!(
                    "waiting for JetStream with {} replicas: {error:#}",
                    settings.replicas
                )),
            }
            tokio::time::sleep(STARTUP_RETRY_INTERVAL).await;
        }
    }

    async fn try_open(client: &Client, settings: &Cluster) -> Result<Nats> {
        let mut context = jetstream::new(client.clone());
        context.set_timeout(REQUEST_TIMEOUT);
        let node = fastrand::u64(1..);
        let subject_prefix = format!("knomes.{}", settings.name);
        let open_log = async |kind: &str| {
            let subject = format!("{subject_prefix}.{kind}");
            let stream = open_stream(&context, settings, kind, &subject).await?;
            let client = client.clone();
            let context = context.clone();
            anyhow::Ok(StreamLog { client, context, stream, subject, author: node })
        };
        let input = open_log("input").await?;
        let findings = open_log("findings").await?;
        let heartbeats = format!("{subject_prefix}.{HEARTBEAT_SUBJECT}");
        let layout = describe_layout(FORMAT_VERSION, settings);
        upgrade::mark_streams(&[&input, &findings], &layout, heartbeats).await?;
        let bucket = open_bucket(&context, settings).await?;
        Ok(Nats {
            client: client.clone(),
            node,
            partitions: settings.partitions,
            subject_prefix,
            input,
            findings,
            snapshots: SnapshotStore::new(bucket),
        })
    }

    /// The cluster's subject with this last token.
    pub(super) fn subject(&self, last_token: &str) -> String {
        format!("{}.{last_token}", self.subject_prefix)
    }
}

fn describe_layout(format_version: u32, settings: &Cluster) -> String {
    format!("format {format_version} with {} partitions", settings.partitions)
}

/// A stream's description records the layout, so that a node which cannot use it does not join.
async fn open_stream(
    context: &jetstream::Context,
    settings: &Cluster,
    kind: &str,
    subject: &str,
) -> Result<stream::Stream> {
    let Cluster { name, replicas, .. } = settings;
    let layout = describe_layout(FORMAT_VERSION, settings);
    let config = stream::Config {
        name: format!("knomes-{name}-{kind}"),
        description: Some(layout.clone()),
        subjects: vec![subject.to_owned()],
        num_replicas: *replicas,
        ..Default::default()
    };
    let stream = context.get_or_create_stream(config).await?;
    if let Some(found) = &stream.cached_info().config.description
        && !(1..=FORMAT_VERSION).any(|version| *found == describe_layout(version, settings))
    {
        bail!(LayoutMismatch { cluster: name.clone(), found: found.clone(), expected: layout });
    }
    Ok(stream)
}

async fn open_bucket(context: &jetstream::Context, settings: &Cluster) -> Result<ObjectStore> {
    let bucket = format!("knomes-{}-snapshots", settings.name);
    if let Ok(existing) = context.get_object_store(&bucket).await {
        return Ok(existing);
    }
    let config =
        object_store::Config { bucket, num_replicas: settings.replicas, ..Default::default() };
    Ok(context.create_object_store(config).await?)
}

async fn connect(settings: &Cluster) -> Result<Client> {
    let mut warnings = Throttle::default();
    loop {
        let error = match connect_options(settings)?.connect(&settings.servers).await {
            Ok(client) => return Ok(client),
            Err(error) => error,
        };
        let is_login_refused = matches!(
            error.kind(),
            ConnectErrorKind::Authentication | ConnectErrorKind::AuthorizationViolation
        );
        if is_login_refused {
            bail!("NATS refused the login: {error}");
        }
        warnings.warn(format_args!("cannot connect to NATS, and will try again: {error}"));
        tokio::time::sleep(STARTUP_RETRY_INTERVAL).await;
    }
}

fn connect_options(settings: &Cluster) -> Result<ConnectOptions> {
    let reconnect_delay =
        |attempts: usize| RETRY_INTERVAL * attempts.min(MAX_RECONNECT_DELAY_INTERVALS) as u32;
    let mut options = ConnectOptions::new()
        .name("knomes")
        .ping_interval(REQUEST_TIMEOUT)
        .connection_timeout(REQUEST_TIMEOUT)
        .request_timeout(Some(REQUEST_TIMEOUT))
        .reconnect_delay_callback(reconnect_delay)
        .subscription_capacity(MAX_BUFFERED_MESSAGES_PER_SUBSCRIPTION);
    if let Some(tls) = &settings.tls {
        options = options.require_tls(true).tls_client_config((**tls).clone());
    }
    Ok(match &settings.login {
        Login::None => options,
        Login::Password(user, password) => {
            options.user_and_password(user.clone(), password.clone())
        }
        Login::Token(token) => options.token(token.clone()),
        Login::Credentials(text) => {
            options.credentials(text).context("cannot use the NATS credentials")?
        }
    })
}
