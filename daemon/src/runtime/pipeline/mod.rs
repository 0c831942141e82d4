//! Journals what arrives, and runs the engine on it.

pub(crate) mod dedup;
pub(crate) mod dispatch;
pub(crate) mod event_loop;
pub(crate) mod folder_journal;
pub(crate) mod forecasts;
pub(crate) mod inbox;
pub(crate) mod journal;
pub(crate) mod state;
