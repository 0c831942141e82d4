//! Alarm handling after ISA-18.2. An alarm is one alert with all its repeats, and what was done about it.
//!
//! Time is an argument here too, and the same alerts and actions always give the same [`AlarmTable`].
//! All of it is part of a stored format.

mod alarm;
mod deprecated;
mod history;
mod table;

pub use alarm::{Alarm, AlarmId, Audit, Shelf, State};
#[allow(deprecated)]
pub use deprecated::{Book, Deed, Refusal, Signature};
pub use history::{Change, Entry};
pub use table::{Action, ActionError, ActionKind, AlarmTable};
