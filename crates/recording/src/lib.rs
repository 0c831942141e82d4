//! Reads recordings of MQTT traffic, as JSON Lines or CSV, and formats the lines of new ones.
//!
//! The format, the encoding and any compression are detected. [`Recording::visit`] gives each entry
//! to a function. To read on another thread, iterate over a [`Recording`] for its [`Chunk`]s.
//!
//! This crate is internal to knomes. Its exports are hidden, and may change in any release.

#![warn(missing_docs)]

mod chunk;
mod csv;
mod decompress;
mod entry;
mod json;
mod lines;
mod recording;
mod visit;

#[cfg(test)]
mod tests;

#[doc(hidden)]
pub use chunk::Chunk;
#[doc(hidden)]
pub use csv::ColumnNames;
#[doc(hidden)]
pub use entry::RecordingEntry;
#[doc(hidden)]
pub use json::{message_line, tick_line};
#[doc(hidden)]
pub use recording::Recording;
#[doc(hidden)]
pub use visit::{BadLines, Visitor};
