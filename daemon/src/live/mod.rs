//! `knomes run`: starts the daemon's parts, joins them by bounded queues, and stops them in order.
//!
//! `feed` -> `inbox` -> `pipeline` -> `outputs` -> standard output and `publisher`

mod clock;
mod feed;
mod health;
mod http;
mod inbox;
mod metrics;
mod outputs;
mod pipeline;
mod publisher;
mod queries;
mod reloader;
mod systemd;

use std::io::Write;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, bail};
use health::Health;
use knomes_engine::{Alert, Engine, Rulebook};
use knomes_rules::Source;
pub(crate) use outputs::Printer;
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::sync::{oneshot, watch};
use tokio::task::JoinHandle;

use crate::settings::{Flags, Settings};
use crate::{kb, logging};

/// How long each part gets to finish its work when the daemon stops.
const PATIENCE: Duration = Duration::from_secs(2);

pub(crate) fn run(flags: &Flags) -> anyhow::Result<()> {
    block_on(async {
        // Before anything slow, since an unhandled SIGHUP would end the process.
        let (hangup, mut stop) = (signal(SignalKind::hangup())?, StopSignals::listen()?);
        let lossy = |text: std::ffi::OsString| text.to_string_lossy().into_owned();
        let settings = Settings::load(
            flags,
            std::env::vars_os().map(|(name, value)| (lossy(name), lossy(value))),
        )?;
        logging::start(settings.log);
        let path = settings
            .rules
            .clone()
            .context("no rules: give --rules, KNOMES_RULES, or `rules` in the settings file")?;
        let stamp = reloader::stamp(&path);
        let sources = kb::read(&path)?;
        let print_json = |_: &Alert, json: &str| writeln!(std::io::stdout(), "{json}");
        let alert_topic = settings.alert_topic.clone();
        let daemon = Daemon::start(settings, &sources, Box::new(print_json)).await?;
        tokio::spawn(systemd::report_readiness(daemon.health.clone()));
        tokio::spawn(systemd::feed_watchdog(daemon.health.clone()));
        let reloader = reloader::Reloader {
            path,
            sources,
            alert_topic,
            rulebook: daemon.rulebook.clone(),
            inbox: daemon.inbox.clone(),
            wishes: daemon.wishes.clone(),
        };
        daemon
            .run_until(async {
                tokio::select! {
                    () = stop.wait() => systemd::stopping(),
                    () = reloader.watch(stamp, hangup) => {}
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

/// Rules that the daemon can run.
fn compile(sources: &[Source], alert_topic: &str) -> anyhow::Result<Arc<Rulebook>> {
    let rulebook = kb::compile(sources)?;
    if rulebook.program().filters().next().is_none() {
        bail!("the rules listen to no topic");
    }
    let prefix = format!("{alert_topic}/");
    if let Some(deaf) =
        rulebook.program().filters().find(|filter| filter.to_string().starts_with(&prefix))
    {
        bail!(
            "the rules listen to {deaf}, but messages under `alerts.topic` ({alert_topic}) are ignored"
        );
    }
    Ok(rulebook)
}

pub(crate) struct Daemon {
    pub address: SocketAddr,
    health: Arc<Health>,
    rulebook: Arc<Rulebook>,
    inbox: inbox::Inbox,
    wishes: watch::Sender<feed::Wishes>,
    feed: JoinHandle<()>,
    stop_feed: oneshot::Sender<()>,
    pipeline: JoinHandle<anyhow::Result<()>>,
    publisher: JoinHandle<()>,
}

impl Daemon {
    pub(crate) async fn start(
        settings: Settings,
        sources: &[Source],
        printer: Printer,
    ) -> anyhow::Result<Daemon> {
        let rulebook = compile(sources, &settings.alert_topic)?;
        let health = Arc::new(Health::new());
        let (inbox, intake) = inbox::channel();
        let queries = queries::Queries::new(
            inbox.clone(),
            settings.engine.shards,
            settings.listen.ip().is_loopback(),
        );
        let address =
            http::serve(settings.listen, metrics::install()?, health.clone(), queries).await?;
        tracing::info!("knomes {} is serving http://{address}", env!("CARGO_PKG_VERSION"));

        let (outbox, publisher) = publisher::start(&settings.broker);
        let outputs = outputs::Outputs::new(printer, outbox, settings.alert_topic.clone());
        let clock = clock::Clock::start();
        let pipeline = pipeline::Pipeline::new(
            Engine::new(rulebook.clone(), settings.engine)?,
            outputs,
            clock,
            health.clone(),
        );
        let pipeline = tokio::task::spawn_blocking(move || pipeline.run(&intake));

        let (wishes, wished) = watch::channel(feed::Wishes::of(rulebook.program()));
        let (stop_feed, stopped) = oneshot::channel();
        let feed = feed::Feed::new(&settings, inbox.clone(), clock, health.clone());
        let feed = tokio::spawn(feed.run(settings.broker, wished, stopped));
        Ok(Daemon {
            address,
            health,
            rulebook,
            inbox,
            wishes,
            feed,
            stop_feed,
            pipeline,
            publisher,
        })
    }

    pub(crate) fn subscribed(&self) -> impl Future<Output = ()> + use<> {
        let health = self.health.clone();
        async move { health.subscribed().await }
    }

    /// Then takes no more messages, deals with those it has, and sends their alerts.
    pub(crate) async fn run_until(mut self, end: impl Future<Output = ()>) -> anyhow::Result<()> {
        tokio::select! {
            () = end => tracing::info!("stopping"),
            failed = &mut self.pipeline => return failed?,
        }
        drop(self.stop_feed);
        if tokio::time::timeout(PATIENCE, &mut self.feed).await.is_err() {
            self.feed.abort();
        }
        let finish = async {
            self.inbox.send(inbox::Item::Stop).await;
            self.pipeline.await
        };
        let finished = tokio::time::timeout(PATIENCE * 5, finish).await;
        finished
            .context("stopped with messages still unread; is standard output blocked?")???;
        if tokio::time::timeout(PATIENCE, self.publisher).await.is_err() {
            tracing::warn!("stopped with alerts that the broker has not taken");
        }
        Ok(())
    }
}
