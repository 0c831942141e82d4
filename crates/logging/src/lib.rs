//! What knomes writes to standard error: the daemon's log, and a command's warnings and progress.

#![warn(missing_docs)]

mod progress;
mod subscriber;
mod throttle;
mod warnings;

pub use progress::Progress;
pub use subscriber::{LogFormat, is_structured, start};
pub use throttle::Throttle;
pub use warnings::{Warnings, warn};
