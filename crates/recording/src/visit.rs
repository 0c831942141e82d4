//! Reads a whole recording on the caller's thread, and reports the lines that it had to skip.

use std::path::Path;

use anyhow::{Context, Result, bail};
use knomes_logging::{Warnings, warn};

use crate::csv::ColumnNames;
use crate::entry::RecordingEntry;
use crate::recording::Recording;

/// Gets each entry. Now and then it also gets how much of the file has been read, from 0 to 1.
pub type Visitor<'v> = &'v mut dyn FnMut(&RecordingEntry<'_>, Option<f64>) -> Result<()>;

/// What [`Recording::visit`] does about lines that it cannot read.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum BadLines {
    /// It warns about them, and fails if there is no other line.
    Warn,
    /// It skips them in silence, because an earlier pass has warned.
    Ignore,
}

impl Recording {
    /// Gives every entry to `visit`, and stops at the first error that it returns.
    pub fn visit(
        path: &Path,
        columns: &ColumnNames,
        bad_lines: BadLines,
        visit: Visitor<'_>,
    ) -> Result<()> {
        let name = Recording::name(path);
        let context = || format!("cannot read {name}");
        let mut entries = 0;
        let mut skipped = Warnings::default();
        for chunk in Recording::open(path, columns).with_context(context)? {
            let chunk = chunk.with_context(context)?;
            let mut progress = chunk.progress;
            for (line, entry) in chunk.entries() {
                match entry {
                    Ok(entry) => {
                        visit(&entry, progress.take())?;
                        entries += 1;
                    }
                    Err(reason) if bad_lines == BadLines::Warn => {
                        skipped.add(format_args!("{name}:{line}: skipped: {reason}"));
                    }
                    Err(_) => {}
                }
            }
        }
        match bad_lines {
            BadLines::Warn => Recording::report_totals(&name, entries, skipped),
            BadLines::Ignore => Ok(()),
        }
    }

    /// Gives the last warnings about a recording that has been read to its end.
    /// It fails if every line was skipped.
    pub fn report_totals(name: &str, entries: usize, skipped: Warnings) -> Result<()> {
        skipped.finish(name, "skipped line");
        match (entries, skipped.count) {
            (0, 0) => warn(format_args!("{name} is empty")),
            (0, _) => bail!("no line of {name} could be read"),
            _ => {}
        }
        Ok(())
    }
}
