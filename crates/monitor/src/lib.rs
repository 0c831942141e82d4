//! Wires rules, decoder and engine together: messages go in, and alerts come out.
//!
//! Every command, test and benchmark that runs rules does so through a [`Monitor`]. Only the source
//! of messages and the clock differ between them. This crate does no I/O.
//!
//! This crate is internal to knomes. Its exports are hidden, and may change in any release.

#![warn(missing_docs)]
// This crate must do no I/O and read no clock: see `clippy.toml`.
#![warn(clippy::disallowed_macros, clippy::disallowed_methods, clippy::disallowed_types)]

mod decode_stage;
mod monitor;
#[doc(hidden)]
pub mod rule_stats;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use anyhow::{Context, Result};
#[doc(hidden)]
pub use decode_stage::{DecodeStage, FeedEvent, OutcomeFn};
use knomes_engine::Rulebook;
use knomes_rules::Source;
#[doc(hidden)]
pub use monitor::Monitor;

/// Compiles rules and discards the diagnostics. It is for rules that the user has not just written.
#[doc(hidden)]
pub fn compile(sources: &[Source]) -> Result<Arc<Rulebook>> {
    let program = knomes_rules::compile(sources).program.context("the rules do not compile")?;
    Ok(Arc::new(Rulebook::new(program)?))
}
