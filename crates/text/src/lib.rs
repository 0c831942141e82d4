//! Text as people write and read it: file encodings, and durations, sizes and counts.
//!
//! This crate is internal to knomes. Its exports are hidden, and may change in any release.

#![warn(missing_docs)]

mod encoding;
mod format;
mod parse;

#[doc(hidden)]
pub use encoding::{as_utf8, read_file};
#[doc(hidden)]
pub use format::{align_columns, count, duration, truncate};
#[doc(hidden)]
pub use parse::{parse_bytes, parse_integer, parse_seconds, parse_seconds_or_zero};
