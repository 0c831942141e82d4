//! Parallel evaluation of queries that have no effects.
//!
//! `graph` places the facts on shards, `plan` compiles a query against them, and `dataflow` runs
//! the plan. Each of these imports only from those before it. `ask` ties them together.

mod ask;
pub(crate) mod dataflow;
mod explain;
pub(crate) mod graph;
pub(crate) mod plan;

pub use ask::QueryOptions;
pub use explain::Explanation;
