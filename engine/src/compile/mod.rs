//! Compiles a checked program: memory layout, partial evaluation to bytecode, and locality
//! analysis. The result is a [`Rulebook`], whose goals a [`Batch`] of inputs refers to.

mod alert_description;
mod attachments;
mod batch;
pub(crate) mod entry_points;
mod goals;
mod input_goals;
mod layout;
mod listener_goals;
mod locality;
mod partitionability;
mod primitives;
mod rulebook;
mod specialise;

pub(crate) use alert_description::{AlertDescription, Piece, ReadingSource, Summary};
pub(crate) use attachments::{Attachment, WindowSlot};
pub use batch::Batch;
pub(crate) use batch::{Address, BatchInput, DatumTarget, TimerControl};
pub(crate) use goals::Cover;
pub use goals::GoalId;
pub use input_goals::InputGoals;
pub(crate) use layout::{JointTimer, Layout, RowLayout, Slot, TimerSlot};
pub use listener_goals::{
    CompiledListener, ListenerGoals, ReadingId, SampleId, StateGoals, ValueGoals,
};
pub(crate) use locality::{LocalityAnalysis, alert_vertex};
pub use partitionability::Partitionability;
pub(crate) use primitives::{Effect, RareEffect, RuntimeTest};
pub use rulebook::Rulebook;
pub(crate) use rulebook::{Fusion, Reload};
pub(crate) use specialise::{Bytecode, Op, Operand};
