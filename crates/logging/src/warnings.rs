//! Warnings on standard error, of a kind that a long recording can have without end.

use std::fmt::Display;
use std::io::Write;

use knomes_text::count;

const MOST_SHOWN: usize = 100;

pub fn warn(message: impl Display) {
    let _ = writeln!(std::io::stderr(), "warning: {message}");
}

/// Of one kind. After the first hundred they are only counted.
#[derive(Clone, Copy, Default)]
pub struct Warnings {
    pub count: usize,
}

impl Warnings {
    pub fn add(&mut self, message: impl Display) {
        self.count += 1;
        if self.count <= MOST_SHOWN {
            warn(message);
        }
    }

    pub fn finish(self, name: &str, noun: &str) {
        if self.count > MOST_SHOWN {
            let all = count(self.count, noun);
            warn(format_args!("{name}: {all} in all; the first {MOST_SHOWN} are shown"));
        }
    }
}
