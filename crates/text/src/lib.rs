//! Text as people write and read it: file encodings, and durations, sizes and counts.

#![warn(missing_docs)]

mod encoding;
mod format;
mod parse;

pub use encoding::{as_utf8, read_file};
pub use format::{align_columns, count, duration, truncate};
pub use parse::{parse_bytes, parse_integer, parse_seconds, parse_seconds_or_zero};
