//! The state folder: its lock, its numbered files, atomic writes and the retention of old files.

use std::fs::{self, DirBuilder, File, TryLockError};
use std::io::{self, Read};
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};

use crate::frame::{self, FILE_HEADER_BYTES, JOURNAL_MAGIC, Magic, SNAPSHOT_MAGIC};
use crate::{FORMAT_VERSION, JournalWriter, Snapshot};

/// Only the owner may use the folder.
const FOLDER_MODE: u32 = 0o700;
/// A file has this name until it is complete.
const TEMPORARY_FILE: &str = "unfinished";
/// This file is written and removed again, to check that the folder is writable.
const PROBE_FILE: &str = "probe";

/// The two kinds of numbered file.
#[derive(Clone, Copy)]
pub(crate) enum FileKind {
    Journal,
    Snapshot,
}

impl FileKind {
    fn prefix(self) -> &'static str {
        match self {
            FileKind::Journal => "journal-",
            FileKind::Snapshot => "snapshot-",
        }
    }

    fn magic(self) -> &'static Magic {
        match self {
            FileKind::Journal => JOURNAL_MAGIC,
            FileKind::Snapshot => SNAPSHOT_MAGIC,
        }
    }

    pub(crate) fn file_name(self, number: u64) -> String {
        format!("{}{number}", self.prefix())
    }
}

/// The folder in which one daemon keeps its journals and snapshots. It is locked until this value
/// is dropped.
pub struct StateFolder {
    path: PathBuf,
    _lock: File,
}

impl StateFolder {
    /// Opens and locks the folder, and creates it if it is missing.
    ///
    /// It fails if the folder is locked already, is not writable, or has files in a newer format.
    /// A full disk is not an error.
    pub fn open(path: &Path) -> Result<StateFolder> {
        let unusable = || format!("cannot use the state folder {}", path.display());
        DirBuilder::new().recursive(true).mode(FOLDER_MODE).create(path).with_context(unusable)?;
        // Unlike a lock file, a lock on the folder itself also works on a full disk.
        let lock = File::open(path).with_context(unusable)?;
        match lock.try_lock() {
            Err(TryLockError::WouldBlock) => {
                bail!("the state folder {} is in use by another knomes", path.display())
            }
            locked => locked.with_context(unusable)?,
        }
        let folder = StateFolder { path: path.into(), _lock: lock };
        if let Err(error) = folder.check_writable()
            && error.kind() != io::ErrorKind::StorageFull
        {
            return Err(error).with_context(unusable);
        }
        folder.refuse_newer_formats().with_context(unusable)?;
        Ok(folder)
    }

    fn check_writable(&self) -> io::Result<()> {
        self.write_atomically(PROBE_FILE, |_| Ok(()))?;
        fs::remove_file(self.path.join(PROBE_FILE))
    }

    /// Runs before recovery changes any file, so that the newer version can still use the folder.
    fn refuse_newer_formats(&self) -> Result<()> {
        for kind in [FileKind::Journal, FileKind::Snapshot] {
            for number in self.numbers(kind)? {
                let file = File::open(self.file_path(kind, number))?;
                let mut header = Vec::new();
                file.take(FILE_HEADER_BYTES as u64).read_to_end(&mut header)?;
                if let Some(version) = frame::format_version(&header, kind.magic())
                    && version > FORMAT_VERSION
                {
                    bail!(
                        "{} has format version {version}, from a newer knomes; this one reads up to {FORMAT_VERSION}",
                        kind.file_name(number)
                    );
                }
            }
        }
        Ok(())
    }

    pub(crate) fn path(&self) -> &Path {
        &self.path
    }

    pub(crate) fn file_path(&self, kind: FileKind, number: u64) -> PathBuf {
        self.path.join(kind.file_name(number))
    }

    /// Returns the numbers of the files of one kind, in ascending order.
    pub(crate) fn numbers(&self, kind: FileKind) -> io::Result<Vec<u64>> {
        let mut numbers = Vec::new();
        for entry in fs::read_dir(&self.path)? {
            let name = entry?.file_name();
            // Only 32-bit numbers count, so that adding 1 to one cannot overflow.
            if let Some(name) = name.to_str()
                && let Some(digits) = name.strip_prefix(kind.prefix())
                && let Ok(number) = digits.parse::<u32>()
            {
                numbers.push(u64::from(number));
            }
        }
        numbers.sort_unstable();
        Ok(numbers)
    }

    /// Writes a temporary file, syncs it and renames it. After a crash, the file has either its
    /// old content or all the new content.
    pub(crate) fn write_atomically(
        &self,
        name: &str,
        write: impl FnOnce(&mut File) -> io::Result<()>,
    ) -> io::Result<()> {
        let temporary = self.path.join(TEMPORARY_FILE);
        let written = File::create(&temporary).and_then(|mut file| {
            write(&mut file)?;
            file.sync_all()
        });
        if let Err(error) = written {
            // The first error is the one to report.
            let _ = fs::remove_file(&temporary);
            return Err(error);
        }
        fs::rename(&temporary, self.path.join(name))?;
        File::open(&self.path)?.sync_all()
    }

    /// Returns the number for the next journal, which is one more than the highest number of any
    /// file. Call it after recovery.
    pub fn next_number(&self) -> io::Result<u64> {
        let mut numbers = self.numbers(FileKind::Journal)?;
        numbers.extend(self.numbers(FileKind::Snapshot)?);
        Ok(numbers.into_iter().max().map_or(0, |last| last + 1))
    }

    /// Returns a writer for a new journal with this number. Its first commit creates the file, and
    /// overwrites any journal that has the same number.
    pub fn journal(&self, number: u64) -> JournalWriter {
        JournalWriter::new(self.file_path(FileKind::Journal, number))
    }

    /// Writes the snapshot of the state before journal `number`, and returns its size in bytes.
    ///
    /// The previous snapshot and its journals are kept, in case the new one becomes corrupt. Older
    /// files are removed.
    pub fn write_snapshot(&self, number: u64, snapshot: &Snapshot) -> io::Result<u64> {
        let name = FileKind::Snapshot.file_name(number);
        self.write_atomically(&name, |file| frame::write_snapshot(snapshot, file))?;
        let snapshots = self.numbers(FileKind::Snapshot)?;
        let previous = snapshots.into_iter().rfind(|other| *other < number);
        self.remove_files_before(previous.unwrap_or(0))?;
        Ok(self.path.join(name).metadata()?.len())
    }

    fn remove_files_before(&self, oldest_kept: u64) -> io::Result<()> {
        for kind in [FileKind::Snapshot, FileKind::Journal] {
            for number in self.numbers(kind)? {
                if number < oldest_kept {
                    fs::remove_file(self.file_path(kind, number))?;
                }
            }
        }
        Ok(())
    }
}
