//! The replicated log as a journal: the leader appends commits to it, and followers replay them.
//!
//! Either way, the partitions' reports on each commit are read from the findings log and given to
//! the replica's engine. Each append that succeeds also renews the leader's lease.

use std::collections::BTreeMap;
use std::fmt::Arguments;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use knomes_engine::Rulebook;
use knomes_store::Record;
use knomes_store::cluster::{self, Findings, NodeId, Position, SavedReplica};
use tokio::runtime::Handle;
use tokio::sync::watch;

use super::log::LogReader;
use super::nats::Nats;
use super::node::ClusterNode;
use super::snapshot_uploader::SnapshotUploader;
use super::snapshots::{EncodedSnapshot, SnapshotSlot};
use crate::runtime::control::ControlBus;
use crate::runtime::health::Health;
use crate::runtime::pipeline::{CommitError, DaemonState, Durability, Journal};

/// The leader commits at least this often, even with no records, to renew its lease.
const LEASE_RENEWAL_INTERVAL: Duration = Duration::from_secs(1);
/// For this long after the start of an append that succeeds, no other node replaces the leader.
const LEASE_DURATION: Duration = Duration::from_secs(3);
const POLL_INTERVAL: Duration = Duration::from_millis(20);
/// After a longer stall, the node reports that it is not ready.
const MAX_UNREPORTED_STALL: Duration = Duration::from_secs(2);
/// After a longer stall, a daemon that is stopping gives up.
const MAX_STALL_WHEN_STOPPING: Duration = Duration::from_secs(5);

/// One replica's place in the input log and in the findings log.
pub(super) struct ReplicatedJournal {
    nats: Nats,
    runtime: Handle,
    health: Arc<Health>,
    control: Arc<ControlBus>,
    applied_commit: watch::Sender<u64>,
    input: LogReader,
    findings: LogReader,
    /// Findings that have been read, but belong to a later commit.
    read_ahead: Option<Findings>,
    leader: Option<NodeId>,
    last_commit_at: Option<Instant>,
    /// The encoded records of the next commit.
    pending: Vec<u8>,
    uploader: SnapshotUploader,
}

impl ReplicatedJournal {
    /// Opens the logs after a snapshot's `position`. `leader` is the node that took that snapshot.
    pub(super) fn open(
        node: &ClusterNode,
        nats: &Nats,
        applied_commit: watch::Sender<u64>,
        position: Position,
        leader: Option<NodeId>,
    ) -> Result<ReplicatedJournal> {
        let runtime = Handle::current();
        Ok(ReplicatedJournal {
            input: runtime.block_on(nats.input.reader_after(position.input))?,
            findings: runtime.block_on(nats.findings.reader_after(position.findings))?,
            nats: nats.clone(),
            runtime,
            health: node.health.clone(),
            control: node.control.clone(),
            applied_commit,
            read_ahead: None,
            leader,
            last_commit_at: None,
            pending: Vec::new(),
            uploader: SnapshotUploader::new(),
        })
    }

    /// The author of the last commit.
    pub(super) fn leader(&self) -> Option<NodeId> {
        self.leader
    }

    /// When this node wrote or read the last commit.
    pub(super) fn last_commit_at(&self) -> Option<Instant> {
        self.last_commit_at
    }

    /// Whether NATS has recently answered for the input log.
    pub(super) fn is_reachable(&self) -> bool {
        self.input.is_reachable()
    }

    /// Whether this node has read the whole input log.
    pub(super) fn is_caught_up(&self) -> bool {
        self.input.is_caught_up()
    }

    /// Applies the leader's next commit to a follower's state, if there is one.
    pub(super) fn replay_next_commit(&mut self, state: &mut DaemonState) -> Result<()> {
        let Some(entry) = self.runtime.block_on(self.input.next_entry(POLL_INTERVAL))? else {
            return Ok(());
        };
        self.supply_reports(entry.sequence, entry.author, state)?;
        let (records, semantics) = cluster::read_commit(&entry.bytes)?;
        state.replay_commit(&records, semantics)?;
        self.health.note_rules(state.rulebook(), &state.sources);
        self.applied_commit.send_replace(entry.sequence);
        Ok(())
    }

    /// Appends an empty commit. Of several nodes that try this at once, all but one are fenced.
    pub(super) fn claim_leadership(&mut self, state: &mut DaemonState) -> Result<()> {
        self.append_commit(state)
    }

    /// Appends a commit if there are records, or if the lease has to be renewed.
    fn append_commit_if_needed(&mut self, state: &mut DaemonState) -> Result<()> {
        let is_lease_fresh = self.leader == Some(self.nats.node)
            && self.last_commit_at.is_some_and(|last| last.elapsed() < LEASE_RENEWAL_INTERVAL);
        if self.pending.is_empty() && is_lease_fresh {
            return Ok(());
        }
        self.append_commit(state)
    }

    /// Stores the pending records, and gives the engine the partitions' reports on them.
    fn append_commit(&mut self, state: &mut DaemonState) -> Result<()> {
        let start = Instant::now();
        let commit = cluster::commit_entry(&std::mem::take(&mut self.pending));
        let on_retry = &mut |error: &str| {
            let why = format_args!("NATS does not store the log ({error})");
            report_stall(&self.health, &self.control, start, why)
        };
        let append = self.nats.input.append(&commit, Some(self.input.position()), on_retry);
        let sequence = self.runtime.block_on(append)?;
        self.input.skip_to(sequence);
        if !self.control.lease.is_valid() {
            // The outputs were not allowed to send, so none of them counts as stalled.
            state.outbox.reset_stall_timers();
        }
        self.control.lease.renew(start + LEASE_DURATION);
        self.supply_reports(sequence, self.nats.node, state)?;
        self.applied_commit.send_replace(sequence);
        Ok(())
    }

    /// Waits for every partition's report on a commit, and gives them to the engine.
    ///
    /// A partition that has two owners is reported twice. The reports are equal, so the first
    /// counts.
    fn supply_reports(
        &mut self,
        commit: u64,
        author: NodeId,
        state: &mut DaemonState,
    ) -> Result<()> {
        let start = Instant::now();
        let mut reports = BTreeMap::new();
        while reports.len() < self.nats.partitions {
            let missing = knomes_text::count(self.nats.partitions - reports.len(), "partition");
            report_stall(
                &self.health,
                &self.control,
                start,
                format_args!("waiting for {missing}"),
            )?;
            let Some(findings) = self.next_findings()? else { continue };
            if findings.commit > commit {
                tracing::error!(
                    "NATS has lost the findings of commit {commit}, so alerts may be missing"
                );
                self.read_ahead = Some(findings);
                break;
            }
            if findings.commit == commit {
                for (partition, report) in findings.yields {
                    reports.entry(partition).or_insert(report);
                }
            }
        }
        state.monitor.engine.supply(reports.into_values());
        self.leader = Some(author);
        self.last_commit_at = Some(Instant::now());
        self.health.journal_error.send_if_modified(|error| error.take().is_some());
        Ok(())
    }

    fn next_findings(&mut self) -> Result<Option<Findings>> {
        if let Some(findings) = self.read_ahead.take() {
            return Ok(Some(findings));
        }
        match self.runtime.block_on(self.findings.next_entry(POLL_INTERVAL))? {
            Some(entry) => Ok(Some(postcard::from_bytes(&entry.bytes)?)),
            None => Ok(None),
        }
    }
}

impl Journal for ReplicatedJournal {
    /// A partition takes a commit either as one batch or as one reload.
    const ISOLATES_RELOADS: bool = true;

    const DOWNTIME_SUMMARY: &'static str = "the feed was lost until another node became the bridge";

    fn append(&mut self, record: &Record<'_>) {
        // Encoding into memory cannot fail.
        let _ = postcard::to_io(record, &mut self.pending);
    }

    /// Every commit is replicated, whatever is asked for. It does its own retries.
    fn commit(&mut self, _: Durability, state: &mut DaemonState) -> Result<(), CommitError> {
        self.append_commit_if_needed(state).map_err(CommitError::Fatal)
    }

    fn check_reload(&self, running: &Rulebook, new: &Rulebook) -> Result<(), String> {
        if new.is_reload_compatible(running) {
            return Ok(());
        }
        Err("these rules spread over the partitions in another way than the running ones (see `knomes check`), and need a new `cluster.name`".into())
    }

    /// Slow outputs are waited for here, where the lease can be renewed meanwhile.
    fn between_commits(&mut self, state: &mut DaemonState) -> Result<()> {
        while !state.outbox.make_room(LEASE_RENEWAL_INTERVAL) {
            self.append_commit_if_needed(state)?;
        }
        let position =
            Position { input: self.input.position(), findings: self.findings.position() };
        self.uploader.upload_if_due(&self.nats, || {
            let saved = SavedReplica { bridge: self.nats.node, state: state.snapshot()? };
            Ok(vec![EncodedSnapshot::new(SnapshotSlot::Replica, position, &saved)?])
        })
    }
}

/// Reports a wait that began at `since`, once it is long. It fails if the daemon cannot wait
/// longer.
fn report_stall(
    health: &Health,
    control: &ControlBus,
    since: Instant,
    why: Arguments<'_>,
) -> Result<()> {
    // A restart would not help, so the watchdog must not fire.
    health.note_progress();
    if control.is_stopping() && since.elapsed() > MAX_STALL_WHEN_STOPPING {
        bail!("stopped while {why}; the broker still has what was not acknowledged");
    }
    if since.elapsed() > MAX_UNREPORTED_STALL {
        let previous = health.journal_error.send_replace(Some(why.to_string()));
        if previous.is_none() {
            tracing::warn!("{why}");
        }
    }
    Ok(())
}
