//! Rate limiting for log lines.

use std::time::{Duration, Instant};

/// Keeps a fault that comes with every message from flooding the log.
#[derive(Default)]
pub struct Throttle {
    period_start: Option<Instant>,
    logged: u32,
    held_back: u64,
}

impl Throttle {
    const PERIOD: Duration = Duration::from_secs(10);
    const LINES_PER_PERIOD: u32 = 5;

    pub fn warn(&mut self, message: std::fmt::Arguments<'_>) {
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
