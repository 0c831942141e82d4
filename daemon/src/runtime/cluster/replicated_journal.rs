//! The cluster's logs as one node's replica sees them. For the bridge, they take the journal's place.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use knomes_store::Record;
use knomes_store::cluster::{self, Findings, NodeId, Position, SavedReplica};
use tokio::runtime::Handle;
use tokio::sync::watch;

use super::log::Tail;
use super::nats::Nats;
use super::snapshots::{Parcel, Saver, Slot};
use crate::runtime::health::Health;
use crate::runtime::pipeline::state::State;

/// The bridge writes at least this often, if only to show that it can.
const WRITING_PERIOD: Duration = Duration::from_secs(1);
/// For this long after it begins a write that succeeds, no other node takes its place.
const MANDATE: Duration = Duration::from_secs(3);
const LOOK_PERIOD: Duration = Duration::from_millis(20);
/// A wait is no hindrance until it has lasted this long.
const HINDRANCE: Duration = Duration::from_secs(2);
const PATIENCE_WHEN_STOPPING: Duration = Duration::from_secs(5);

pub(in crate::runtime) struct Scribe {
    nats: Nats,
    runtime: Handle,
    health: Arc<Health>,
    applied: watch::Sender<u64>,
    pub(super) input: Tail,
    findings: Tail,
    /// Read already, and of a later commit.
    early: Option<Findings>,
    /// The author of the last commit.
    pub(super) bridge: Option<NodeId>,
    /// When that was written or read.
    pub(super) last_commit: Option<Instant>,
    pending: Vec<u8>,
    saver: Saver,
}

/// Says why the node is not ready, and gives up if it is stopping.
fn endure(health: &Health, since: Instant, why: std::fmt::Arguments<'_>) -> Result<()> {
    // A restart would not help, so the watchdog is kept fed.
    health.note_progress();
    if health.is_stopping() && since.elapsed() > PATIENCE_WHEN_STOPPING {
        bail!("stopped while {why}; the broker still has what was not acknowledged");
    }
    if since.elapsed() > HINDRANCE && health.blockage.send_replace(Some(why.to_string())).is_none()
    {
        tracing::warn!("{why}");
    }
    Ok(())
}

impl Scribe {
    pub(super) fn open(
        nats: &Nats,
        health: Arc<Health>,
        applied: watch::Sender<u64>,
        at: Position,
        bridge: Option<NodeId>,
    ) -> Result<Scribe> {
        let runtime = Handle::current();
        Ok(Scribe {
            input: runtime.block_on(nats.input.tail(at.input))?,
            findings: runtime.block_on(nats.findings.tail(at.findings))?,
            nats: nats.clone(),
            runtime,
            health,
            applied,
            bridge,
            early: None,
            last_commit: None,
            pending: Vec::new(),
            saver: Saver::new(),
        })
    }

    pub(in crate::runtime) fn add(&mut self, record: &Record<'_>) {
        // Encoding into memory cannot fail.
        let _ = postcard::to_io(record, &mut self.pending);
    }

    /// Stores what was added, and gives the engine what the partitions make of it.
    pub(in crate::runtime) fn commit(&mut self, state: &mut State) -> Result<()> {
        let is_ours = self.bridge == Some(self.nats.node);
        if self.pending.is_empty()
            && is_ours
            && self.last_commit.is_some_and(|it| it.elapsed() < WRITING_PERIOD)
        {
            return Ok(());
        }
        let (start, commit) = (Instant::now(), std::mem::take(&mut self.pending));
        let patience = &mut |error: &str| {
            endure(&self.health, start, format_args!("NATS does not store the log ({error})"))
        };
        let number = self.runtime.block_on(self.nats.input.append(
            &commit,
            Some(self.input.position),
            patience,
        ))?;
        self.input.skip_to(number);
        if !self.health.mandate.is_valid() {
            state.outbox.reset_stall_timers();
        }
        self.health.mandate.renew(start + MANDATE);
        self.gather(number, self.nats.node, state)?;
        self.applied.send_replace(number);
        Ok(())
    }

    /// Takes the next commit of another node, if there is one.
    pub(super) fn follow(&mut self, state: &mut State) -> Result<()> {
        let Some(entry) = self.runtime.block_on(self.input.next(LOOK_PERIOD))? else {
            return Ok(());
        };
        self.gather(entry.number, entry.author, state)?;
        cluster::records(&entry.bytes)?.iter().try_for_each(|record| state.take(record))?;
        state.conclude()?;
        self.health.note_rules(state);
        self.applied.send_replace(entry.number);
        Ok(())
    }

    /// A partition's first report counts. Any other is the same.
    fn gather(&mut self, commit: u64, author: NodeId, state: &mut State) -> Result<()> {
        let (start, mut yields) = (Instant::now(), BTreeMap::new());
        while yields.len() < self.nats.partitions {
            let missing = knomes_text::count(self.nats.partitions - yields.len(), "partition");
            endure(&self.health, start, format_args!("waiting for {missing}"))?;
            let Some(findings) = self.next_findings()? else { continue };
            if findings.commit > commit {
                tracing::error!(
                    "NATS has lost the findings of commit {commit}, so alerts may be missing"
                );
                self.early = Some(findings);
                break;
            }
            for (index, found) in findings.yields.into_iter().filter(|_| findings.commit == commit)
            {
                yields.entry(index).or_insert(found);
            }
        }
        state.engine.supply(yields.into_values());
        (self.bridge, self.last_commit) = (Some(author), Some(Instant::now()));
        self.health.blockage.send_if_modified(|blockage| blockage.take().is_some());
        Ok(())
    }

    fn next_findings(&mut self) -> Result<Option<Findings>> {
        if self.early.is_some() {
            return Ok(self.early.take());
        }
        let entry = self.runtime.block_on(self.findings.next(LOOK_PERIOD))?;
        Ok(entry.map(|entry| postcard::from_bytes(&entry.bytes)).transpose()?)
    }

    /// Between commits. Slow outputs are waited for here, where the mandate can be renewed.
    pub(in crate::runtime) fn tend(&mut self, state: &mut State) -> Result<()> {
        while !state.outbox.make_room(WRITING_PERIOD) {
            self.commit(state)?;
        }
        let position = Position { input: self.input.position, findings: self.findings.position };
        self.saver.tend(&self.nats, || {
            let saved = SavedReplica { bridge: self.nats.node, state: state.snapshot()? };
            Ok(vec![Parcel::new(Slot::Replica, position, &saved)?])
        })
    }
}
