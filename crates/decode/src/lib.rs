//! Decodes MQTT messages to the goals that they inject into the engine.
//!
//! The [`Decoder`] converts CBOR, Sparkplug B and line protocol to JSON, splits batches, and puts
//! messages in event-time order. It then matches the topic, scans the payload for the fields that
//! the rules need, evaluates the conditions, and adds the resulting goals to a
//! [`Batch`](knomes_engine::Batch).
//!
//! The crate does no I/O and reads no clock.

#![warn(missing_docs)]
// This crate must do no I/O and read no clock: see `clippy.toml`.
#![warn(clippy::disallowed_macros, clippy::disallowed_methods, clippy::disallowed_types)]

mod byte_search;
mod cause;
mod cbor;
mod condition;
mod decoder;
mod deprecated;
mod field_walker;
mod fields;
mod influx;
mod json;
mod key;
mod listener;
mod matcher;
mod message;
mod outcome;
mod padding;
mod payload;
mod problems;
mod raw_json;
mod reorder_buffer;
mod route;
mod selection;
mod sparkplug;
mod split;
mod statistics;
mod subscriptions;
mod text_cache;
mod timestamp;
mod topics;
mod unknowns;
mod watch_list;

#[doc(hidden)]
pub use byte_search::quote_or_backslash;
pub use decoder::{Decoder, DecoderState};
#[allow(deprecated)]
pub use deprecated::{Explorer, Memory, Reader};
pub use field_walker::{FieldWalker, Scalar};
pub use message::{Message, Origin};
pub use outcome::Outcome;
pub use statistics::Statistics;
pub use subscriptions::{serving, subscriptions};
pub use timestamp::parse_time;
