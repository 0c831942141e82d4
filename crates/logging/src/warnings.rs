//! A command's warnings on standard error, with a limit for those that can repeat without end.

use std::fmt::Display;
use std::io::Write;

use knomes_text::count;

const MAX_SHOWN: usize = 100;

/// Writes one warning to standard error.
pub fn warn(message: impl Display) {
    let _ = writeln!(std::io::stderr(), "warning: {message}");
}

/// Warnings of one kind. After the first hundred they are only counted.
#[derive(Clone, Copy, Default)]
pub struct Warnings {
    /// How many there have been, shown or not.
    pub count: usize,
}

impl Warnings {
    /// Counts a warning, and shows it if it is among the first hundred.
    pub fn add(&mut self, message: impl Display) {
        self.count += 1;
        if self.count <= MAX_SHOWN {
            warn(message);
        }
    }

    /// Gives the total, if some were not shown. `name` is the file, and `noun` is what was counted.
    pub fn finish(self, name: &str, noun: &str) {
        if self.count > MAX_SHOWN {
            let total = count(self.count, noun);
            warn(format_args!("{name}: {total} in all; the first {MAX_SHOWN} are shown"));
        }
    }
}
