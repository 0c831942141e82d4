//! The partition worker: runs this node's partitions on the input log, and appends their reports to
//! the findings log. It also takes partitions over and gives them up as nodes join and leave.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use async_nats::Subscriber;
use futures_util::{FutureExt, StreamExt};
use knomes_decode::Decoder;
use knomes_engine::{Partition, PartitionReport, Rulebook};
use knomes_logging::Throttle;
use knomes_monitor::DecodeStage;
use knomes_store::Record;
use knomes_store::cluster::{self, Findings, Position, SavedPartition};
use tokio::sync::watch;

use super::log::{Fenced, LogEntry, LogReader, RETRY_INTERVAL};
use super::membership::{MembershipView, OwnedPartitions};
use super::nats::Nats;
use super::scatter_gather;
use super::snapshot_uploader::SnapshotUploader;
use super::snapshots::{EncodedSnapshot, SnapshotSlot};
use crate::runtime::metrics;
use crate::runtime::pipeline::decode_record;
use crate::runtime::rules::{RulebookCache, StoredRules};

const POLL_INTERVAL: Duration = Duration::from_millis(20);
/// A worker that cannot take over its partitions for this long fails. As long as its node sends
/// heartbeats, no other node would take them.
const TAKEOVER_TIMEOUT: Duration = Duration::from_secs(60);

/// Runs the partitions that are assigned to this node.
pub(super) struct PartitionWorker {
    nats: Nats,
    members: MembershipView,
    /// What the heartbeats announce.
    owned: watch::Sender<OwnedPartitions>,
    rulebooks: RulebookCache,
    max_instances: usize,
    partitions: BTreeMap<usize, LocalPartition>,
    /// `None` while there are no partitions.
    cursor: Option<InputCursor>,
    /// Reports on the newest commit that are not in the findings log yet.
    unreported: Findings,
    warnings: Throttle,
}

/// The worker's place in the input log. Each commit is decoded once, for all its partitions.
struct InputCursor {
    reader: LogReader,
    /// The last commit that was run.
    commit: u64,
    /// The rules after that commit.
    rules: StoredRules,
    /// Keeps them in the cache, so that a partition that comes later fits the stage's batches.
    rulebook: Arc<Rulebook>,
    stage: DecodeStage,
}

struct LocalPartition {
    /// The last commit that it has had. If that is ahead of the cursor, it waits for the cursor.
    commit: u64,
    /// `None` before the cluster's first rules.
    engine: Option<Partition>,
}

impl PartitionWorker {
    pub(super) fn new(
        nats: Nats,
        members: MembershipView,
        owned: watch::Sender<OwnedPartitions>,
        rulebooks: RulebookCache,
        max_instances: usize,
    ) -> PartitionWorker {
        PartitionWorker {
            nats,
            members,
            owned,
            rulebooks,
            max_instances,
            partitions: BTreeMap::new(),
            cursor: None,
            unreported: Findings::default(),
            warnings: Throttle::default(),
        }
    }

    /// Runs until the node leaves.
    pub(super) async fn run(mut self) -> Result<()> {
        let nats = self.nats.clone();
        let mut inspect_requests = scatter_gather::subscribe(&nats).await?;
        let mut uploader = SnapshotUploader::new();
        let mut last_rebalance = Instant::now();
        while self.owned.borrow().is_some() {
            match self.rebalance().await {
                Ok(()) => last_rebalance = Instant::now(),
                Err(error) if last_rebalance.elapsed() > TAKEOVER_TIMEOUT => return Err(error),
                Err(error) => {
                    self.warnings.warn(format_args!("cannot take over a partition yet: {error:#}"));
                    tokio::time::sleep(RETRY_INTERVAL).await;
                }
            }
            match self.advance().await {
                Ok(()) => {}
                Err(error) if error.is::<Fenced>() => {
                    self.partitions.clear();
                    self.cursor = None;
                }
                Err(error) => return Err(error),
            }
            self.announce_partitions();
            self.answer_inspect_requests(&mut inspect_requests).await;
            // A new owner reports only the commits after its snapshot, so all before must be
            // reported.
            if self.unreported.yields.is_empty() {
                uploader.upload_if_due(&nats, || self.take_snapshots())?;
            }
        }
        Ok(())
    }

    /// Takes over the partitions that are assigned to this node. It gives one up only when its new
    /// owner has caught up with it.
    async fn rebalance(&mut self) -> Result<()> {
        let Some(live) = self.members.borrow().clone() else { return Ok(()) };
        for (index, owner) in live.assign_partitions(self.nats.partitions).into_iter().enumerate() {
            if owner == self.nats.node {
                if !self.partitions.contains_key(&index) {
                    self.take_over(index).await?;
                }
            } else if live.runs_partition(owner, index) {
                self.partitions.remove(&index);
            }
        }
        if self.partitions.is_empty() {
            self.cursor = None;
        }
        Ok(())
    }

    /// Restores a partition from its snapshot, and rewinds the cursor to that if it is further on.
    async fn take_over(&mut self, index: usize) -> Result<()> {
        let slot = SnapshotSlot::Partition(index);
        let (commit, saved) = match self.nats.snapshots.get::<SavedPartition>(slot).await? {
            Some((position, saved)) => (position.input, Some(saved)),
            None => (0, None),
        };
        let rules = saved.as_ref().map(|saved| saved.rules.clone()).unwrap_or_default();
        let rulebook = self.rulebooks.get_or_compile(&rules)?;
        let mut stage = DecodeStage::new(&rulebook);
        let mut engine = None;
        if let Some(saved) = saved {
            let mut partition =
                Partition::new(rulebook.clone(), index, self.nats.partitions, self.max_instances);
            partition.restore(saved.engine);
            engine = Some(partition);
            stage.decoder.memory = saved.reader;
            stage.decoder.clock_offset_micros = saved.clock_offset;
        }
        if self.cursor.as_ref().is_none_or(|cursor| commit < cursor.commit) {
            let reader = self.nats.input.reader_after(commit).await?;
            self.cursor = Some(InputCursor { reader, commit, rules, rulebook, stage });
        }
        tracing::debug!("took over partition {index} from commit {commit}");
        self.partitions.insert(index, LocalPartition { commit, engine });
        Ok(())
    }

    /// Runs the next commit, if there is one. At the end of the log, it writes the reports.
    async fn advance(&mut self) -> Result<()> {
        let Some(mut cursor) = self.cursor.take() else {
            tokio::time::sleep(POLL_INTERVAL).await;
            return Ok(());
        };
        if let Some(entry) = cursor.reader.next_entry(POLL_INTERVAL).await? {
            let findings = self.run_commit(&mut cursor, &entry)?;
            // The leader writes a commit only when all partitions have reported the one before it.
            // So only the newest commit can still need reports.
            if findings.commit > self.unreported.commit {
                self.unreported = findings;
            } else if findings.commit == self.unreported.commit {
                self.unreported.yields.extend(findings.yields);
            }
        }
        if cursor.reader.is_at_end() && !self.unreported.yields.is_empty() {
            self.write_findings().await?;
        }
        self.cursor = Some(cursor);
        Ok(())
    }

    async fn write_findings(&mut self) -> Result<()> {
        let owned = &self.owned;
        let on_retry = &mut |_: &str| {
            if owned.borrow().is_none() {
                bail!(Fenced::NodeLeaving);
            }
            Ok(())
        };
        let entry = postcard::to_stdvec(&self.unreported)?;
        self.nats.findings.append(&entry, None, on_retry).await?;
        self.unreported.yields.clear();
        Ok(())
    }

    /// Runs a commit on each partition that has not had it yet.
    fn run_commit(&mut self, cursor: &mut InputCursor, entry: &LogEntry) -> Result<Findings> {
        let commit = entry.sequence;
        let (records, semantics) = cluster::read_commit(&entry.bytes)?;
        cursor.stage.decoder.set_semantics(semantics);
        let new_rules = cursor.decode_commit(records, &self.rulebooks)?;
        let batch = cursor.stage.take_batch();
        let mut errors = Vec::new();
        let mut reports = Vec::new();
        for (&index, local) in &mut self.partitions {
            if local.commit >= commit {
                continue;
            }
            let report = match (&mut local.engine, new_rules.clone()) {
                (Some(partition), Some(rules)) => {
                    partition.reload_with_semantics(rules, semantics, &mut errors)
                }
                (Some(partition), None) => partition.run(&batch, &mut errors),
                (None, Some(rules)) => {
                    let partition =
                        Partition::new(rules, index, self.nats.partitions, self.max_instances);
                    local.engine = Some(partition);
                    PartitionReport::default()
                }
                (None, None) => PartitionReport::default(),
            };
            local.commit = commit;
            reports.push((index, report));
        }
        cursor.commit = commit;
        // The errors of older commits were reported by the partition's last owner.
        if cursor.reader.is_at_end() {
            for error in &errors {
                ::metrics::counter!(metrics::EVAL_ERRORS).increment(1);
                self.warnings.warn(format_args!("{error}"));
            }
        }
        Ok(Findings { commit, yields: reports })
    }

    /// A partition is announced once it has caught up, and from then on until it is given up.
    fn announce_partitions(&self) {
        let is_caught_up = self.cursor.as_ref().is_some_and(|cursor| cursor.reader.is_caught_up());
        self.owned.send_modify(|owned| {
            let Some(announced) = owned else { return };
            let mut running: BTreeSet<usize> = self.partitions.keys().copied().collect();
            if !is_caught_up {
                running.retain(|index| announced.contains(index));
            }
            if running != *announced {
                let count = running.len();
                tracing::info!("running {count} of the {} partitions", self.nats.partitions);
                ::metrics::gauge!(metrics::CLUSTER_PARTITIONS).set(count as f64);
                *announced = running;
            }
        });
    }

    /// Answers the requests that are waiting, unless this node is cut off and its state may be
    /// stale.
    async fn answer_inspect_requests(&mut self, requests: &mut Subscriber) {
        while let Some(Some(request)) = requests.next().now_or_never() {
            if let Some(cursor) = &self.cursor
                && cursor.reader.is_reachable()
            {
                let partitions = self
                    .partitions
                    .iter_mut()
                    .filter_map(|(index, local)| Some((*index, local.engine.as_mut()?)));
                // After an error, the node that asked times out and tells its user.
                let _ =
                    scatter_gather::answer(&self.nats, &request, &cursor.rules, partitions).await;
            }
        }
    }

    /// A snapshot includes the decoder's state, so only the partitions at the cursor can have one.
    fn take_snapshots(&mut self) -> Result<Vec<EncodedSnapshot>> {
        let mut snapshots = Vec::new();
        let Some(cursor) = &self.cursor else { return Ok(snapshots) };
        let position = Position { input: cursor.commit, findings: 0 };
        for (&index, local) in &mut self.partitions {
            if local.commit == cursor.commit
                && let Some(partition) = &mut local.engine
            {
                let saved = SavedPartition {
                    rules: cursor.rules.clone(),
                    engine: partition.save(),
                    reader: cursor.stage.decoder.memory.clone(),
                    clock_offset: cursor.stage.decoder.clock_offset_micros,
                };
                let slot = SnapshotSlot::Partition(index);
                snapshots.push(EncodedSnapshot::new(slot, position, &saved)?);
            }
        }
        Ok(snapshots)
    }
}

/// However the worker ends, the other nodes must take over its partitions.
impl Drop for PartitionWorker {
    fn drop(&mut self) {
        self.owned.send_replace(None);
    }
}

impl InputCursor {
    /// Decodes a commit into the stage's batch. If the commit changes the rules, it returns them.
    fn decode_commit(
        &mut self,
        records: Vec<Record<'_>>,
        rulebooks: &RulebookCache,
    ) -> Result<Option<Arc<Rulebook>>> {
        let mut new_rules = None;
        for record in records {
            // The leader has already reported the bad messages.
            decode_record(&record, &mut self.stage, &mut |_, _| {});
            if let Record::Rules(rules) = record
                && rules != self.rules
            {
                self.rulebook = rulebooks.get_or_compile(&rules)?;
                self.stage.replace_decoder(Decoder::new(&self.rulebook));
                self.rules = rules;
                new_rules = Some(self.rulebook.clone());
            }
        }
        Ok(new_rules)
    }
}
