//! A cluster: state machine replication over NATS JetStream. `docs/cluster.md` has its guarantees.
//!
//! ```text
//! broker -> the leader -> input log -> every worker -> findings log -> every replica
//! ```
//!
//! Each node has a *worker*, which runs some of the partitions, and a *replica*, which is a
//! `DaemonState` whose engine only merges the partitions' reports. The leader is the node whose
//! replica runs the pipeline, with a `ReplicatedJournal`. The other replicas follow the log.
//! Messages and metric names call the leader "the bridge".

mod election;
mod forward;
mod lifecycle;
mod log;
mod membership;
mod nats;
mod node;
mod replica;
mod replicated_journal;
mod scatter_gather;
mod snapshot_uploader;
mod snapshots;
mod upgrade;
mod worker;

pub(super) use self::lifecycle::run;
pub(super) use self::node::ClusterNode;
pub(super) use self::scatter_gather::PartitionClient;
