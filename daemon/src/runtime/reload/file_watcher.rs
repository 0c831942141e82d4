//! Polls the rule files and their tables, with a debounce: a change counts once two polls agree.
//!
//! Change notifications would miss a swapped symbolic link and most network file systems, so they
//! would need polling behind them anyway.

use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;

use anyhow::Result;
use knomes_rules::Source;

use super::open_files::OpenFiles;
use crate::runtime::rules::load::{self, RuleFiles};

/// Reads the rule files when they have changed and are complete.
pub(crate) struct FileWatcher {
    path: PathBuf,
    /// The tables that the rule files named when they were last read. Some may not exist.
    tables: Vec<PathBuf>,
    open_files: OpenFiles,
    /// The files as they were when the rules were last read.
    last_read: Vec<FileStamp>,
    /// The files as they were at the last poll. It is empty if they could not be listed.
    last_polled: Vec<FileStamp>,
}

/// The metadata that changes when a file is written or replaced.
#[derive(Clone, PartialEq)]
struct FileStamp {
    path: PathBuf,
    inode: u64,
    size: u64,
    ctime_seconds: i64,
    ctime_nanos: i64,
}

struct PollResult {
    /// The files are as they were at the poll before.
    is_unchanged: bool,
    is_being_written: bool,
}

impl FileWatcher {
    /// Reads the rules for the first time. Each file is polled first, so that no change is missed.
    pub(crate) fn start(path: PathBuf) -> Result<(FileWatcher, Vec<Source>)> {
        let mut watcher = FileWatcher {
            path,
            tables: Vec::new(),
            open_files: OpenFiles::new(),
            last_read: Vec::new(),
            last_polled: Vec::new(),
        };
        watcher.poll();
        watcher.last_read = watcher.last_polled.clone();
        let files = RuleFiles::read(&watcher.path)?;
        watcher.tables = files.table_paths();
        watcher.last_read.extend(watcher.tables.iter().cloned().filter_map(FileStamp::of));
        watcher.poll();
        Ok((watcher, files.with_tables()))
    }

    /// Reads the files if they have changed and settled, or if a reload `is_requested`.
    ///
    /// It returns `None` while a file is being written, and if one changed during the read.
    pub(super) fn read_if_due(&mut self, is_requested: bool) -> Option<Result<Vec<Source>>> {
        let before = self.poll();
        let has_settled_change = before.is_unchanged && self.last_polled != self.last_read;
        if before.is_being_written || !(is_requested || has_settled_change) {
            return None;
        }
        let files = RuleFiles::read(&self.path);
        if let Ok(files) = &files
            && files.table_paths() != self.tables
        {
            // A table that was not watched yet must settle too.
            self.tables = files.table_paths();
            self.poll();
            return None;
        }
        let sources = files.map(RuleFiles::with_tables);
        let after = self.poll();
        if after.is_being_written || !after.is_unchanged {
            return None;
        }
        self.last_read = self.last_polled.clone();
        Some(sources)
    }

    fn poll(&mut self) -> PollResult {
        let mut files = load::rule_files(&self.path).unwrap_or_default();
        files.extend_from_slice(&self.tables);
        let stamps: Vec<FileStamp> = files.into_iter().filter_map(FileStamp::of).collect();
        let paths = stamps.iter().map(|stamp| stamp.path.as_path());
        let is_being_written = self.open_files.is_any_open(&self.path, paths);
        let is_unchanged = stamps == self.last_polled;
        self.last_polled = stamps;
        PollResult { is_unchanged, is_being_written }
    }
}

impl FileStamp {
    fn of(path: PathBuf) -> Option<FileStamp> {
        let metadata = path.metadata().ok()?;
        Some(FileStamp {
            path,
            inode: metadata.ino(),
            size: metadata.size(),
            ctime_seconds: metadata.ctime(),
            ctime_nanos: metadata.ctime_nsec(),
        })
    }
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;

    /// Polls until a change has had time to settle. Returns the text of the last source.
    fn next_read(watcher: &mut FileWatcher) -> Option<String> {
        let sources = (0..4).find_map(|_| watcher.read_if_due(false))?;
        Some(sources.unwrap().pop().unwrap().text)
    }

    #[test]
    fn a_table_is_watched_even_if_it_is_outside_the_folder_or_missing() {
        let root = tempfile::tempdir().unwrap();
        let write = |name: &str, text: &str| fs::write(root.path().join(name), text).unwrap();
        fs::create_dir(root.path().join("rules")).unwrap();
        write("rules/main.rbl", "facts \"../first.csv\".");
        write("first.csv", "k,c");
        let (mut watcher, sources) = FileWatcher::start(root.path().join("rules")).unwrap();
        assert_eq!(sources[1].text, "k,c");
        assert_eq!(next_read(&mut watcher), None);

        write("first.csv", "k,c\na,1");
        assert_eq!(next_read(&mut watcher).unwrap(), "k,c\na,1");

        write("rules/main.rbl", "facts \"../second.csv\".");
        assert!(next_read(&mut watcher).unwrap().starts_with("No such file"));
        write("first.csv", "k,c");
        assert_eq!(next_read(&mut watcher), None);

        write("second.csv", "k,d");
        assert_eq!(next_read(&mut watcher).unwrap(), "k,d");
    }
}
