//! Several daemons as one, over NATS JetStream. `docs/cluster.md` has the promises.
//!
//! ```text
//! broker -> the bridge -> input log -> every `worker` -> findings log -> every replica
//! ```
//!
//! A replica is the `State` of a single daemon, whose engine only merges. The bridge is the node
//! whose replica runs the pipeline, with a `Scribe` for its journal. The others follow the log.

mod errands;
mod log;
mod members;
mod nats;
mod scribe;
mod shelf;
mod surveys;
mod worker;

use std::collections::BTreeSet;
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use errands::Errands;
use knomes_engine::{Question, Survey};
use knomes_rules::Source;
use knomes_store::cluster::SavedReplica;
use log::Overtaken;
use members::{EXPIRY, Holdings, View};
use nats::{Nats, RETRY_PAUSE};
pub(super) use scribe::Scribe;
use shelf::Slot;
use tokio::runtime::Handle;
use tokio::sync::watch;
use worker::Worker;

use super::desk::SharedBook;
use super::forecasts::Forecasts;
use super::health::{FeedState, Health, version_of};
use super::inbox::{Inbox, Intake, Item};
use super::launcher::Launcher;
use super::pipeline::{Journal, Pipeline};
use super::rules::Rules;
use super::state::State;
use super::{PATIENCE, metrics, trouble};
use crate::kb;
use crate::logging::Throttle;
use crate::outputs::Outbox;
use crate::settings::Cluster;

/// A bridge that is alive is replaced if it writes nothing for this long. NATS's own elections are shorter.
const LONGEST_SILENCE: Duration = Duration::from_secs(15);

/// For the HTTP routes.
#[derive(Clone)]
pub(super) struct Surveyor(watch::Receiver<Option<Nats>>);

impl Surveyor {
    pub(super) async fn ask(&self, version: &str, question: &Question) -> Result<Survey> {
        let nats = self.0.borrow().clone().context("this node has not joined the cluster yet")?;
        surveys::ask(&nats, version, question).await
    }
}

pub(super) struct Connection(watch::Sender<Option<Nats>>);

pub(super) fn surveyor() -> (Connection, Surveyor) {
    let (sender, receiver) = watch::channel(None);
    (Connection(sender), Surveyor(receiver))
}

/// The parts of a daemon that outlast its terms as the bridge.
pub(super) struct Node {
    pub settings: Cluster,
    pub connection: Connection,
    pub max_instances: usize,
    pub alert_topic: String,
    pub health: Arc<Health>,
    pub inbox: Inbox,
    pub intake: Intake,
    pub book: SharedBook,
    pub outbox: Arc<Outbox>,
    pub output_names: Vec<&'static str>,
    pub outputs: Vec<JoinHandle<()>>,
    pub launcher: Launcher,
}

/// A node that has joined.
struct Member<'a> {
    node: &'a Node,
    nats: Nats,
    view: View,
    errands: Errands,
    applied: watch::Sender<u64>,
    worker: JoinHandle<Result<()>>,
    /// Those of its files.
    rules: Vec<Source>,
}

impl Node {
    /// `rules` are those of its files, which a new cluster begins with.
    pub(super) fn run(self, rules: Vec<Source>) -> Result<()> {
        // NATS has a thread to itself, so that beats go out whatever else the node is busy with.
        let runtime = tokio::runtime::Builder::new_multi_thread()
            .worker_threads(1)
            .thread_name("nats")
            .enable_all()
            .build()?;
        let outcome = {
            let _entered = runtime.enter();
            self.take_part(rules)
        };
        runtime.shutdown_background();
        outcome
    }

    fn take_part(&self, rules: Vec<Source>) -> Result<()> {
        metrics::declare_cluster();
        let runtime = Handle::current();
        let Some(nats) = runtime.block_on(self.join())? else { return Ok(()) };
        tracing::info!("joined the cluster `{}` as {:016x}", self.settings.name, nats.node);
        self.connection.0.send_replace(Some(nats.clone()));
        let (holdings, (told, view)) =
            (watch::Sender::<Holdings>::new(Some(BTreeSet::new())), watch::channel(None));
        let beats = runtime.spawn(members::keep_in_touch(nats.clone(), holdings.subscribe(), told));
        let health = self.health.clone();
        let (worker, handle) = (
            Worker::new(nats.clone(), view.clone(), holdings.clone(), self.max_instances),
            runtime.clone(),
        );
        let worker = std::thread::Builder::new()
            .name("partitions".into())
            .spawn(move || handle.block_on(worker.run()).inspect_err(|_| health.note_stopping()))?;
        let (applied, health, inbox) =
            (watch::Sender::new(0), self.health.clone(), self.inbox.clone());
        let errands = Errands {
            nats: nats.clone(),
            health,
            inbox,
            alert_topic: self.alert_topic.clone(),
            applied: applied.subscribe(),
        };
        runtime.spawn(errands.clone().serve());
        let member = Member { node: self, nats, view, errands, applied, worker, rules };
        let outcome = member.serve();
        holdings.send_replace(None);
        let _ = runtime.block_on(async { tokio::time::timeout(PATIENCE, beats).await });
        match member.worker.is_finished().then(|| member.worker.join()) {
            Some(Ok(Err(error))) => Err(error.context("the partitions cannot go on")),
            _ => outcome,
        }
    }

    /// `None` if the daemon is stopped first.
    async fn join(&self) -> Result<Option<Nats>> {
        let mut opening = std::pin::pin!(Nats::open(&self.settings));
        let start = Instant::now();
        while !self.health.is_stopping() {
            if let Ok(opened) = tokio::time::timeout(RETRY_PAUSE, &mut opening).await {
                return opened.map(Some);
            }
            self.health.note_progress();
            if start.elapsed() > PATIENCE {
                self.health.feed.send_replace(FeedState::Down("waiting for NATS".into()));
            }
        }
        Ok(None)
    }
}

impl Member<'_> {
    fn serve(&self) -> Result<()> {
        let (mut has_compared, mut warnings) = (false, Throttle::default());
        while !self.node.health.is_stopping() {
            self.node
                .health
                .feed
                .send_replace(FeedState::Down("reading the cluster's state".into()));
            let outcome = match self.restore() {
                Ok((state, scribe)) => self.term(state, scribe, &mut has_compared),
                Err(error) => {
                    warnings.warn(format_args!("cannot read the cluster's state yet: {error:#}"));
                    self.node.health.note_progress();
                    std::thread::sleep(RETRY_PAUSE);
                    continue;
                }
            };
            self.node.health.mandate.revoke();
            ::metrics::gauge!(metrics::CLUSTER_BRIDGE).set(0);
            match outcome {
                Err(error) if error.is::<Overtaken>() => {
                    tracing::warn!("{error}, so this node goes back to a snapshot")
                }
                outcome => return outcome,
            }
        }
        Ok(())
    }

    fn restore(&self) -> Result<(State, Scribe)> {
        let Node { outbox, book, health, output_names, .. } = self.node;
        let saved =
            Handle::current().block_on(self.nats.shelf.get::<SavedReplica>(Slot::Replica))?;
        outbox.restore(Default::default());
        let mut state = State::new(Vec::new(), kb::compile_quietly(&[])?, None, outbox.clone())?;
        let (position, bridge) =
            saved.as_ref().map(|(position, saved)| (*position, saved.bridge)).unzip();
        if let Some((_, saved)) = saved {
            state = state.restored(saved.state, None)?;
        }
        state.move_book_to(book);
        outbox.set_outputs(output_names);
        Ok((
            state,
            Scribe::open(
                &self.nats,
                health.clone(),
                self.applied.clone(),
                position.unwrap_or_default(),
                bridge,
            )?,
        ))
    }

    /// Follows the log, and is the bridge if it comes to that. `Ok` when the daemon stops.
    fn term(&self, mut state: State, mut scribe: Scribe, has_compared: &mut bool) -> Result<()> {
        let mut quiet_since = Instant::now();
        while !self.is_called(&scribe, quiet_since) {
            scribe.follow(&mut state)?;
            if !scribe.input.is_in_touch() {
                quiet_since = Instant::now();
            }
            self.show(&state, &scribe);
            let is_current =
                scribe.input.is_at_end() && scribe.input.is_in_touch() && !state.sources.is_empty();
            if is_current
                && !std::mem::replace(has_compared, true)
                && version_of(self.rules.iter().map(|it| &it.text))
                    != self.node.health.rules.borrow().version
            {
                tracing::warn!(
                    "the cluster runs other rules than this node's files; reload to change to those"
                );
            }
            for (item, permit) in self.node.intake.try_iter() {
                match item {
                    Item::Stop => return Ok(()),
                    Item::Inspect(look) => look(&mut state)?,
                    errand => {
                        let passing = self.errands.clone().pass_on(errand);
                        // It keeps its place in the inbox, which bounds how many there can be.
                        tokio::spawn(async move { (passing.await, permit) });
                    }
                }
            }
            if self.worker.is_finished() {
                bail!("the partitions have stopped");
            }
        }
        // Of nodes that try at once, all but one end here.
        scribe.bridge = None;
        scribe.commit(&mut state)?;
        tracing::info!("this node is now the bridge");
        ::metrics::gauge!(metrics::CLUSTER_BRIDGE).set(1);
        self.node.health.feed.send_replace(FeedState::Down("not subscribed yet".into()));
        let compile = || Rules::compile(self.rules.clone(), &self.node.alert_topic, None);
        let first_rules = state.sources.is_empty().then(compile).transpose()?;
        *has_compared = true;
        let (clock, _feed) = self.node.launcher.launch(&state, first_rules.as_ref());
        state.go_live(Forecasts::new(&[], &[]))?;
        let pipeline = Pipeline::new(
            state,
            Journal::Cluster(Box::new(scribe)),
            clock,
            self.node.health.clone(),
        );
        pipeline.run(first_rules, &[], &self.node.intake, &self.node.outputs)
    }

    /// The first of the living takes over. The others try too, if it does not.
    fn is_called(&self, scribe: &Scribe, quiet_since: Instant) -> bool {
        let Some(members) = &*self.view.borrow() else { return false };
        let silence =
            scribe.last_commit.map_or(quiet_since, |last| last.max(quiet_since)).elapsed();
        let is_vacant = scribe.bridge.is_none_or(|bridge| !members.0.contains_key(&bridge))
            || silence > LONGEST_SILENCE;
        let is_first =
            members.0.keys().find(|node| Some(**node) != scribe.bridge) == Some(&self.nats.node);
        let is_due = scribe.bridge == Some(self.nats.node)
            || (is_vacant && is_first)
            || silence > LONGEST_SILENCE + EXPIRY;
        is_due
            && scribe.input.is_at_end()
            && scribe.input.is_in_touch()
            && !self.node.health.is_stopping()
    }

    /// A node that follows is as well as the bridge's feed.
    fn show(&self, state: &State, scribe: &Scribe) {
        let health = &self.node.health;
        health.note_progress();
        health.note_rules(state);
        ::metrics::gauge!(metrics::CONNECTED).set(0);
        ::metrics::gauge!(metrics::DEADLINES_WAITING).set(0);
        let is_alive =
            |bridge| self.view.borrow().as_ref().is_some_and(|it| it.0.contains_key(&bridge));
        let is_current = scribe.bridge.is_some_and(is_alive)
            && scribe.last_commit.is_some_and(|last| last.elapsed() < EXPIRY);
        let trouble = [trouble::FEED_LOST, trouble::SUBSCRIPTION_REFUSED]
            .iter()
            .find_map(|it| state.troubles.get(*it));
        let feed = match trouble {
            _ if !is_current || state.subscribed.is_empty() => {
                FeedState::Down("waiting for a bridge".into())
            }
            Some(why) => FeedState::Down(why.clone()),
            None => FeedState::Subscribed,
        };
        health.feed.send_if_modified(|known| std::mem::replace(known, feed.clone()) != feed);
    }
}
