//! The state folder: a journal of inputs, and snapshots to start it from.
//!
//! `snapshot-N` is the state before `journal-N`. Recovery is the newest sound snapshot and the
//! journals from there on. Both are only ever written from start to end, so a database under them
//! would add nothing but a second copy of each byte.

pub mod cluster;
mod deprecated;
mod folder;
mod format;
mod frame;
mod journal;

#[allow(deprecated)]
pub use deprecated::{Folder, Journal, Letter, Mail};
pub use folder::{Recovery, StateFolder};
pub use format::{Delivery, EncodedAlert, OutboxState, Record, Snapshot};
pub use frame::{Ending, read_journal, read_snapshot};
pub use journal::JournalWriter;

/// Of the journal and the snapshot alike. A new one needs a sample in `tests/formats`.
pub const FORMAT_VERSION: u32 = 1;
