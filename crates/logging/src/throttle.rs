//! Rate limiting for log lines, with a fixed window.

use std::time::{Duration, Instant};

const WINDOW: Duration = Duration::from_secs(10);
const MAX_LINES_PER_WINDOW: u32 = 5;

/// Keeps a problem that comes with every message from flooding the log.
#[derive(Default)]
pub struct Throttle {
    window_start: Option<Instant>,
    logged_in_window: u32,
    /// Lines that were dropped since the last one that was logged.
    suppressed: u64,
}

impl Throttle {
    /// Logs a warning, unless there have been too many. The next line says how many were dropped.
    pub fn warn(&mut self, message: std::fmt::Arguments<'_>) {
        match self.admit(Instant::now()) {
            None => {}
            Some(0) => tracing::warn!("{message}"),
            Some(suppressed) => tracing::warn!("{message} ({suppressed} more were not logged)"),
        }
    }

    /// If a line may be logged now, returns how many were dropped before it.
    fn admit(&mut self, now: Instant) -> Option<u64> {
        if self.window_start.is_none_or(|start| now.duration_since(start) >= WINDOW) {
            self.window_start = Some(now);
            self.logged_in_window = 0;
        }
        if self.logged_in_window == MAX_LINES_PER_WINDOW {
            self.suppressed += 1;
            return None;
        }
        self.logged_in_window += 1;
        Some(std::mem::take(&mut self.suppressed))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn dropped_lines_are_counted_in_the_next_window() {
        let mut throttle = Throttle::default();
        let start = Instant::now();
        for _ in 0..MAX_LINES_PER_WINDOW {
            assert_eq!(throttle.admit(start), Some(0));
        }
        assert_eq!(throttle.admit(start), None);
        assert_eq!(throttle.admit(start + WINDOW / 2), None);
        assert_eq!(throttle.admit(start + WINDOW), Some(2));
        assert_eq!(throttle.admit(start + WINDOW), Some(0));
    }
}
