//! Runs this node's partitions on the input log, and reports what they find.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Result;
use futures_util::{FutureExt, StreamExt};
use knomes_decode::Reader;
use knomes_engine::{Batch, Fault, Partition, Rulebook, Yield};
use knomes_store::Record;
use knomes_store::cluster::{self, Findings, Position, SavedPartition};
use tokio::sync::watch;

use super::log::{Entry, Overtaken, Tail};
use super::membership::{Holdings, View};
use super::nats::{Nats, RETRY_PAUSE};
use super::scatter_gather;
use super::snapshots::{Parcel, Saver, Slot};
use crate::runtime::metrics;
use crate::runtime::pipeline::state::{Stored, compile, decode};
use knomes_logging::Throttle;

const IDLE_PERIOD: Duration = Duration::from_millis(20);
const LONGEST_FAILURE: Duration = Duration::from_secs(60);

/// Where the worker is in the log. All its partitions share the decoding.
struct Cursor {
    tail: Tail,
    /// The last commit that was run.
    commit: u64,
    rules: Stored,
    reader: Reader,
}

struct Held {
    /// The last commit that it has had. One that is ahead of the cursor waits for it.
    commit: u64,
    /// `None` before the first rules.
    partition: Option<Partition>,
}

pub(super) struct Worker {
    nats: Nats,
    view: View,
    holdings: watch::Sender<Holdings>,
    max_instances: usize,
    held: BTreeMap<usize, Held>,
    cursor: Option<Cursor>,
    unreported: Findings,
    /// A batch fits only the very rulebook that it was decoded for.
    rulebooks: Vec<(Stored, Arc<Rulebook>)>,
    warnings: Throttle,
}

impl Worker {
    pub(super) fn new(
        nats: Nats,
        view: View,
        holdings: watch::Sender<Holdings>,
        max_instances: usize,
    ) -> Worker {
        let (held, cursor, unreported, rulebooks, warnings) = Default::default();
        Worker {
            nats,
            view,
            holdings,
            max_instances,
            held,
            cursor,
            unreported,
            rulebooks,
            warnings,
        }
    }

    /// Until the node leaves.
    pub(super) async fn run(mut self) -> Result<()> {
        let (mut questions, mut saver) = (scatter_gather::listen(&self.nats).await?, Saver::new());
        let mut coping = Instant::now();
        while self.holdings.borrow().is_some() {
            match self.take_share().await {
                Ok(()) => coping = Instant::now(),
                // As long as it beats, no other node would take them.
                Err(error) if coping.elapsed() > LONGEST_FAILURE => return Err(error),
                Err(error) => {
                    self.warnings.warn(format_args!("cannot take over a partition yet: {error:#}"));
                    tokio::time::sleep(RETRY_PAUSE).await;
                }
            }
            match self.advance().await {
                Err(error) if error.is::<Overtaken>() => {
                    (self.held, self.cursor) = Default::default()
                }
                outcome => outcome?,
            }
            self.announce();
            while let Some(Some(question)) = questions.next().now_or_never() {
                let partitions = self
                    .held
                    .iter_mut()
                    .filter_map(|(index, held)| Some((*index, held.partition.as_mut()?)));
                if let Some(cursor) =
                    self.cursor.as_ref().filter(|cursor| cursor.tail.is_in_touch())
                {
                    scatter_gather::answer(&self.nats, &question, &cursor.rules, partitions).await;
                }
            }
            // A new owner reports nothing up to its snapshot.
            if self.unreported.yields.is_empty() {
                saver.tend(&self.nats.clone(), || self.snapshots())?;
            }
        }
        Ok(())
    }

    fn rulebook(&mut self, rules: &Stored) -> Result<Arc<Rulebook>> {
        if let Some((_, rulebook)) = self.rulebooks.iter().find(|(known, _)| known == rules) {
            return Ok(rulebook.clone());
        }
        self.rulebooks.retain(|(_, rulebook)| Arc::strong_count(rulebook) > 1);
        let (_, rulebook) = compile(rules.clone())?;
        self.rulebooks.push((rules.clone(), rulebook.clone()));
        Ok(rulebook)
    }

    /// A partition is given up only once its new owner is up to date with it.
    async fn take_share(&mut self) -> Result<()> {
        let Some(members) = self.view.borrow().clone() else { return Ok(()) };
        for (index, owner) in members.owners(self.nats.partitions).into_iter().enumerate() {
            if owner == self.nats.node && !self.held.contains_key(&index) {
                self.take_over(index).await?;
            } else if owner != self.nats.node && members.0[&owner].contains(&index) {
                self.held.remove(&index);
            }
        }
        self.cursor.take_if(|_| self.held.is_empty());
        Ok(())
    }

    async fn take_over(&mut self, index: usize) -> Result<()> {
        let saved = self.nats.shelf.get::<SavedPartition>(Slot::Partition(index)).await?;
        let commit = saved.as_ref().map_or(0, |(position, _)| position.input);
        let rules = saved.as_ref().map(|(_, saved)| saved.rules.clone()).unwrap_or_default();
        let rulebook = self.rulebook(&rules)?;
        let mut reader = Reader::new(&rulebook);
        let partition = saved.map(|(_, saved)| {
            let mut partition =
                Partition::new(rulebook, index, self.nats.partitions, self.max_instances);
            partition.restore(saved.engine);
            (reader.memory, reader.clock_offset_micros) = (saved.reader, saved.clock_offset);
            partition
        });
        if self.cursor.as_ref().is_none_or(|cursor| commit < cursor.commit) {
            self.cursor =
                Some(Cursor { tail: self.nats.input.tail(commit).await?, commit, rules, reader });
        }
        tracing::debug!("took over partition {index} from commit {commit}");
        self.held.insert(index, Held { commit, partition });
        Ok(())
    }

    async fn advance(&mut self) -> Result<()> {
        let Some(mut cursor) = self.cursor.take() else {
            tokio::time::sleep(IDLE_PERIOD).await;
            return Ok(());
        };
        if let Some(entry) = cursor.tail.next(IDLE_PERIOD).await? {
            let Findings { commit, yields } = self.run_commit(&mut cursor, &entry)?;
            // A commit is written only when all partitions have reported the one before.
            if commit > self.unreported.commit {
                self.unreported = Findings { commit, yields };
            } else if commit == self.unreported.commit {
                self.unreported.yields.extend(yields);
            }
        }
        if cursor.tail.is_at_end() && !self.unreported.yields.is_empty() {
            let holdings = &self.holdings;
            let patience = &mut |_: &str| {
                holdings.borrow().as_ref().map(drop).ok_or(Overtaken("the node is leaving").into())
            };
            self.nats
                .findings
                .append(&postcard::to_stdvec(&self.unreported)?, None, patience)
                .await?;
            self.unreported.yields.clear();
        }
        self.cursor = Some(cursor);
        Ok(())
    }

    fn run_commit(
        &mut self,
        cursor: &mut Cursor,
        Entry { number, bytes, .. }: &Entry,
    ) -> Result<Findings> {
        let (mut batch, mut new_rules, mut faults) = (Batch::default(), None, Vec::<Fault>::new());
        for record in cluster::records(bytes)? {
            decode(&record, &mut cursor.reader, &mut batch, &mut |_, _| {});
            if let Record::Rules(rules) = record
                && rules != cursor.rules
            {
                let rulebook = new_rules.insert(self.rulebook(&rules)?);
                let earlier = std::mem::replace(&mut cursor.reader, Reader::new(rulebook));
                cursor.reader.succeed(earlier);
                cursor.rules = rules;
            }
        }
        let mut yields: Vec<(usize, Yield)> = Vec::new();
        for (index, held) in self.held.iter_mut().filter(|(_, held)| held.commit < *number) {
            let found = match (&mut held.partition, new_rules.clone()) {
                (Some(partition), Some(rules)) => partition.reload(rules, &mut faults),
                (Some(partition), None) => partition.run(&batch, &mut faults),
                (none @ None, rules) => {
                    *none = rules.map(|rules| {
                        Partition::new(rules, *index, self.nats.partitions, self.max_instances)
                    });
                    Yield::default()
                }
            };
            held.commit = *number;
            yields.push((*index, found));
        }
        cursor.commit = *number;
        for fault in faults.iter().filter(|_| cursor.tail.is_at_end()) {
            ::metrics::counter!(metrics::FAULTS).increment(1);
            self.warnings.warn(format_args!("{fault}"));
        }
        Ok(Findings { commit: *number, yields })
    }

    /// A partition is announced once it has caught up, and stays so while it is held.
    fn announce(&self) {
        let is_current =
            self.cursor.as_ref().is_some_and(|it| it.tail.is_at_end() && it.tail.is_in_touch());
        self.holdings.send_modify(|holdings| {
            let Some(announced) = holdings else { return };
            let now = BTreeSet::from_iter(
                self.held.keys().copied().filter(|it| is_current || announced.contains(it)),
            );
            if now != *announced {
                tracing::info!("running {} of the {} partitions", now.len(), self.nats.partitions);
                ::metrics::gauge!(metrics::CLUSTER_PARTITIONS).set(now.len() as f64);
                *announced = now;
            }
        });
    }

    fn snapshots(&mut self) -> Result<Vec<Parcel>> {
        let Some(Cursor { commit, rules, reader, .. }) = &self.cursor else {
            return Ok(Vec::new());
        };
        let current = self.held.iter_mut().filter(|(_, held)| held.commit == *commit);
        let parcel = |(index, held): (&usize, &mut Held)| {
            let (engine, clock_offset) =
                (held.partition.as_mut()?.save(), reader.clock_offset_micros);
            let saved = SavedPartition {
                rules: rules.clone(),
                engine,
                reader: reader.memory.clone(),
                clock_offset,
            };
            Some(Parcel::new(
                Slot::Partition(*index),
                Position { input: *commit, findings: 0 },
                &saved,
            ))
        };
        current.filter_map(parcel).collect()
    }
}

/// However it ends, other nodes must take its partitions.
impl Drop for Worker {
    fn drop(&mut self) {
        self.holdings.send_replace(None);
    }
}
