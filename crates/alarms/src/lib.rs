//! Alarm management after ISA-18.2: acknowledgement, shelving, chattering and floods.
//!
//! An [`Alarm`] is one alert with all its repeats, and what operators did about it. The
//! [`AlarmTable`] has all alarms, and decides which alerts are sent to the outputs.
//!
//! The crate reads no clock, so the same alerts and actions always give the same table. All its
//! types are part of a stored format: do not change the order of their fields or variants.

#![warn(missing_docs)]
// This crate must do no I/O and read no clock: see `clippy.toml`.
#![warn(clippy::disallowed_macros, clippy::disallowed_methods, clippy::disallowed_types)]

mod action;
mod alarm;
mod deprecated;
mod history;
mod rate;
mod table;

pub use action::{Action, ActionError, ActionKind, Audit};
pub use alarm::{Alarm, AlarmId, Shelf, State};
#[allow(deprecated)]
pub use deprecated::{Book, Deed, Refusal, Signature};
#[doc(hidden)]
pub use history::DetailedEntry;
pub use history::{Change, Entry};
pub use table::AlarmTable;
