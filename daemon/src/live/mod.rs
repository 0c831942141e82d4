//! `knomes run`: starts the daemon's parts, joins them by bounded queues, and stops them in order.
//!
//! `feed` -> `inbox` -> `pipeline` (journal, then `state`) -> the outbox and its outputs

mod clock;
mod deliveries;
mod desk;
mod feed;
mod forecasts;
mod health;
mod hearing;
mod http;
mod inbox;
pub(crate) mod metrics;
mod pipeline;
mod reloader;
mod state;
mod storage;
mod subscriptions;
mod systemd;
mod writers;

use std::io::Write;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, bail};
use health::{Health, Loaded};
use inbox::{Inbox, Item, Rules};
use knomes_decode::Reader;
use knomes_rules::Source;
use state::State;
use storage::{Recovered, Storage};
use subscriptions::{Subscriptions, Wishes};
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::sync::{oneshot, watch};
use tokio::task::JoinHandle;

use crate::mqtt::Session;
use crate::outputs::{Outbox, Outputs, Printer, Publisher};
use crate::settings::{Flags, Settings};
use crate::{kb, logging};

/// How long each part gets to finish its work when the daemon stops.
const PATIENCE: Duration = Duration::from_secs(2);
/// Without a state folder, a session only has to outlast a broken connection.
const SHORT_SESSION_SECONDS: u32 = 600;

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
        logging::start(settings.log);
        let path = settings
            .rules
            .clone()
            .context("no rules: give --rules, KNOMES_RULES, or `rules` in the settings file")?;
        let watcher = reloader::Watcher::new(path.clone());
        let (sources, alert_topic) = (kb::read(&path)?, settings.alert_topic.clone());
        let printer = Printer(Box::new(|lines| std::io::stdout().write_all(lines.as_bytes())));
        let daemon = Daemon::start(settings, sources.clone(), printer).await?;
        tokio::spawn(systemd::report_readiness(daemon.health.clone()));
        tokio::spawn(systemd::feed_watchdog(daemon.health.clone()));
        let (health, inbox, wishes) =
            (daemon.health.clone(), daemon.inbox.clone(), daemon.wishes.clone());
        let reloader = reloader::Reloader { sources, alert_topic, health, inbox, wishes };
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

/// Rules that the daemon can run.
fn compile(sources: Vec<Source>, alert_topic: &str) -> anyhow::Result<Rules> {
    let rulebook = kb::compile(&sources)?;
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
    Ok(Rules { sources, reader: Reader::new(&rulebook), rulebook })
}

pub(crate) struct Daemon {
    pub address: SocketAddr,
    health: Arc<Health>,
    inbox: Inbox,
    wishes: watch::Sender<Wishes>,
    feed: JoinHandle<()>,
    stop_feed: oneshot::Sender<()>,
    pipeline: JoinHandle<anyhow::Result<()>>,
}

impl Daemon {
    pub(crate) async fn start(
        mut settings: Settings,
        sources: Vec<Source>,
        printer: Printer,
    ) -> anyhow::Result<Daemon> {
        let rules = compile(sources, &settings.alert_topic)?;
        let (rulebook, outbox) =
            (rules.rulebook.clone(), Arc::new(Outbox::new(settings.max_waiting_alerts)));
        let mut state =
            State::new(rules.sources.clone(), rulebook.clone(), settings.engine, outbox.clone())?;
        let recover =
            |path| Storage::recover(path, &mut state, settings.engine, &settings.broker.client_id);
        let (storage, damage) = match settings.state.as_deref().map(recover).transpose()? {
            Some(Recovered { storage, client_id, damage }) => {
                settings.broker.client_id =
                    if settings.names_client_id { settings.broker.client_id } else { client_id };
                (Some(storage), damage)
            }
            None => (None, Vec::new()),
        };

        let health = Arc::new(Health::new(Loaded::now(rulebook.clone(), &rules.sources)));
        let (inbox, intake) = inbox::channel();
        let site = http::Site {
            health: health.clone(),
            metrics: metrics::install()?,
            inbox: inbox.clone(),
            book: state.book.clone(),
            token: settings.token,
            shards: settings.engine.shards,
        };
        let address = site.serve(settings.listen).await?;
        tracing::info!("knomes {} is serving http://{address}", env!("CARGO_PKG_VERSION"));

        let mut outputs = Outputs::default();
        outputs.add(printer)?;
        outputs.add(Publisher::new(&settings.broker, &settings.alert_topic))?;
        settings.webhook.map(|webhook| outputs.add(webhook)).transpose()?;
        settings.alertmanager.map(|alertmanager| outputs.add(alertmanager)).transpose()?;
        outbox.set_outputs(&outputs.names());
        let outputs = outputs.start(&outbox)?;

        let earlier = state.engine.rulebook().program();
        let (wishes, wished) = watch::channel(Wishes::after_reload(earlier, rulebook.program()));
        let doubtful = knomes_decode::subscriptions(earlier.filters());
        let clock = clock::Clock::start(state.time, state.clock_offset());
        let feed = feed::Feed {
            session: Session {
                resume: storage.is_some(),
                expiry_seconds: if storage.is_some() { u32::MAX } else { SHORT_SESSION_SECONDS },
            },
            broker: settings.broker,
            timing: settings.timing,
            alert_prefix: format!("{}/", settings.alert_topic),
            inbox: inbox.clone(),
            clock,
            health: health.clone(),
            subscriptions: Subscriptions::new(
                wishes.borrow().clone(),
                state.subscribed.clone(),
                doubtful,
            ),
            wishes: wished,
            has_begun: state.time.is_some(),
        };
        state
            .go_live(forecasts::Forecasts::new(&settings.target_machines, &settings.target_pes))?;
        let pipeline = pipeline::Pipeline::new(state, storage, clock, health.clone());
        let pipeline =
            tokio::task::spawn_blocking(move || pipeline.run(rules, &damage, &intake, &outputs));
        let (stop_feed, stopped) = oneshot::channel();
        Ok(Daemon {
            address,
            health,
            inbox,
            wishes,
            feed: tokio::spawn(feed.run(stopped)),
            stop_feed,
            pipeline,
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
