//! The write-ahead journal, as the pipeline sees it.
//!
//! There are three: [`NoJournal`], the state folder's, and a cluster's replicated log.

use anyhow::Result;
use knomes_engine::Rulebook;
use knomes_store::Record;

use super::state::DaemonState;

/// What a commit must survive. A journal may give more than is asked.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) enum Durability {
    /// A crash of the process.
    #[default]
    Written,
    /// A power cut too, which takes an fsync.
    Synced,
}

/// Why a commit failed.
pub(crate) enum CommitError {
    /// The storage refuses writes for now. The records are kept, and the commit can be tried again.
    Blocked(std::io::Error),
    /// This pipeline must end.
    Fatal(anyhow::Error),
}

/// Where the pipeline keeps its records. Only `append` and `commit` have no default.
pub(crate) trait Journal {
    /// Whether the next pipeline continues from these records. If not, a stop is the end of the
    /// input.
    const IS_PERSISTENT: bool = true;

    /// Whether new rules must not share a commit with the records before them.
    const ISOLATES_RELOADS: bool = false;

    /// The summary of the `feed_lost` alert for the time between the last pipeline and this one.
    const DOWNTIME_SUMMARY: &'static str = "the feed was lost while knomes was not running";

    /// Adds a record to the next commit.
    fn append(&mut self, record: &Record<'_>);

    /// Stores the records that were appended since the last commit, all or none.
    ///
    /// The engine has not run them yet. A journal whose readers run them elsewhere puts their
    /// results into `state`.
    fn commit(
        &mut self,
        durability: Durability,
        state: &mut DaemonState,
    ) -> Result<(), CommitError>;

    /// Refuses new rules that cannot follow the running ones in this journal, and says why.
    fn check_reload(&self, _running: &Rulebook, _new: &Rulebook) -> Result<(), String> {
        Ok(())
    }

    /// Does the journal's own periodic work. The engine has run every committed record.
    fn between_commits(&mut self, _state: &mut DaemonState) -> Result<()> {
        Ok(())
    }

    /// Whether the journal has grown enough to be replaced by a snapshot.
    fn is_checkpoint_due(&mut self) -> bool {
        false
    }

    /// Takes a snapshot, and starts a new journal after it. All records so far must be synced.
    fn begin_checkpoint(&mut self, _state: &mut DaemonState) -> Result<()> {
        Ok(())
    }

    /// Stores that snapshot. The new journal must have had a synced commit.
    fn finish_checkpoint(&mut self) {}

    /// Waits for background work, after the last commit.
    fn close(&mut self) {}
}

/// The journal of a daemon that keeps no state. It discards every record.
pub(crate) struct NoJournal;

impl Journal for NoJournal {
    const IS_PERSISTENT: bool = false;

    fn append(&mut self, _: &Record<'_>) {}

    fn commit(&mut self, _: Durability, _: &mut DaemonState) -> Result<(), CommitError> {
        Ok(())
    }
}
