//! A node's replica: it follows the log, and serves as the bridge when that place is free.

use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use knomes_rules::Source;
use knomes_store::cluster::SavedReplica;
use tokio::runtime::Handle;
use tokio::sync::watch;

use super::forward::Errands;
use super::log::Overtaken;
use super::membership::{EXPIRY, View};
use super::nats::{Nats, RETRY_PAUSE};
use super::snapshots::Slot;
use super::{Node, Scribe};
use crate::runtime::health::{FeedState, version_of};
use crate::runtime::pipeline::event_loop::Pipeline;
use crate::runtime::pipeline::forecasts::Forecasts;
use crate::runtime::pipeline::inbox::Item;
use crate::runtime::pipeline::journal::Journal;
use crate::runtime::pipeline::state::State;
use crate::runtime::rules::prepared::Rules;
use crate::runtime::{metrics, trouble};
use knomes_logging::Throttle;

/// A bridge that is alive is replaced if it writes nothing for this long. NATS's own elections are shorter.
const LONGEST_SILENCE: Duration = Duration::from_secs(15);

/// A node that has joined.
pub(super) struct Member<'a> {
    pub node: &'a Node,
    pub nats: Nats,
    pub view: View,
    pub errands: Errands,
    pub applied: watch::Sender<u64>,
    pub worker: JoinHandle<Result<()>>,
    /// Those of its files.
    pub rules: Vec<Source>,
}

impl Member<'_> {
    pub(super) fn serve(&self) -> Result<()> {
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
        let mut state =
            State::new(Vec::new(), knomes_monitor::compile(&[])?, None, outbox.clone())?;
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
