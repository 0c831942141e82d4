//! Durable state: a write-ahead journal of inputs, and snapshots that recovery starts from.
//!
//! In a [`StateFolder`], `snapshot-N` is the state before `journal-N`. Recovery loads the newest
//! valid snapshot, and replays the journals from that number on. Both kinds of file are only
//! written from start to end, so a database under them would add nothing but a second copy of each
//! byte.
//!
//! Everything is encoded with postcard, which identifies fields and variants by their position.
//! Any change to a stored type, except a new last variant, needs a new [`FORMAT_VERSION`] and a
//! migration. The types that have changed since format 1 read their own earlier layouts.

#![warn(missing_docs)]

pub mod cluster;
mod deprecated;
mod folder;
mod frame;
mod journal;
mod record;
mod recovery;
mod snapshot;

#[allow(deprecated)]
pub use deprecated::{Folder, Journal, Letter, Mail};
pub use folder::StateFolder;
pub use frame::{Ending, read_journal, read_snapshot};
pub use journal::JournalWriter;
use knomes_engine::Semantics;
pub use record::{Delivery, Record};
pub use recovery::Recovery;
pub use snapshot::{EncodedAlert, OutboxState, Snapshot};

/// The version of the stored formats: journals, snapshots and a cluster's data.
///
/// A new version needs a sample in `tests/formats`.
pub const FORMAT_VERSION: u32 = 2;

/// The behaviour with which records of this format version must be replayed.
fn semantics_of(version: u32) -> Semantics {
    if version == 1 { Semantics::Format1 } else { Semantics::Current }
}
