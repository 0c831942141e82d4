//! The JSON Lines format: one object on each line, with a time, a topic and a payload.

mod fields;
mod read;
mod write;

pub(crate) use read::read_line;
pub use write::{message_line, tick_line};
