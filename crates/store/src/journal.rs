//! Group commit: appends many records to a journal file with one write and at most one fsync.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::PathBuf;

use crate::Record;
use crate::frame::{self, JOURNAL_MAGIC};

/// Unsynced bytes are also kept in memory, so above this size a commit syncs even if not asked to.
const MAX_UNSYNCED_BYTES: usize = 1 << 20;

/// Appends records to one journal file. [`StateFolder::journal`](crate::StateFolder::journal)
/// makes one.
pub struct JournalWriter {
    path: PathBuf,
    /// The first commit creates the file, so that a daemon can start on a full disk.
    file: Option<File>,
    /// The number of bytes that have been written successfully.
    written_bytes: u64,
    /// The number of bytes that fsync has confirmed.
    synced_bytes: u64,
    /// The bytes after `synced_bytes`. They are written again if a write or an fsync fails.
    unsynced: Vec<u8>,
    /// The encoded records of the next commit.
    pending: Vec<u8>,
}

impl JournalWriter {
    pub(crate) fn new(path: PathBuf) -> JournalWriter {
        JournalWriter {
            path,
            file: None,
            written_bytes: 0,
            synced_bytes: 0,
            unsynced: frame::file_header(JOURNAL_MAGIC),
            pending: Vec::new(),
        }
    }

    /// Adds a record to the next commit. Nothing is written until [`commit`](Self::commit).
    pub fn add(&mut self, record: &Record<'_>) {
        // Encoding into memory cannot fail.
        let _ = postcard::to_io(record, &mut self.pending);
    }

    /// Returns the number of bytes that have been written to the file.
    pub fn bytes(&self) -> u64 {
        self.written_bytes
    }

    /// Writes the added records as one frame, which then survives a crash of the process. With
    /// `sync`, it also calls fsync, and the frame survives a power cut.
    ///
    /// After an error, the call can be retried. Records that are added in between join the same
    /// frame.
    pub fn commit(&mut self, sync: bool) -> io::Result<()> {
        let frame_offset = self.unsynced.len();
        if !self.pending.is_empty() {
            self.unsynced.extend(frame::frame_header(&self.pending));
            self.unsynced.extend(&self.pending);
        }
        let must_sync = sync || self.unsynced.len() > MAX_UNSYNCED_BYTES;
        if let Err(error) = self.write(must_sync) {
            // A failed fsync may have dropped pages of earlier commits, so all are written again.
            self.written_bytes = self.synced_bytes;
            self.unsynced.truncate(frame_offset);
            return Err(error);
        }
        self.pending.clear();
        Ok(())
    }

    fn write(&mut self, sync: bool) -> io::Result<()> {
        let file = match &self.file {
            Some(file) => file,
            None => {
                let file = File::create(&self.path)?;
                // The new name survives a power cut only after its folder is synced.
                if let Some(folder) = self.path.parent() {
                    File::open(folder)?.sync_all()?;
                }
                self.file.insert(file)
            }
        };
        let already_written = (self.written_bytes - self.synced_bytes) as usize;
        file.write_all_at(&self.unsynced[already_written..], self.written_bytes)?;
        self.written_bytes = self.synced_bytes + self.unsynced.len() as u64;
        if sync && !self.unsynced.is_empty() {
            file.sync_data()?;
            self.synced_bytes = self.written_bytes;
            self.unsynced.clear();
        }
        Ok(())
    }
}
