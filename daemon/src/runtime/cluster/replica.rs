//! A node's replica: as a follower it replays the input log, and as the leader it runs the
//! pipeline.
//!
//! A replica that has been fenced has applied records that are not in the log, or has missed some
//! that were. It discards its state and starts again from a snapshot.

use std::ops::ControlFlow;
use std::thread::JoinHandle;
use std::time::Instant;

use anyhow::{Result, bail};
use knomes_logging::Throttle;
use knomes_store::cluster::{Position, SavedReplica};
use tokio::runtime::Handle;
use tokio::sync::watch;

use super::election;
use super::forward::Forwarder;
use super::log::{Fenced, RETRY_INTERVAL};
use super::membership::{MembershipView, NODE_TIMEOUT};
use super::nats::Nats;
use super::node::ClusterNode;
use super::replicated_journal::ReplicatedJournal;
use super::snapshots::SnapshotSlot;
use crate::runtime::clock::Clock;
use crate::runtime::health::FeedStatus;
use crate::runtime::pipeline::{
    DaemonState, EngineMode, Forecasts, Pipeline, PipelineCommand, Startup,
};
use crate::runtime::rules::{PreparedRules, RulebookCache, StoredRules, version_of_sources};
use crate::runtime::{metrics, system_alerts};

/// Drives the replicated state of a node that has joined.
pub(super) struct Replica<'a> {
    pub node: &'a ClusterNode,
    pub nats: Nats,
    pub members: MembershipView,
    pub forwarder: Forwarder,
    /// The number of the last commit that the state has had.
    pub applied_commit: watch::Sender<u64>,
    pub rulebooks: RulebookCache,
    pub worker: &'a JoinHandle<Result<()>>,
    /// Whether it is too late for the warning that the node's files differ from the cluster's
    /// rules.
    pub has_compared_rules: bool,
}

impl Replica<'_> {
    /// Runs until the daemon stops.
    pub(super) fn run(&mut self) -> Result<()> {
        let mut warnings = Throttle::default();
        while !self.node.control.is_stopping() {
            self.report_down("reading the cluster's state");
            let (state, journal) = match self.restore() {
                Ok(restored) => restored,
                Err(error) => {
                    warnings.warn(format_args!("cannot read the cluster's state yet: {error:#}"));
                    self.node.health.note_progress();
                    std::thread::sleep(RETRY_INTERVAL);
                    continue;
                }
            };
            let outcome = self.follow_then_lead(state, journal);
            self.node.control.lease.revoke();
            ::metrics::gauge!(metrics::CLUSTER_LEADER).set(0);
            match outcome {
                Err(error) if error.is::<Fenced>() => {
                    tracing::warn!("{error}, so this node goes back to a snapshot");
                }
                outcome => return outcome,
            }
        }
        Ok(())
    }

    /// Returns the state of the newest snapshot, and the journal from there on.
    fn restore(&self) -> Result<(DaemonState, ReplicatedJournal)> {
        let ClusterNode { outbox, alarms, output_names, .. } = self.node;
        let newest = self.nats.snapshots.get::<SavedReplica>(SnapshotSlot::Replica);
        let saved = Handle::current().block_on(newest)?;
        outbox.restore(Default::default());
        let mut state = DaemonState::new(
            Vec::new(),
            self.rulebooks.get_or_compile(&StoredRules::new())?,
            self.rulebooks.clone(),
            EngineMode::Merging,
            outbox.clone(),
        )?;
        let mut position = Position::default();
        let mut leader = None;
        if let Some((saved_position, saved)) = saved {
            position = saved_position;
            leader = Some(saved.bridge);
            state = state.restored(saved.state)?;
        }
        state.move_alarms_to(alarms);
        outbox.set_outputs(output_names);
        let journal = ReplicatedJournal::open(
            self.node,
            &self.nats,
            self.applied_commit.clone(),
            position,
            leader,
        )?;
        Ok((state, journal))
    }

    /// Follows the log until this node should lead, and then leads. `Ok` means that the daemon
    /// stops.
    fn follow_then_lead(
        &mut self,
        mut state: DaemonState,
        mut journal: ReplicatedJournal,
    ) -> Result<()> {
        // The leader's silence counts only while this node could have heard it.
        let mut listening_since = Instant::now();
        while !self.should_campaign(&journal, listening_since) {
            journal.replay_next_commit(&mut state)?;
            if !journal.is_reachable() {
                listening_since = Instant::now();
            }
            self.report_follower_health(&state, &journal);
            if !self.has_compared_rules && journal.is_caught_up() && !state.sources.is_empty() {
                self.compare_rules();
            }
            if self.handle_follower_commands(&mut state)?.is_break() {
                return Ok(());
            }
            if self.worker.is_finished() {
                bail!("the partitions have stopped");
            }
        }
        journal.claim_leadership(&mut state)?;
        self.lead(state, journal)
    }

    fn should_campaign(&self, journal: &ReplicatedJournal, listening_since: Instant) -> bool {
        if !journal.is_caught_up() || self.node.control.is_stopping() {
            return false;
        }
        let Some(live) = &*self.members.borrow() else { return false };
        let silent_since = match journal.last_commit_at() {
            Some(last_commit) => last_commit.max(listening_since),
            None => listening_since,
        };
        election::should_campaign(self.nats.node, journal.leader(), silent_since.elapsed(), live)
    }

    fn compare_rules(&mut self) {
        self.has_compared_rules = true;
        if version_of_sources(&self.node.local_rules) != self.node.health.rules.borrow().version {
            tracing::warn!(
                "the cluster runs other rules than this node's files; reload to change to those"
            );
        }
    }

    /// Empties the inbox. It breaks if the daemon stops.
    fn handle_follower_commands(&self, state: &mut DaemonState) -> Result<ControlFlow<()>> {
        for (command, permit) in self.node.inbox_receiver.try_iter() {
            match command {
                PipelineCommand::Stop => return Ok(ControlFlow::Break(())),
                PipelineCommand::Inspect(inspect) => inspect(state)?,
                command => {
                    let forwarder = self.forwarder.clone();
                    tokio::spawn(async move {
                        forwarder.forward_to_leader(command).await;
                        // The inbox's permits bound the number of these tasks.
                        drop(permit);
                    });
                }
            }
        }
        Ok(ControlFlow::Continue(()))
    }

    /// Runs the feed and the pipeline, until the daemon stops or this node is fenced.
    fn lead(&mut self, mut state: DaemonState, journal: ReplicatedJournal) -> Result<()> {
        let node = self.node;
        tracing::info!("this node is now the bridge");
        ::metrics::gauge!(metrics::CLUSTER_LEADER).set(1);
        self.report_down("not subscribed yet");
        let first_rules = if state.sources.is_empty() {
            Some(PreparedRules::compile(node.local_rules.clone(), &node.alert_topic, None)?)
        } else {
            None
        };
        self.has_compared_rules = true;
        let clock = Clock::start(state.time, state.clock_offset_micros());
        let _feed_guard = node.feed_supervisor.start_feed(&state, first_rules.as_ref(), clock);
        state.go_live(Forecasts::new(&[], &[]))?;
        let pipeline =
            Pipeline::new(state, journal, clock, node.health.clone(), node.control.clone());
        let startup = Startup { rules: first_rules, damage: Vec::new() };
        pipeline.run(startup, &node.inbox_receiver, &node.output_threads)
    }

    fn report_down(&self, why: &str) {
        self.node.health.feed.send_replace(FeedStatus::Down(why.into()));
    }

    fn report_follower_health(&self, state: &DaemonState, journal: &ReplicatedJournal) {
        let health = &self.node.health;
        health.note_progress();
        health.note_rules(state.rulebook(), &state.sources);
        ::metrics::gauge!(metrics::CONNECTED).set(0);
        ::metrics::gauge!(metrics::TIMERS_PAUSED).set(0);
        let status = self.leader_feed_status(state, journal);
        health.feed.send_if_modified(|known| {
            let has_changed = *known != status;
            *known = status;
            has_changed
        });
    }

    /// A follower is ready if the leader's feed is, as far as the log shows.
    fn leader_feed_status(&self, state: &DaemonState, journal: &ReplicatedJournal) -> FeedStatus {
        let is_leader_alive = match (journal.leader(), &*self.members.borrow()) {
            (Some(leader), Some(live)) => live.contains(leader),
            (None, _) | (_, None) => false,
        };
        let has_recent_commit =
            journal.last_commit_at().is_some_and(|last| last.elapsed() < NODE_TIMEOUT);
        if !is_leader_alive || !has_recent_commit || state.granted_filters.is_empty() {
            return FeedStatus::Down("waiting for a bridge".into());
        }
        for name in [system_alerts::FEED_LOST, system_alerts::SUBSCRIPTION_REFUSED] {
            if let Some(summary) = state.firing_system_alerts.get(name) {
                return FeedStatus::Down(summary.clone());
            }
        }
        FeedStatus::Subscribed
    }
}
