//! The journal in the state folder: crash recovery at the start, and checkpoints from then on.

use std::path::Path;
use std::sync::Arc;
use std::thread::JoinHandle;

use anyhow::{Context, Result};
use knomes_store::{JournalWriter, Record, Snapshot, StateFolder};

use super::journal::{CommitError, Durability, Journal};
use super::state::DaemonState;

/// A checkpoint is due when the journal is larger than this, and than a multiple of the last
/// snapshot.
const MIN_CHECKPOINT_JOURNAL_BYTES: u64 = 16 << 20;
const MIN_JOURNAL_TO_SNAPSHOT_RATIO: u64 = 2;

/// Writes `journal-N`, and `snapshot-N` with the state before it.
pub(crate) struct FolderJournal {
    folder: Arc<StateFolder>,
    writer: JournalWriter,
    /// The `N` of the current files.
    number: u64,
    /// The snapshot of a checkpoint that has begun and is not finished.
    pending_snapshot: Option<Snapshot>,
    /// The thread returns the snapshot's size, or 0 if it could not be written.
    snapshot_thread: Option<JoinHandle<u64>>,
    last_snapshot_bytes: u64,
}

/// The result of [`FolderJournal::recover`].
pub(crate) struct RecoveredFolder {
    pub journal: FolderJournal,
    /// The MQTT client id whose session the folder continues.
    pub client_id: String,
    /// One sentence for each damaged file that was set aside.
    pub damage: Vec<String>,
}

impl FolderJournal {
    /// Brings a new state to where the folder's last daemon stopped: it restores the newest sound
    /// snapshot, and replays the journal after it. A new folder gets `new_client_id`.
    pub(crate) fn recover(
        path: &Path,
        state: &mut DaemonState,
        new_client_id: &str,
    ) -> Result<RecoveredFolder> {
        let folder = Arc::new(StateFolder::open(path)?);
        let (restored, mut recovery) = folder
            .recover(|snapshot| state.restored(snapshot).map_err(|error| error.to_string()))?;
        if let Some(restored) = restored {
            *state = restored;
        }
        let mut replayed = Ok(());
        recovery.replay_with_semantics(|commit, semantics| {
            if replayed.is_ok() {
                replayed = state.replay_commit(&commit, semantics);
            }
        })?;
        replayed.with_context(|| format!("cannot replay the journal in {}", path.display()))?;

        let client_id = recovery.client_id(new_client_id)?;
        let damage = recovery.damage;
        let number = folder.next_number()?;
        let journal = FolderJournal {
            writer: folder.journal(number),
            folder,
            number,
            pending_snapshot: None,
            snapshot_thread: None,
            last_snapshot_bytes: 0,
        };
        Ok(RecoveredFolder { journal, client_id, damage })
    }
}

impl Journal for FolderJournal {
    fn append(&mut self, record: &Record<'_>) {
        self.writer.add(record);
    }

    fn commit(&mut self, durability: Durability, _: &mut DaemonState) -> Result<(), CommitError> {
        self.writer.commit(durability == Durability::Synced).map_err(CommitError::Blocked)
    }

    fn is_checkpoint_due(&mut self) -> bool {
        if let Some(thread) = self.snapshot_thread.take_if(|thread| thread.is_finished()) {
            self.last_snapshot_bytes = thread.join().unwrap_or(0);
        }
        let threshold_bytes = MIN_CHECKPOINT_JOURNAL_BYTES
            .max(MIN_JOURNAL_TO_SNAPSHOT_RATIO * self.last_snapshot_bytes);
        self.snapshot_thread.is_none() && self.writer.bytes() > threshold_bytes
    }

    fn begin_checkpoint(&mut self, state: &mut DaemonState) -> Result<()> {
        self.pending_snapshot = Some(state.snapshot()?);
        // Right after recovery, the current journal is still new.
        if self.writer.bytes() > 0 {
            self.number += 1;
            self.writer = self.folder.journal(self.number);
        }
        Ok(())
    }

    /// Writes in the background. If that fails, recovery only has more to replay.
    fn finish_checkpoint(&mut self) {
        let Some(snapshot) = self.pending_snapshot.take() else { return };
        let folder = self.folder.clone();
        let number = self.number;
        let write = move || match folder.write_snapshot(number, &snapshot) {
            Ok(bytes) => bytes,
            Err(error) => {
                tracing::warn!("cannot write a snapshot: {error}");
                0
            }
        };
        self.snapshot_thread =
            std::thread::Builder::new().name("snapshot".into()).spawn(write).ok();
    }

    fn close(&mut self) {
        if let Some(thread) = self.snapshot_thread.take() {
            let _ = thread.join();
        }
    }
}
