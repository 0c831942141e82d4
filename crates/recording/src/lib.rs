//! Reads recordings of MQTT traffic, as JSON Lines or CSV, and formats the lines of new ones.
//!
//! The format, the encoding and any compression are detected. [`Recording::visit`] gives each entry
//! to a function. To read on another thread, iterate over a [`Recording`] for its [`Chunk`]s.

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

pub use chunk::Chunk;
pub use csv::{ColumnNames, Splitter};
pub use entry::RecordingEntry;
pub use json::{message_line, tick_line};
pub use recording::Recording;
pub use visit::{BadLines, Visitor};
