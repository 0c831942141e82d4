//! The daemon's log, on standard error.

use std::io::IsTerminal;
use std::time::{Duration, Instant};

use tracing::level_filters::LevelFilter;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

pub(crate) fn start(level: LevelFilter) {
    let format = tracing_subscriber::fmt::layer()
        .with_writer(std::io::stderr)
        .with_ansi(std::io::stderr().is_terminal())
        .with_target(false)
        // It would report a closed standard error on standard error, and panic.
        .log_internal_errors(false);
    tracing_subscriber::registry()
        .with(format.with_filter(Targets::new().with_target("knomes", level)))
        .init();
}

/// Keeps a fault that comes with every message from flooding the log.
#[derive(Default)]
pub(crate) struct Throttle {
    period_start: Option<Instant>,
    logged: u32,
    held_back: u64,
}

impl Throttle {
    const PERIOD: Duration = Duration::from_secs(10);
    const LINES_PER_PERIOD: u32 = 5;

    pub(crate) fn warn(&mut self, message: std::fmt::Arguments<'_>) {
        if self.period_start.is_none_or(|start| start.elapsed() >= Self::PERIOD) {
            (self.period_start, self.logged) = (Some(Instant::now()), 0);
        }
        if self.logged == Self::LINES_PER_PERIOD {
            self.held_back += 1;
            return;
        }
        self.logged += 1;
        match std::mem::take(&mut self.held_back) {
            0 => tracing::warn!("{message}"),
            others => tracing::warn!("{message} ({others} more were not logged)"),
        }
    }
}
