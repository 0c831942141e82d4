//! The plain data that every layer shares: time, alerts, errors, limits and shard hashing.

mod alert;
mod alert_details;
mod alert_kind;
mod diagnosis;
mod engine_error;
mod eval_error;
mod limits;
mod meter;
mod output;
mod semantics;
mod sharding;
mod time;
pub mod versioned;

pub use alert::{Alert, Evidence, Member, Name, Status};
pub(crate) use alert::{append_field, name_of};
pub use alert_details::{AlertDetails, AlertValue, DetailedAlert, ResolveReason};
pub use alert_kind::{AlertKind, ParseAlertFieldError, Severity};
pub use diagnosis::{Diagnosis, Reason};
pub use engine_error::EngineError;
pub use eval_error::EvalError;
pub(crate) use eval_error::EvalErrorKind;
pub use limits::{Limits, Sink};
pub use meter::{Job, WorkCounts};
pub(crate) use meter::{JobTarget, Meter};
pub use output::{DetailedGrouped, DetailedOutput, Grouped, Output};
pub use semantics::Semantics;
pub(crate) use sharding::{ShardAssignment, shard_for_hash, vertex_hash};
pub(crate) use time::MICROS_PER_SECOND;
pub use time::Time;
