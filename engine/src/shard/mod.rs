//! Shards, the users' clauses that run on them, and inspection of their state.

mod attributes;
pub(crate) mod clauses;
mod inspect;
mod query_view;
mod set;

pub(crate) use attributes::Attributes;
pub use inspect::{InspectRequest, InspectResponse, Search};
pub use query_view::QueryView;
pub(crate) use query_view::SnapshotWorld;
pub(crate) use set::{Shard, ShardReport, ShardSet};
