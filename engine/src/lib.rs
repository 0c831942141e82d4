//! The engine: from a program and its inputs to alerts.
//!
//! A [`Rulebook`] is a program made ready to run, and an [`Engine`] runs it on [`Batch`]es of
//! inputs. There are no sockets, files or clocks here: time comes with each input.

mod alert;
mod batch;
mod clauses;
mod engine;
mod fault;
mod monitor;
mod rulebook;
mod shard;
mod solve;
mod specialise;
mod time;
mod worker;

pub use alert::{Alert, Evidence, Output, Status};
pub use batch::Batch;
pub use engine::{Engine, EngineError, Options};
pub use fault::Fault;
pub use monitor::{Reading, TaskId};
pub use rulebook::Rulebook;
pub use time::Time;
