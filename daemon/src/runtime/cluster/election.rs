//! Leader election: when the leader is gone, the live node with the lowest id tries first.
//!
//! This only decides who tries. A candidate becomes the leader by appending to the input log, and
//! the log's fencing lets only one of several candidates succeed.

use std::time::Duration;

use knomes_store::cluster::NodeId;

use super::membership::{LiveNodes, NODE_TIMEOUT};

/// A live leader is replaced if it commits nothing for this long. NATS's own elections are shorter.
const LEADER_TIMEOUT: Duration = Duration::from_secs(15);

/// Whether `candidate` should try to become the leader.
///
/// `leader` wrote the last commit, and the log has had no other for `silence`.
pub(super) fn should_campaign(
    candidate: NodeId,
    leader: Option<NodeId>,
    silence: Duration,
    live: &LiveNodes,
) -> bool {
    // This node was the leader before it went back to a snapshot, and nobody has replaced it.
    if leader == Some(candidate) {
        return true;
    }
    // The node that should have tried has not done so, so now all nodes try.
    if silence > LEADER_TIMEOUT + NODE_TIMEOUT {
        return true;
    }
    let is_vacant = leader.is_none_or(|leader| !live.contains(leader)) || silence > LEADER_TIMEOUT;
    let first_in_line = live.ids().find(|node| Some(*node) != leader);
    is_vacant && first_in_line == Some(candidate)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn candidates(leader: Option<NodeId>, silent_seconds: u64) -> Vec<NodeId> {
        let live = LiveNodes::without_partitions(2..=4);
        let silence = Duration::from_secs(silent_seconds);
        live.ids().filter(|node| should_campaign(*node, leader, silence, &live)).collect()
    }

    #[test]
    fn the_lowest_id_replaces_a_leader_that_is_gone() {
        assert_eq!(candidates(None, 0), [2]);
        assert_eq!(candidates(Some(1), 0), [2]);
    }

    #[test]
    fn a_silent_leader_is_challenged_by_the_next_node_and_later_by_all() {
        assert_eq!(candidates(Some(2), 15), [2]);
        assert_eq!(candidates(Some(2), 16), [2, 3]);
        assert_eq!(candidates(Some(2), 21), [2, 3, 4]);
    }
}
