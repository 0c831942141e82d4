//! The daemon's wiring: starts its threads, connects them, and shuts them down gracefully.
//!
//! ```text
//! feed, reloader, HTTP -> inbox -> pipeline -> outbox -> outputs
//! ```

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use knomes_outputs::{
    Alertmanager, Backpressure, Endpoint, LinePrinter, MqttPublisher, Outbox, Outputs, Webhook,
};
use knomes_rules::Source;
use tokio::sync::mpsc;
use tokio::task::{JoinHandle, spawn_blocking};

use super::clock::Clock;
use super::cluster::{ClusterNode, PartitionClient};
use super::control::{ControlBus, SHUTDOWN_TIMEOUT};
use super::feed::{FeedSupervisor, FeedThread};
use super::health::{Health, RunningRules};
use super::http::{self, AppState};
use super::metrics;
use super::pipeline::{
    DaemonState, EngineMode, FolderJournal, Forecasts, Inbox, NoJournal, Pipeline, PipelineCommand,
    RecoveredFolder, SharedAlarms, Startup,
};
use super::reload::Reloader;
use super::rules::{PreparedRules, RulebookCache};
use crate::settings::{self, EndpointSettings, Settings};

const MAX_WAITING_RELOADS: usize = 16;
/// At a stop, the pipeline gets this long for the rest of the inbox and for the outputs.
const PIPELINE_SHUTDOWN_TIMEOUT: Duration = SHUTDOWN_TIMEOUT.saturating_mul(10);

/// A running daemon.
pub(crate) struct Daemon {
    /// The address that HTTP is served on.
    pub address: SocketAddr,
    health: Arc<Health>,
    control: Arc<ControlBus>,
    inbox: Inbox,
    feed: FeedThread,
    pipeline: JoinHandle<Result<()>>,
}

/// Whether the daemon runs alone or in a cluster, with what it needs for that.
enum Deployment {
    Single(Box<SingleDaemon>),
    Cluster(Box<settings::Cluster>),
}

/// The state of a daemon that runs alone, after recovery.
struct SingleDaemon {
    state: DaemonState,
    /// `None` if there is no state folder.
    journal: Option<FolderJournal>,
    damage: Vec<String>,
}

impl Daemon {
    /// Starts a daemon whose rules never change. It refuses requests for a reload.
    pub(crate) async fn start(
        settings: Settings,
        sources: Vec<Source>,
        printer: LinePrinter,
    ) -> Result<Daemon> {
        let (daemon, _reloader) = Daemon::start_reloadable(settings, sources, printer).await?;
        Ok(daemon)
    }

    /// Starts a daemon, and returns it with its reloader, which the caller has to run.
    pub(super) async fn start_reloadable(
        mut settings: Settings,
        sources: Vec<Source>,
        printer: LinePrinter,
    ) -> Result<(Daemon, Reloader)> {
        let rules = PreparedRules::compile(sources, &settings.alert_topic, None)?;
        let is_in_cluster = settings.cluster.is_some();
        // A leader must not block in the outbox, because it has to keep renewing its lease.
        let backpressure =
            if is_in_cluster { Backpressure::ByCaller } else { Backpressure::OnEnqueue };
        let outbox = Arc::new(Outbox::new(settings.max_waiting_alerts, backpressure));
        let deployment = match settings.cluster.clone() {
            Some(cluster) => Deployment::Cluster(Box::new(cluster)),
            None => Deployment::Single(Box::new(recover(&mut settings, &rules, &outbox)?)),
        };
        let alarms = match &deployment {
            Deployment::Single(single) => single.state.alarms.clone(),
            Deployment::Cluster(_) => SharedAlarms::default(),
        };

        let running_rules = RunningRules::new(rules.rulebook.clone(), &rules.sources);
        let health = Arc::new(Health::new(running_rules));
        let control = Arc::new(ControlBus::default());
        let (inbox, inbox_receiver) = Inbox::channel();
        let (reload_requests, requested_reloads) = mpsc::channel(MAX_WAITING_RELOADS);
        let reloader = Reloader {
            alert_topic: settings.alert_topic.clone(),
            health: health.clone(),
            inbox: inbox.clone(),
            knows_latest_rules: !is_in_cluster,
            requests: requested_reloads,
        };

        let partition_client = PartitionClient::default();
        let app = AppState {
            health: health.clone(),
            metrics: metrics::install()?,
            inbox: inbox.clone(),
            alarms: alarms.clone(),
            reload_requests,
            partitions: if is_in_cluster { Some(partition_client.clone()) } else { None },
            token: settings.token.take(),
            shards: settings.engine.shards,
        };
        let address = http::serve(app, settings.listen).await?;
        tracing::info!("knomes {} is serving http://{address}", env!("CARGO_PKG_VERSION"));

        let outputs = configure_outputs(&mut settings, printer)?;
        let output_names = outputs.names();
        outbox.set_outputs(&output_names);
        if is_in_cluster {
            // A node sends nothing until it has become the leader.
            control.lease.revoke();
        }
        let output_threads = outputs.start(&outbox, &control.lease)?;
        let (supervisor, feed) =
            FeedSupervisor::spawn(&settings, inbox.clone(), health.clone(), control.clone())?;

        let pipeline = match deployment {
            Deployment::Single(single) => {
                let SingleDaemon { mut state, journal, damage } = *single;
                let clock = Clock::start(state.time, state.clock_offset_micros());
                state.go_live(Forecasts::new(&settings.target_machines, &settings.target_pes))?;
                let feed_guard = supervisor.start_feed(&state, Some(&rules), clock);
                let startup = Startup { rules: Some(rules), damage };
                let health = health.clone();
                let control = control.clone();
                spawn_blocking(move || {
                    let _feed_guard = feed_guard;
                    match journal {
                        Some(journal) => {
                            let pipeline = Pipeline::new(state, journal, clock, health, control);
                            pipeline.run(startup, &inbox_receiver, &output_threads)
                        }
                        None => {
                            let pipeline = Pipeline::new(state, NoJournal, clock, health, control);
                            pipeline.run(startup, &inbox_receiver, &output_threads)
                        }
                    }
                })
            }
            Deployment::Cluster(cluster) => {
                let node = ClusterNode {
                    settings: *cluster,
                    local_rules: rules.sources,
                    max_instances: settings.engine.max_instances,
                    alert_topic: settings.alert_topic,
                    health: health.clone(),
                    control: control.clone(),
                    inbox: inbox.clone(),
                    inbox_receiver,
                    alarms,
                    outbox,
                    output_names,
                    output_threads,
                    feed_supervisor: supervisor,
                    partition_client,
                };
                spawn_blocking(move || super::cluster::run(&node))
            }
        };
        Ok((Daemon { address, health, control, inbox, feed, pipeline }, reloader))
    }

    pub(super) fn health(&self) -> Arc<Health> {
        self.health.clone()
    }

    /// Completes when the broker has granted all subscriptions.
    pub(crate) fn subscribed(&self) -> impl Future<Output = ()> + use<> {
        let health = self.health();
        async move { health.wait_until_subscribed().await }
    }

    /// Runs until `end`. Then it stops the feed, handles the messages that it already has, and
    /// sends their alerts.
    pub(crate) async fn run_until(mut self, end: impl Future<Output = ()>) -> Result<()> {
        tokio::select! {
            () = end => tracing::info!("stopping"),
            failed = &mut self.pipeline => return failed?,
        }
        self.control.begin_shutdown();
        self.feed.stop().await;
        let stop_pipeline = async {
            self.inbox.send(PipelineCommand::Stop).await;
            self.pipeline.await
        };
        tokio::time::timeout(PIPELINE_SHUTDOWN_TIMEOUT, stop_pipeline)
            .await
            .context("stopped with messages that the rules had not finished with")??
    }
}

/// Rebuilds the state from the state folder, if there is one, and takes the client id from it.
fn recover(
    settings: &mut Settings,
    rules: &PreparedRules,
    outbox: &Arc<Outbox>,
) -> Result<SingleDaemon> {
    let mut state = DaemonState::new(
        rules.sources.clone(),
        rules.rulebook.clone(),
        RulebookCache::default(),
        EngineMode::Local(settings.engine),
        outbox.clone(),
    )?;
    let Some(path) = &settings.state else {
        return Ok(SingleDaemon { state, journal: None, damage: Vec::new() });
    };
    let RecoveredFolder { journal, client_id, damage } =
        FolderJournal::recover(path, &mut state, &settings.broker.client_id)?;
    if !settings.has_explicit_client_id {
        settings.broker.client_id = client_id;
    }
    Ok(SingleDaemon { state, journal: Some(journal), damage })
}

fn configure_outputs(settings: &mut Settings, printer: LinePrinter) -> Result<Outputs> {
    let endpoint = |EndpointSettings { url, token, tls }| Endpoint::new(url, token, tls);
    let mut outputs = Outputs::default();
    outputs.add(printer);
    outputs.add(MqttPublisher::new(&settings.broker, &settings.alert_topic));
    if let Some(webhook) = settings.webhook.take() {
        outputs.add(Webhook(endpoint(webhook)?));
    }
    if let Some(alertmanager) = settings.alertmanager.take() {
        outputs.add(Alertmanager::new(
            endpoint(alertmanager.endpoint)?,
            alertmanager.resend_interval,
            alertmanager.once_duration,
        ));
    }
    Ok(outputs)
}
