//! The engine: from a program and its inputs to alerts.
//!
//! A [`Rulebook`] is a program made ready to run, and an [`Engine`] runs it on [`Batch`]es of
//! inputs. There are no sockets, files or clocks here: time comes with each input.
//!
//! The folders are layers. Each imports only from those above it in this table.
//!
//! | Folder | Job |
//! | --- | --- |
//! | `types` | Time, alerts, errors, limits and shard hashing |
//! | `solve` | The reference interpreter: bindings, tabling, Petri nets and arithmetic |
//! | `compile` | Layout, partial evaluation, locality, the compiled rules and batches |
//! | `order` | The order of results, and timers |
//! | `monitor` | Instances, attributes, the bytecode interpreter, diagnosis and reload |
//! | `shard` | Shards, users' clauses and inspection |
//! | `runtime` | Threads, partitions, grouping and snapshots |
//! | `query` | The graph, the planner and the dataflow evaluator, in that order |
//! | [`profile`] | The machine simulator |

#![warn(missing_docs)]
// This crate must do no I/O and read no clock: see `clippy.toml`.
#![warn(clippy::disallowed_macros, clippy::disallowed_methods, clippy::disallowed_types)]

mod compile;
mod deprecated;
mod monitor;
mod order;
pub mod profile;
mod query;
mod runtime;
mod shard;
mod solve;
mod types;

pub use compile::{Batch, GoalId, InputGoals, Partitionability, Rulebook};
#[doc(hidden)]
pub use compile::{CompiledListener, ListenerGoals, ReadingId, SampleId, StateGoals, ValueGoals};
pub use deprecated::*;
pub use monitor::{Inspection, InstanceSummary, RuleCounterMap, RuleCounters, Run};
pub use query::graph::{Graph, Quality, Strategy, Topology};
pub use query::{Explanation, QueryOptions};
pub use runtime::{Engine, EngineSnapshot, Options, Partition, PartitionReport};
pub use shard::{InspectRequest, InspectResponse, QueryView, Search};
pub use solve::{Conclusion, Reasoning};
pub use types::{
    Alert, AlertKind, Diagnosis, EngineError, EvalError, Evidence, Grouped, Job, Limits, Member,
    Name, Output, ParseAlertFieldError, Reason, Severity, Sink, Status, Time, WorkCounts,
};
#[doc(hidden)]
pub use types::{
    AlertDetails, AlertValue, DetailedAlert, DetailedGrouped, DetailedOutput, ResolveReason,
    Semantics, versioned,
};
