//! A progress line on the terminal, for long work. Whatever is written next overwrites it.

use std::fmt::Display;
use std::io::{IsTerminal, Write};
use std::time::{Duration, Instant};

const UPDATE_INTERVAL: Duration = Duration::from_secs(1);
/// The ANSI sequence that erases the rest of the line.
const ERASE_LINE: &str = "\x1b[K";

/// A progress line. It first appears after a second, and is erased when it is dropped.
pub struct Progress<W: Write = std::io::Stderr> {
    /// `None` if standard error is not a terminal.
    terminal: Option<W>,
    next_update: Instant,
}

impl Progress {
    /// Creates a progress line on standard error. It shows nothing unless that is a terminal.
    pub fn new() -> Progress {
        let stderr = std::io::stderr();
        let terminal = if stderr.is_terminal() { Some(stderr) } else { None };
        Progress { terminal, next_update: Instant::now() + UPDATE_INTERVAL }
    }
}

impl Default for Progress {
    fn default() -> Progress {
        Progress::new()
    }
}

impl<W: Write> Progress<W> {
    /// Shows a percentage and a text. `fraction` is from 0 to 1.
    pub fn show(&mut self, fraction: f64, what: impl Display) {
        self.show_indeterminate(format_args!("{:3.0}%, {what}", 100.0 * fraction));
    }

    /// Shows only a text, for work whose end is not known.
    pub fn show_indeterminate(&mut self, what: impl Display) {
        if let Some(terminal) = &mut self.terminal
            && self.next_update <= Instant::now()
        {
            self.next_update = Instant::now() + UPDATE_INTERVAL;
            let _ = write!(terminal, "{what}{ERASE_LINE}\r");
        }
    }
}

impl<W: Write> Drop for Progress<W> {
    fn drop(&mut self) {
        if let Some(terminal) = &mut self.terminal {
            let _ = terminal.write_all(ERASE_LINE.as_bytes());
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_is_shown_when_due_and_erased_at_the_end() {
        let mut screen = Vec::new();
        let mut progress = Progress { terminal: Some(&mut screen), next_update: Instant::now() };
        progress.show(0.25, "7 messages");
        progress.next_update += Duration::from_secs(3600);
        progress.show(0.5, "too soon");
        drop(progress);
        assert_eq!(str::from_utf8(&screen), Ok(" 25%, 7 messages\x1b[K\r\x1b[K"));
    }
}
