//! Splits rows of CSV into cells, for recordings and for tables of facts.
//!
//! This crate is internal to knomes. Its exports are hidden, and may change in any release.

#![warn(missing_docs)]
// The compiler uses this crate, so it must do no I/O: see `clippy.toml`.
#![warn(clippy::disallowed_macros, clippy::disallowed_methods, clippy::disallowed_types)]

mod splitter;

#[doc(hidden)]
pub use splitter::{SEPARATORS, Splitter};
