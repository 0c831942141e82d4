//! Appends records, many to a commit.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::PathBuf;

use crate::Record;
use crate::frame::{self, JOURNAL};

pub struct JournalWriter {
    path: PathBuf,
    /// Made by the first write, so that a daemon can start on a full disk.
    file: Option<File>,
    /// Of what has been written whole.
    length: u64,
    /// Of what is known to be on the disk.
    synced_length: u64,
    /// What has been written since then. If the disk fails to take it, it is written again.
    unsynced: Vec<u8>,
    pending: Vec<u8>,
}

impl JournalWriter {
    pub(crate) fn new(path: PathBuf) -> JournalWriter {
        JournalWriter {
            path,
            file: None,
            length: 0,
            synced_length: 0,
            unsynced: frame::heading(JOURNAL),
            pending: Vec::new(),
        }
    }

    pub fn add(&mut self, record: &Record<'_>) {
        // Encoding into memory cannot fail.
        let _ = postcard::to_io(record, &mut self.pending);
    }

    pub fn bytes(&self) -> u64 {
        self.length
    }

    /// Writes what was added as one frame. That outlasts the process; with `sync`, a power cut too.
    /// After an error, it can be called again, and what is added meanwhile joins the same frame.
    pub fn commit(&mut self, sync: bool) -> io::Result<()> {
        const MAX_UNSYNCED_BYTES: usize = 1 << 20;
        let framed = self.unsynced.len();
        if !self.pending.is_empty() {
            self.unsynced.extend(frame::frame_start(&self.pending));
            self.unsynced.extend(&self.pending);
        }
        let outcome = self.write(sync || self.unsynced.len() > MAX_UNSYNCED_BYTES);
        match outcome {
            Ok(()) => self.pending.clear(),
            // A failed sync may have dropped pages that were written before, so all of them go again.
            Err(_) => {
                self.length = self.synced_length;
                self.unsynced.truncate(framed);
            }
        }
        outcome
    }

    fn write(&mut self, sync: bool) -> io::Result<()> {
        let file = match &self.file {
            Some(file) => file,
            None => {
                let file = File::create(&self.path)?;
                self.path.parent().map_or(Ok(()), |folder| File::open(folder)?.sync_all())?;
                self.file.insert(file)
            }
        };
        file.write_all_at(
            &self.unsynced[(self.length - self.synced_length) as usize..],
            self.length,
        )?;
        self.length = self.synced_length + self.unsynced.len() as u64;
        if sync && !self.unsynced.is_empty() {
            file.sync_data()?;
            self.synced_length = self.length;
            self.unsynced.clear();
        }
        Ok(())
    }
}
