//! Membership by heartbeats, and the assignment of partitions by rendezvous hashing.
//!
//! Nodes need not agree on either. Two owners of a partition compute the same reports, and the
//! input log admits only one leader.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use anyhow::Result;
use futures_util::StreamExt;
use knomes_store::cluster::NodeId;
use serde::{Deserialize, Serialize};
use tokio::sync::watch;
use tokio::time::MissedTickBehavior;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::nats::{HEARTBEAT_SUBJECT, Nats};
use crate::runtime::metrics;

const HEARTBEAT_INTERVAL: Duration = Duration::from_millis(250);
/// A node whose heartbeat has not arrived for this long is gone.
pub(super) const NODE_TIMEOUT: Duration = Duration::from_secs(5);
/// A node that has received its own heartbeats for this long, with no longer gap, has also received
/// those of all the others.
const SETTLING_TIME: Duration = Duration::from_millis(1500);
const MAX_NODES: usize = 1024;

/// The partitions that a node runs and has caught up with. `None` means that the node is leaving.
pub(super) type OwnedPartitions = Option<BTreeSet<usize>>;

/// The live nodes as this one sees them. It is `None` while this node cannot be sure.
pub(super) type MembershipView = watch::Receiver<Option<LiveNodes>>;

/// Each live node, with the partitions that it has announced.
#[derive(Clone)]
pub(super) struct LiveNodes(BTreeMap<NodeId, BTreeSet<usize>>);

impl LiveNodes {
    #[cfg(test)]
    pub(super) fn without_partitions(ids: impl Iterator<Item = NodeId>) -> LiveNodes {
        LiveNodes(ids.map(|node| (node, BTreeSet::new())).collect())
    }

    /// The ids in ascending order.
    pub(super) fn ids(&self) -> impl Iterator<Item = NodeId> {
        self.0.keys().copied()
    }

    pub(super) fn contains(&self, node: NodeId) -> bool {
        self.0.contains_key(&node)
    }

    /// Whether the node has announced that it has caught up with this partition.
    pub(super) fn runs_partition(&self, node: NodeId, partition: usize) -> bool {
        self.0.get(&node).is_some_and(|partitions| partitions.contains(&partition))
    }

    /// Returns the node that should own each partition.
    ///
    /// A partition goes to the node with which it has the highest hash, among those that still have
    /// room. So the shares are even, and few partitions move when a node joins or leaves.
    pub(super) fn assign_partitions(&self, partitions: usize) -> Vec<NodeId> {
        let mut loads: BTreeMap<NodeId, usize> = self.ids().map(|node| (node, 0)).collect();
        let fair_share = partitions / loads.len().max(1);
        let mut owners = Vec::new();
        for partition in 0..partitions {
            // The remainder is given out only when every node has its fair share.
            let is_any_node_short = loads.values().any(|load| *load < fair_share);
            let capacity = if is_any_node_short { fair_share } else { fair_share + 1 };
            let winner = loads
                .iter_mut()
                .filter(|(_, load)| **load < capacity)
                .max_by_key(|(node, _)| xxh3_64_with_seed(&partition.to_le_bytes(), **node));
            if let Some((node, load)) = winner {
                *load += 1;
                owners.push(*node);
            }
        }
        owners
    }
}

/// It is sent with postcard, so the order of the fields is fixed.
#[derive(Serialize, Deserialize)]
struct HeartbeatMessage {
    node: NodeId,
    partitions: OwnedPartitions,
}

/// Decides from the heartbeats which nodes are alive.
struct FailureDetector {
    own_id: NodeId,
    nodes: BTreeMap<NodeId, LastHeartbeat>,
    /// Since when this node has received its own heartbeats without a gap.
    connected_since: Instant,
}

struct LastHeartbeat {
    received: Instant,
    partitions: BTreeSet<usize>,
}

impl FailureDetector {
    /// A gap in its own heartbeats means that this node was cut off or frozen.
    fn check_for_gap(&mut self) {
        let own = self.nodes.get(&self.own_id);
        if own.is_none_or(|own| own.received.elapsed() > SETTLING_TIME) {
            self.connected_since = Instant::now();
        }
    }

    fn handle_heartbeat(&mut self, payload: &[u8]) {
        // After a freeze, the heartbeats that waited in the socket are stale.
        self.check_for_gap();
        let Ok(HeartbeatMessage { node, partitions }) = postcard::from_bytes(payload) else {
            return;
        };
        match partitions {
            Some(partitions) if self.nodes.len() < MAX_NODES => {
                self.nodes.insert(node, LastHeartbeat { received: Instant::now(), partitions });
            }
            Some(_) => {}
            None => {
                self.nodes.remove(&node);
            }
        }
    }

    /// Forgets the nodes that have timed out, and returns the others if this node can be sure of
    /// them.
    fn refresh(&mut self) -> Option<LiveNodes> {
        self.check_for_gap();
        self.nodes.retain(|_, last| last.received.elapsed() < NODE_TIMEOUT);
        if self.connected_since.elapsed() < SETTLING_TIME {
            return None;
        }
        let live = self.nodes.iter().map(|(node, last)| (*node, last.partitions.clone()));
        Some(LiveNodes(live.collect()))
    }
}

/// Sends this node's heartbeats, and keeps `view` up to date from those of all nodes.
///
/// It ends when it has announced that this node is leaving.
pub(super) async fn heartbeat(
    nats: Nats,
    owned: watch::Receiver<OwnedPartitions>,
    view: watch::Sender<Option<LiveNodes>>,
) -> Result<()> {
    let subject = nats.subject(HEARTBEAT_SUBJECT);
    let mut ticks = tokio::time::interval(HEARTBEAT_INTERVAL);
    ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
    let mut heartbeats = nats.client.subscribe(subject.clone()).await?;
    let mut detector = FailureDetector {
        own_id: nats.node,
        nodes: BTreeMap::new(),
        connected_since: Instant::now(),
    };
    loop {
        view.send_replace(detector.refresh());
        ::metrics::gauge!(metrics::CLUSTER_NODES).set(detector.nodes.len() as f64);
        tokio::select! {
            _ = ticks.tick() => {
                let own = HeartbeatMessage { node: nats.node, partitions: owned.borrow().clone() };
                let payload = postcard::to_stdvec(&own)?;
                let publish = nats.client.publish(subject.clone(), payload.into());
                let _ = tokio::time::timeout(HEARTBEAT_INTERVAL, publish).await;
                if own.partitions.is_none() {
                    nats.client.flush().await?;
                    return Ok(());
                }
            }
            Some(message) = heartbeats.next() => detector.handle_heartbeat(&message.payload),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn shares_are_even_and_most_partitions_stay_when_a_node_joins() {
        let owners = |nodes: u64| LiveNodes::without_partitions(1..=nodes).assign_partitions(64);
        for nodes in 1..10 {
            let before = owners(nodes);
            let after = owners(nodes + 1);
            assert_eq!(before.len(), 64);
            for node in 1..=nodes {
                let share = before.iter().filter(|owner| **owner == node).count();
                assert!(share.abs_diff(64 / nodes as usize) <= 1);
            }
            let unmoved = before.iter().zip(&after).filter(|(old, new)| old == new).count();
            assert!(unmoved >= 32 - 4);
        }
    }
}
