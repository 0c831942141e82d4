//! The engine: from a program and its inputs to alerts.
//!
//! A [`Rulebook`] is a program made ready to run, and an [`Engine`] runs it on [`Batch`]es of
//! inputs. There are no sockets, files or clocks here: time comes with each input.

mod alert;
mod batch;
mod clauses;
mod diagnosis;
mod engine;
mod fault;
mod flow;
mod graph;
mod meter;
mod monitor;
mod partition;
mod plan;
pub mod profile;
mod query;
mod rulebook;
mod saved;
mod shard;
mod sharing;
mod solve;
mod specialise;
mod survey;
mod time;
mod worker;

pub use alert::{Alert, Evidence, Name, Output, Status};
pub use batch::Batch;
pub use diagnosis::{Conclusion, Diagnosis, Reason, Reasoning};
pub use engine::{Engine, EngineError, Options};
pub use fault::Fault;
pub use graph::{Graph, Quality, Strategy, Topology};
pub use meter::{Effort, Job};
pub use monitor::{Inspection, Listing, Reading, Run, Tallies, Tally, TaskId};
pub use partition::{Partition, Spread, Yield};
pub use query::{Asking, Explanation, Limits, Sink, Snapshot};
pub use rulebook::Rulebook;
pub use saved::Saved;
pub use sharing::{Grouped, Member};
pub use survey::{Question, Search, Survey};
pub use time::Time;
