//! One shard's instances, and the injection of messages and timers into them.
//!
//! What a declaration does is written in the clause library, in `rules/library`. This folder
//! stores the instances, runs the library's goals in them, and implements its primitives.

mod alert_builder;
mod attachments;
mod calendar;
mod context;
mod diagnosis;
mod event;
mod inspection;
mod instances;
mod interpreter;
mod joint_timers;
mod primitives;
mod ranking;
mod readings;
mod reload;
mod scratch;
mod shard_monitor;
mod snapshot;
mod timer_wheel;
mod views;
mod window;
mod window_table;

pub(crate) use event::EventContext;
pub(crate) use inspection::InstancePage;
pub use inspection::{Inspection, InstanceSummary, RuleCounterMap, RuleCounters, Run};
pub(crate) use instances::PREFETCH_INPUTS;
pub(crate) use shard_monitor::ShardMonitor;
pub(crate) use snapshot::{UnitSnapshot, UnitSnapshotV1};
pub(crate) use views::ViewRows;
