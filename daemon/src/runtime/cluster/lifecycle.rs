//! A node's life cycle: it joins the cluster, starts its heartbeat, worker and replica, and leaves.

use std::collections::BTreeSet;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use anyhow::Result;
use tokio::runtime::Handle;
use tokio::sync::watch;

use super::forward::Forwarder;
use super::log::RETRY_INTERVAL;
use super::membership::{self, OwnedPartitions};
use super::nats::Nats;
use super::node::ClusterNode;
use super::replica::Replica;
use super::worker::PartitionWorker;
use crate::runtime::control::SHUTDOWN_TIMEOUT;
use crate::runtime::health::FeedStatus;
use crate::runtime::metrics;
use crate::runtime::rules::RulebookCache;

/// If joining takes longer than this, the probes name NATS as the reason.
const MAX_UNREPORTED_JOIN_TIME: Duration = Duration::from_secs(2);

/// Runs the node on this thread, until the daemon stops.
pub(crate) fn run(node: &ClusterNode) -> Result<()> {
    // NATS has a thread to itself, so that heartbeats go out however busy the node is.
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .worker_threads(1)
        .thread_name("nats")
        .enable_all()
        .build()?;
    let outcome = {
        let _entered = runtime.enter();
        run_member(node)
    };
    runtime.shutdown_background();
    outcome
}

fn run_member(node: &ClusterNode) -> Result<()> {
    metrics::declare_cluster();
    let runtime = Handle::current();
    let Some(nats) = runtime.block_on(join(node))? else { return Ok(()) };
    tracing::info!("joined the cluster `{}` as {:016x}", node.settings.name, nats.node);
    node.partition_client.connect(nats.clone());

    let owned: watch::Sender<OwnedPartitions> = watch::Sender::new(Some(BTreeSet::new()));
    let (members_sender, members) = watch::channel(None);
    let heartbeat =
        runtime.spawn(membership::heartbeat(nats.clone(), owned.subscribe(), members_sender));

    let rulebooks = RulebookCache::default();
    let worker = PartitionWorker::new(
        nats.clone(),
        members.clone(),
        owned.clone(),
        rulebooks.clone(),
        node.max_instances,
    );
    let worker = spawn_worker(worker, node)?;

    let applied_commit = watch::Sender::new(0);
    let forwarder = Forwarder {
        nats: nats.clone(),
        health: node.health.clone(),
        control: node.control.clone(),
        inbox: node.inbox.clone(),
        alert_topic: node.alert_topic.clone(),
        applied_commit: applied_commit.subscribe(),
    };
    runtime.spawn(forwarder.clone().serve_followers());

    let mut replica = Replica {
        node,
        nats,
        members,
        forwarder,
        applied_commit,
        rulebooks,
        worker: &worker,
        has_compared_rules: false,
    };
    let outcome = replica.run();

    // A last heartbeat says that this node leaves, so that the others need not wait for its
    // timeout.
    owned.send_replace(None);
    let _ = runtime.block_on(async { tokio::time::timeout(SHUTDOWN_TIMEOUT, heartbeat).await });
    if worker.is_finished()
        && let Ok(Err(error)) = worker.join()
    {
        return Err(error.context("the partitions cannot go on"));
    }
    outcome
}

/// Waits for NATS. It returns `None` if the daemon is stopped first.
async fn join(node: &ClusterNode) -> Result<Option<Nats>> {
    let mut opening = std::pin::pin!(Nats::open(&node.settings));
    let start = Instant::now();
    while !node.control.is_stopping() {
        if let Ok(opened) = tokio::time::timeout(RETRY_INTERVAL, &mut opening).await {
            return opened.map(Some);
        }
        node.health.note_progress();
        if start.elapsed() > MAX_UNREPORTED_JOIN_TIME {
            node.health.feed.send_replace(FeedStatus::Down("waiting for NATS".into()));
        }
    }
    Ok(None)
}

/// Runs the worker on its own thread. If it fails, the whole daemon stops.
fn spawn_worker(worker: PartitionWorker, node: &ClusterNode) -> Result<JoinHandle<Result<()>>> {
    let runtime = Handle::current();
    let control = node.control.clone();
    let run = move || {
        let outcome = runtime.block_on(worker.run());
        if outcome.is_err() {
            control.begin_shutdown();
        }
        outcome
    };
    Ok(std::thread::Builder::new().name("partitions".into()).spawn(run)?)
}
