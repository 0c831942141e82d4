//! Alarm handling after ISA-18.2. An alarm is one alert with all its repeats, and what was done about it.
//!
//! Time is an argument here too, and the same alerts and actions always give the same [`Book`].
//! All of it is part of a stored format.

mod alarm;
mod book;
mod history;

pub use alarm::{Alarm, AlarmId, Shelf, Signature, State};
pub use book::{Action, Book, Deed, Refusal};
pub use history::{Change, Entry};
