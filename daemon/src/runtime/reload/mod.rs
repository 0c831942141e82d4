//! Hot reload: the rules are reloaded when their files change, on SIGHUP and on request.

mod file_watcher;
mod open_files;
mod reloader;

pub(super) use self::file_watcher::FileWatcher;
pub(super) use self::reloader::{ReloadReply, Reloader};
