//! Polls the rule files for changes, with a debounce: a change counts once two polls agree.
//!
//! Change notifications would miss a swapped symbolic link and most network file systems, so they
//! would need polling behind them anyway.

use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;

use anyhow::Result;
use knomes_rules::Source;

use super::open_files::OpenFiles;
use crate::runtime::rules::load;

/// Reads the rule files when they have changed and are complete.
pub(crate) struct FileWatcher {
    path: PathBuf,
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
    /// Call this before the rules are first read, so that no change after that is missed.
    pub(crate) fn new(path: PathBuf) -> FileWatcher {
        let mut watcher = FileWatcher {
            path,
            open_files: OpenFiles::new(),
            last_read: Vec::new(),
            last_polled: Vec::new(),
        };
        watcher.poll();
        watcher.last_read = watcher.last_polled.clone();
        watcher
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
        let sources = load::read(&self.path);
        let after = self.poll();
        if after.is_being_written || !after.is_unchanged {
            return None;
        }
        self.last_read = self.last_polled.clone();
        Some(sources)
    }

    fn poll(&mut self) -> PollResult {
        let files = load::rule_files(&self.path).unwrap_or_default();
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
