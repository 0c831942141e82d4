//! A set-at-a-time dataflow evaluator: runs a plan by passing rows of bindings between shards as
//! messages, and streams the answers out as they are found (Singh 1985).
//!
//! Each shard has a `worker`, which runs the plan's `operators`. One `coordinator` collects the
//! answers and detects the end of the query. The `drivers` carry the messages between them.

mod aggregate;
mod context;
mod coordinator;
mod drivers;
mod exchange;
mod frame;
mod message;
mod operators;
mod rows;
mod run;
mod search;
mod tables;
mod worker;

pub(crate) use context::QueryContext;
pub(crate) use coordinator::Coordinator;
pub(crate) use message::DataflowMessage;
pub(crate) use run::{RunSummary, run, run_with_driver};
pub(crate) use worker::QueryWorker;
