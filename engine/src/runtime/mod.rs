//! Drives the shards: threads, partitions, grouping of alerts, and snapshots.

mod engine;
mod format_1;
mod grouping;
mod outlet;
mod partition;
mod snapshot;
mod worker;

pub use engine::{Engine, Options};
pub use partition::{Partition, PartitionReport};
pub use snapshot::EngineSnapshot;
