//! Text as people write and read it: file encodings, and durations, sizes and counts.

mod encoding;
mod format;
mod parse;

pub use encoding::{as_utf8, read_file};
pub use format::{aligned, count, duration, shortened};
pub use parse::{parse_bytes, parse_seconds, parse_span, whole};
