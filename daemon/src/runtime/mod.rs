//! `knomes run`: starts the daemon's parts, joins them by bounded queues, and stops them in order.
//!
//! `feed` -> `inbox` -> `pipeline` (journal, then `state`) -> the outbox and its outputs

mod clock;
mod cluster;
mod feed;
mod health;
mod http;
pub(crate) mod metrics;
mod pipeline;
mod reload;
mod rules;
mod systemd;

use std::io::Write;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use health::{Health, Loaded};
use knomes_rules::Source;
use pipeline::event_loop::Pipeline;
use pipeline::folder_journal::{Recovered, Storage};
use pipeline::forecasts::Forecasts;
use pipeline::inbox::{Inbox, Item};
use pipeline::journal::Journal;
use pipeline::state::State;
use reload::reloader::Reply;
use rules::prepared::Rules;
pub(crate) use rules::{answers, load};
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::sync::{mpsc, oneshot};
use tokio::task::{JoinHandle, spawn_blocking};

use crate::settings::{EndpointSettings, Flags, Settings};
use knomes_outputs::{
    Alertmanager, Backpressure, Endpoint, LinePrinter, MqttPublisher, Outbox, Outputs, Webhook,
};

/// How long each part gets to finish its work when the daemon stops.
const PATIENCE: Duration = Duration::from_secs(2);
const WAITING_RELOADS: usize = 16;

/// The names of system alerts.
mod trouble {
    pub(super) const FEED_LOST: &str = "feed_lost";
    pub(super) const JOURNAL_BLOCKED: &str = "journal_blocked";
    pub(super) const SESSION_LOST: &str = "session_lost";
    pub(super) const STATE_CORRUPT: &str = "state_corrupt";
    pub(super) const SUBSCRIPTION_REFUSED: &str = "subscription_refused";
    pub(super) const CLIENT_ID_IN_USE: &str = "client_id_in_use";
}

pub(crate) fn run(flags: &Flags) -> anyhow::Result<()> {
    block_on(async {
        // Before anything slow, since an unhandled SIGHUP would end the process.
        let (hangup, mut stop) = (signal(SignalKind::hangup())?, StopSignals::listen()?);
        // A file size limit is then an error like a full disk, and not the end of the process.
        let _too_large = signal(SignalKind::from_raw(rustix::process::Signal::XFSZ.as_raw()))?;
        let settings = Settings::load(flags, crate::settings::variables())?;
        knomes_logging::start(settings.log, settings.log_format);
        let path = settings
            .rules
            .clone()
            .context("no rules: give --rules, KNOMES_RULES, or `rules` in the settings file")?;
        let watcher = reload::reloader::Watcher::new(path.clone());
        let (sources, alert_topic) = (load::read(&path)?, settings.alert_topic.clone());
        let printer = LinePrinter::new(|lines| std::io::stdout().write_all(lines.as_bytes()));
        let is_in_cluster = settings.cluster.is_some();
        let mut daemon = Daemon::start(settings, sources, printer).await?;
        tokio::spawn(systemd::report_readiness(daemon.health.clone()));
        tokio::spawn(systemd::feed_watchdog(daemon.health.clone()));
        let (health, inbox) = (daemon.health.clone(), daemon.inbox.clone());
        let reloader = reload::reloader::Reloader {
            alert_topic,
            health,
            inbox,
            is_in_cluster,
            requests: daemon.reloads.take(),
        };
        daemon
            .run_until(async {
                tokio::select! {
                    () = stop.wait() => systemd::stopping(),
                    () = reloader.follow(watcher, hangup) => {}
                }
            })
            .await
    })
}

/// Does not wait for background work at the end, such as a reload or a name lookup.
pub(crate) fn block_on(work: impl Future<Output = anyhow::Result<()>>) -> anyhow::Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let outcome = runtime.block_on(work);
    runtime.shutdown_background();
    outcome
}

pub(crate) struct StopSignals([Signal; 2]);

impl StopSignals {
    pub(crate) fn listen() -> std::io::Result<Self> {
        Ok(Self([signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?]))
    }

    pub(crate) async fn wait(&mut self) {
        let [terminate, interrupt] = &mut self.0;
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    }
}

pub(crate) struct Daemon {
    pub address: SocketAddr,
    health: Arc<Health>,
    inbox: Inbox,
    /// Those who wait for a reload.
    reloads: Option<mpsc::Receiver<Reply>>,
    feed: JoinHandle<()>,
    stop_feed: oneshot::Sender<()>,
    pipeline: JoinHandle<anyhow::Result<()>>,
}

/// The state of a daemon that runs by itself, as it was left.
fn recover(
    settings: &mut Settings,
    rules: &Rules,
    outbox: &Arc<Outbox>,
) -> anyhow::Result<(State, Journal, Vec<String>)> {
    let (sources, rulebook) = (rules.sources.clone(), rules.rulebook.clone());
    let mut state = State::new(sources, rulebook, Some(settings.engine), outbox.clone())?;
    let Some(path) = &settings.state else { return Ok((state, Journal::None, Vec::new())) };
    let Recovered { storage, client_id, damage } =
        Storage::recover(path, &mut state, settings.engine, &settings.broker.client_id)?;
    if !settings.names_client_id {
        settings.broker.client_id = client_id;
    }
    Ok((state, Journal::Folder(Box::new(storage)), damage))
}

fn outputs(settings: &mut Settings, printer: LinePrinter) -> anyhow::Result<Outputs> {
    let mut outputs = Outputs::default();
    outputs.add(printer)?;
    outputs.add(MqttPublisher::new(&settings.broker, &settings.alert_topic))?;
    if let Some(EndpointSettings { url, token, tls }) = settings.webhook.take() {
        outputs.add(Webhook(Endpoint::new(url, token, tls)?))?;
    }
    if let Some(alertmanager) = settings.alertmanager.take() {
        let EndpointSettings { url, token, tls } = alertmanager.endpoint;
        outputs.add(Alertmanager::new(
            Endpoint::new(url, token, tls)?,
            alertmanager.resend_interval,
            alertmanager.once_duration,
        ))?;
    }
    Ok(outputs)
}

impl Daemon {
    pub(crate) async fn start(
        mut settings: Settings,
        sources: Vec<Source>,
        printer: LinePrinter,
    ) -> anyhow::Result<Daemon> {
        let rules = Rules::compile(sources, &settings.alert_topic, None)?;
        let backpressure = match settings.cluster {
            Some(_) => Backpressure::ByCaller,
            None => Backpressure::OnEnqueue,
        };
        let outbox = Arc::new(Outbox::new(settings.max_waiting_alerts, backpressure));
        let alone = settings
            .cluster
            .is_none()
            .then(|| recover(&mut settings, &rules, &outbox))
            .transpose()?;
        let health = Arc::new(Health::new(Loaded::now(rules.rulebook.clone(), &rules.sources)));
        let ((inbox, intake), (reload, reloads)) =
            (pipeline::inbox::channel(), mpsc::channel(WAITING_RELOADS));
        let (connection, surveyor) = cluster::surveyor();
        let book = alone.as_ref().map(|(state, ..)| state.book.clone()).unwrap_or_default();
        let site = http::Site {
            health: health.clone(),
            metrics: metrics::install()?,
            inbox: inbox.clone(),
            book: book.clone(),
            reload,
            cluster: alone.is_none().then_some(surveyor),
            token: settings.token.take(),
            shards: settings.engine.shards,
        };
        let address = site.serve(settings.listen).await?;
        tracing::info!("knomes {} is serving http://{address}", env!("CARGO_PKG_VERSION"));

        let outputs = outputs(&mut settings, printer)?;
        let output_names = outputs.names();
        outbox.set_outputs(&output_names);
        if alone.is_none() {
            health.mandate.revoke();
        }
        let outputs = outputs.start(&outbox, &health.mandate)?;
        let (stop_feed, stopped) = oneshot::channel();
        let (launcher, feed) =
            feed::supervisor::Launcher::start(&settings, inbox.clone(), health.clone(), stopped);
        let pipeline = match (alone, settings.cluster) {
            (Some((mut state, journal, damage)), _) => {
                let (clock, feed) = launcher.launch(&state, Some(&rules));
                state.go_live(Forecasts::new(&settings.target_machines, &settings.target_pes))?;
                let pipeline = Pipeline::new(state, journal, clock, health.clone());
                spawn_blocking(move || {
                    (pipeline.run(Some(rules), &damage, &intake, &outputs), feed).0
                })
            }
            (None, cluster) => {
                let node = cluster::Node {
                    settings: cluster.context("there is no cluster")?,
                    connection,
                    max_instances: settings.engine.max_instances,
                    alert_topic: settings.alert_topic,
                    health: health.clone(),
                    inbox: inbox.clone(),
                    intake,
                    book,
                    outbox,
                    output_names,
                    outputs,
                    launcher,
                };
                spawn_blocking(move || node.run(rules.sources))
            }
        };
        Ok(Daemon { address, health, inbox, reloads: Some(reloads), feed, stop_feed, pipeline })
    }

    pub(crate) fn subscribed(&self) -> impl Future<Output = ()> + use<> {
        let health = self.health.clone();
        async move { health.subscribed().await }
    }

    /// Then takes no more messages, deals with those it has, and sends their alerts.
    pub(crate) async fn run_until(mut self, end: impl Future<Output = ()>) -> anyhow::Result<()> {
        // With nobody to take them, requests for a reload are refused.
        self.reloads = None;
        tokio::select! { () = end => tracing::info!("stopping"),
            failed = &mut self.pipeline => return failed?,
        }
        self.health.note_stopping();

        drop(self.stop_feed);
        if tokio::time::timeout(PATIENCE, &mut self.feed).await.is_err() {
            self.feed.abort();
        }
        let finish = async {
            self.inbox.send(Item::Stop).await;
            self.pipeline.await
        };
        tokio::time::timeout(PATIENCE * 10, finish)
            .await
            .context("stopped with messages that the rules had not finished with")??
    }
}
