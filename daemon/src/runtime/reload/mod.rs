//! Reloads the rules.

pub(crate) mod open_files;
pub(crate) mod reloader;
