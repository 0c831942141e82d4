//! The daemon's use of its state folder: recovery at the start, and a snapshot now and then.

use std::path::Path;
use std::sync::Arc;
use std::thread::JoinHandle;

use anyhow::Result;
use knomes_engine::Options;
use knomes_store::{Folder, Journal, Snapshot};

use crate::runtime::pipeline::state::State;

/// A new snapshot is due when the journal has this size, and twice that of the last snapshot.
const MIN_JOURNAL_BYTES: u64 = 16 << 20;

pub(crate) struct Storage {
    folder: Arc<Folder>,
    pub journal: Journal,
    number: u64,
    snapshot_bytes: u64,
    /// Gives the size of the snapshot, or 0 if it could not be written.
    writing: Option<JoinHandle<u64>>,
}

pub(crate) struct Recovered {
    pub storage: Storage,
    pub client_id: String,
    /// For each file that was set aside, a sentence.
    pub damage: Vec<String>,
}

impl Storage {
    /// Brings a new state to where the folder's last daemon left off.
    pub(crate) fn recover(
        path: &Path,
        state: &mut State,
        options: Options,
        fresh_id: &str,
    ) -> Result<Recovered> {
        let folder = Arc::new(Folder::open(path)?);
        let (restored, mut recovery) = folder.recover(|snapshot| {
            state.restored(snapshot, Some(options)).map_err(|error| error.to_string())
        })?;
        if let Some(restored) = restored {
            *state = restored;
        }
        let mut outcome = Ok(());
        recovery.replay(|commit| {
            if outcome.is_ok() {
                outcome = commit
                    .iter()
                    .try_for_each(|record| state.take(record))
                    .and_then(|()| state.conclude());
            }
        })?;
        outcome.map_err(|error| {
            error.context(format!("cannot replay the journal in {}", path.display()))
        })?;
        let (client_id, damage, number) =
            (recovery.client_id(fresh_id)?, recovery.damage, folder.next_number()?);
        let storage = Storage {
            journal: folder.journal(number),
            folder,
            number,
            snapshot_bytes: 0,
            writing: None,
        };
        Ok(Recovered { storage, client_id, damage })
    }

    pub(crate) fn wants_snapshot(&mut self) -> bool {
        if let Some(written) = self.writing.take_if(|writing| writing.is_finished()) {
            self.snapshot_bytes = written.join().unwrap_or(0);
        }
        self.writing.is_none()
            && self.journal.bytes() > MIN_JOURNAL_BYTES.max(2 * self.snapshot_bytes)
    }

    /// The old one must be synced. The new one must be committed before its snapshot is written.
    pub(crate) fn start_next_journal(&mut self) {
        self.number += 1;
        self.journal = self.folder.journal(self.number);
    }

    /// Of the state before the current journal. If this fails, recovery only has more to replay.
    pub(crate) fn write_snapshot(&mut self, snapshot: Snapshot) {
        let (folder, number) = (self.folder.clone(), self.number);
        let write = move || {
            folder
                .write_snapshot(number, &snapshot)
                .inspect_err(|error| tracing::warn!("cannot write a snapshot: {error}"))
                .unwrap_or(0)
        };
        self.writing = std::thread::Builder::new().name("snapshot".into()).spawn(write).ok();
    }

    pub(crate) fn finish(self) {
        self.writing.map(JoinHandle::join);
    }
}
