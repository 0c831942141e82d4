//! The earlier names of renamed items, so that programs which use them still compile.

use crate::{EncodedAlert, JournalWriter, OutboxState, StateFolder};

/// The earlier name of [`StateFolder`].
#[deprecated(note = "renamed to `StateFolder`")]
pub type Folder = StateFolder;

/// The earlier name of [`JournalWriter`].
#[deprecated(note = "renamed to `JournalWriter`")]
pub type Journal = JournalWriter;

/// The earlier name of [`EncodedAlert`].
#[deprecated(note = "renamed to `EncodedAlert`")]
pub type Letter = EncodedAlert;

/// The earlier name of [`OutboxState`].
#[deprecated(note = "renamed to `OutboxState`")]
pub type Mail = OutboxState;
