//! Shards: deterministic state machines that each own some instances and vertices.
//!
//! A [`Shard`] is only state. A [`ShardSet`] is the shards that one thread has at the moment, and
//! has the methods that run a batch, run the users' clauses, reload and inspect.

mod attributes;
mod clauses;
mod event_loop;
mod goal_alerts;
mod inspect;
mod query_view;
mod raised;
mod reload;
mod search;
mod set;
mod state;

pub(crate) use attributes::Attributes;
pub use inspect::{InspectRequest, InspectResponse};
pub use query_view::QueryView;
pub(crate) use query_view::SnapshotWorld;
pub(crate) use raised::{ClauseAlert, alert_hash};
pub use search::Search;
pub(crate) use set::ShardSet;
pub(crate) use state::{Shard, ShardReport};
