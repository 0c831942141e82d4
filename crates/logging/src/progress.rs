//! A line on the terminal for long work, which whatever is written next overwrites.

use std::fmt::Display;
use std::io::{IsTerminal, Write};
use std::time::{Duration, Instant};

const PERIOD: Duration = Duration::from_secs(1);
const ERASE: &str = "\x1b[K";

pub struct Progress<W: Write = std::io::Stderr> {
    /// `None` if nobody is watching.
    terminal: Option<W>,
    next: Instant,
}

impl Progress {
    pub fn new() -> Progress {
        let terminal = Some(std::io::stderr()).filter(IsTerminal::is_terminal);
        Progress { terminal, next: Instant::now() + PERIOD }
    }
}

impl<W: Write> Progress<W> {
    /// `fraction` is from 0 to 1.
    pub fn show(&mut self, fraction: f64, what: impl Display) {
        self.show_indeterminate(format_args!("{:3.0}%, {what}", 100.0 * fraction));
    }

    /// For work whose end is not known.
    pub fn show_indeterminate(&mut self, what: impl Display) {
        if let Some(terminal) = self.terminal.as_mut().filter(|_| self.next <= Instant::now()) {
            self.next = Instant::now() + PERIOD;
            let _ = write!(terminal, "{what}{ERASE}\r");
        }
    }
}

impl<W: Write> Drop for Progress<W> {
    fn drop(&mut self) {
        self.terminal.as_mut().map(|terminal| terminal.write_all(ERASE.as_bytes()));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_is_shown_when_due_and_erased_at_the_end() {
        let mut screen = Vec::new();
        let mut progress = Progress { terminal: Some(&mut screen), next: Instant::now() };
        progress.show(0.25, "7 messages");
        progress.next += Duration::from_secs(3600);
        progress.show(0.5, "too soon");
        drop(progress);
        assert_eq!(str::from_utf8(&screen), Ok(" 25%, 7 messages\x1b[K\r\x1b[K"));
    }
}
