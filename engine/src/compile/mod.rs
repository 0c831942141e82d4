//! Compiles a checked program: memory layout, partial evaluation to bytecode, and locality
//! analysis. The result is a [`Rulebook`], whose goals a [`Batch`] of inputs refers to.

mod batch;
mod description;
mod layout;
mod locality;
mod partitionability;
mod rulebook;
mod specialise;

pub use batch::Batch;
pub(crate) use batch::{Address, Input, TimerControl};
pub(crate) use description::Description;
pub(crate) use layout::{Columns, Effect, Layout, RareEffect, RuntimeTest, Slot};
pub use layout::{GoalId, InputGoals};
pub(crate) use locality::LocalityAnalysis;
pub use partitionability::Partitionability;
pub(crate) use rulebook::Reload;
pub use rulebook::Rulebook;
pub(crate) use specialise::{Code, Op, Operand};
