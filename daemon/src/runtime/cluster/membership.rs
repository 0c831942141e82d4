//! Which nodes are alive, and which partitions each should have.
//!
//! Nodes need not agree on this. Two owners of a partition find the same, and the log admits one bridge.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use anyhow::Result;
use futures_util::StreamExt;
use knomes_store::cluster::NodeId;
use tokio::sync::watch;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::nats::Nats;
use crate::runtime::metrics;

const BEAT_PERIOD: Duration = Duration::from_millis(250);
/// A node that has not been heard for this long is gone.
pub(super) const EXPIRY: Duration = Duration::from_secs(5);
/// A node that has heard its own beats for this long, with no longer gap, has heard the others'.
const SETTLING: Duration = Duration::from_millis(1500);
const MAX_NODES: usize = 1024;

/// The partitions that a node is up to date with. `None` when it leaves.
pub(super) type Holdings = Option<BTreeSet<usize>>;

#[derive(Clone, PartialEq)]
pub(super) struct Members(pub BTreeMap<NodeId, BTreeSet<usize>>);

/// `None` while this node cannot tell.
pub(super) type View = watch::Receiver<Option<Members>>;

impl Members {
    /// By partition. Each goes to the node that it hashes highest with, among those that have room,
    /// so few move when a node comes or goes.
    pub(super) fn owners(&self, partitions: usize) -> Vec<NodeId> {
        let mut loads = BTreeMap::from_iter(self.0.keys().map(|node| (*node, 0)));
        let fair = partitions / loads.len().max(1);
        let owner = |partition: usize| {
            let room = if loads.values().any(|load| *load < fair) { fair } else { fair + 1 };
            let free = loads.iter_mut().filter(|(_, load)| **load < room);
            let (node, load) =
                free.max_by_key(|(node, _)| xxh3_64_with_seed(&partition.to_le_bytes(), **node))?;
            *load += 1;
            Some(*node)
        };
        (0..partitions).filter_map(owner).collect()
    }
}

/// Whether this node has missed its own beats, given the last that it heard.
fn has_gap(own: Option<&(Instant, BTreeSet<usize>)>) -> bool {
    own.is_none_or(|(last, _)| last.elapsed() > SETTLING)
}

/// Ends when this node has said that it leaves.
pub(super) async fn keep_in_touch(
    nats: Nats,
    holdings: watch::Receiver<Holdings>,
    view: watch::Sender<Option<Members>>,
) -> Result<()> {
    let (subject, mut beats) = (nats.subject("nodes"), tokio::time::interval(BEAT_PERIOD));
    beats.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
    let mut heard = nats.client.subscribe(subject.clone()).await?;
    let (mut nodes, mut steady_since) =
        (BTreeMap::<NodeId, (Instant, BTreeSet<usize>)>::new(), Instant::now());
    loop {
        if has_gap(nodes.get(&nats.node)) {
            steady_since = Instant::now();
        }
        nodes.retain(|_, (last, _)| last.elapsed() < EXPIRY);
        let members =
            Members(nodes.iter().map(|(node, (_, held))| (*node, held.clone())).collect());
        view.send_replace((steady_since.elapsed() >= SETTLING).then_some(members));
        ::metrics::gauge!(metrics::CLUSTER_NODES).set(nodes.len() as f64);
        tokio::select! {
            _ = beats.tick() => {
                let own = holdings.borrow().clone();
                let beat = nats.client.publish(subject.clone(), postcard::to_stdvec(&(nats.node, &own))?.into());
                let _ = tokio::time::timeout(BEAT_PERIOD, beat).await;
                if own.is_none() {
                    return Ok(nats.client.flush().await?);
                }
            }
            Some(beat) = heard.next() => {
                // After a freeze, what waited in the socket is old news.
                if has_gap(nodes.get(&nats.node)) {
                    steady_since = Instant::now();
                }
                match postcard::from_bytes::<(NodeId, Holdings)>(&beat.payload) {
                    Ok((node, Some(held))) if nodes.len() < MAX_NODES => drop(nodes.insert(node, (Instant::now(), held))),
                    Ok((node, None)) => drop(nodes.remove(&node)),
                    _ => {}
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn shares_are_even_and_most_partitions_stay_when_a_node_joins() {
        let owners = |nodes: u64| {
            Members((1..=nodes).map(|node| (node, BTreeSet::new())).collect()).owners(64)
        };
        for nodes in 1..10 {
            let (before, after) = (owners(nodes), owners(nodes + 1));
            let share = |node| before.iter().filter(|owner| **owner == node).count();
            assert!(
                (1..=nodes).all(|node| share(node).abs_diff(64 / nodes as usize) <= 1)
                    && before.len() == 64
            );
            assert!(before.iter().zip(&after).filter(|(a, b)| a == b).count() >= 32 - 4);
        }
    }
}
