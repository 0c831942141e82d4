//! Several daemons as one, over NATS JetStream. `docs/cluster.md` has the promises.
//!
//! ```text
//! broker -> the bridge -> input log -> every `worker` -> findings log -> every replica
//! ```
//!
//! A replica is the `State` of a single daemon, whose engine only merges. The bridge is the node
//! whose replica runs the pipeline, with a `Scribe` for its journal. The others follow the log.

mod election;
mod forward;
mod log;
mod membership;
mod nats;
mod replicated_journal;
mod scatter_gather;
mod snapshots;
mod worker;

use std::collections::BTreeSet;
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::Instant;

use anyhow::{Context, Result};
use election::Member;
use forward::Errands;
use knomes_engine::{Question, Survey};
use knomes_rules::Source;
use membership::Holdings;
use nats::{Nats, RETRY_PAUSE};
pub(super) use replicated_journal::Scribe;
use tokio::runtime::Handle;
use tokio::sync::watch;
use worker::Worker;

use super::health::{FeedState, Health};
use super::{PATIENCE, metrics};
use crate::runtime::feed::supervisor::Launcher;
use crate::runtime::pipeline::dispatch::SharedBook;
use crate::runtime::pipeline::inbox::{Inbox, Intake};
use crate::settings::Cluster;
use knomes_outputs::Outbox;

/// For the HTTP routes.
#[derive(Clone)]
pub(super) struct Surveyor(watch::Receiver<Option<Nats>>);

impl Surveyor {
    pub(super) async fn ask(&self, version: &str, question: &Question) -> Result<Survey> {
        let nats = self.0.borrow().clone().context("this node has not joined the cluster yet")?;
        scatter_gather::ask(&nats, version, question).await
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
        let beats =
            runtime.spawn(membership::keep_in_touch(nats.clone(), holdings.subscribe(), told));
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
