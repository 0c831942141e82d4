//! What knomes writes to standard error: the daemon's log, and a command's warnings and progress.
//!
//! This crate is internal to knomes. Its exports are hidden, and may change in any release.

#![warn(missing_docs)]

mod progress;
mod subscriber;
mod throttle;
mod warnings;

#[doc(hidden)]
pub use progress::Progress;
#[doc(hidden)]
pub use subscriber::{LogFormat, is_structured, start};
#[doc(hidden)]
pub use throttle::Throttle;
#[doc(hidden)]
pub use warnings::{Warnings, warn};
