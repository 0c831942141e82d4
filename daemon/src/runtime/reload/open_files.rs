//! Uses inotify to tell whether some program is still writing a rule file.
//!
//! A file that has stopped changing may only have a slow writer. The kernel reports when it is
//! closed.

use std::collections::HashSet;
use std::ffi::OsString;
use std::mem::MaybeUninit;
use std::os::fd::OwnedFd;
use std::os::unix::ffi::OsStringExt;
use std::path::Path;

use rustix::fs::inotify::{self, CreateFlags, ReadFlags, WatchFlags};

const EVENT_BUFFER_BYTES: usize = 4096;

/// The files that have been modified and not yet closed.
///
/// Where inotify does not work, as on a network file system, no file counts as open.
pub(super) struct OpenFiles {
    inotify: Option<OwnedFd>,
    open: HashSet<WatchedFile>,
}

#[derive(PartialEq, Eq, Hash)]
struct WatchedFile {
    /// The watch descriptor of its folder.
    folder: i32,
    name: OsString,
}

impl OpenFiles {
    pub(super) fn new() -> OpenFiles {
        OpenFiles {
            inotify: inotify::init(CreateFlags::CLOEXEC | CreateFlags::NONBLOCK).ok(),
            open: HashSet::new(),
        }
    }

    /// Whether any of `files` is being written. From now on, `root` and their folders are watched.
    pub(super) fn is_any_open<'a>(
        &mut self,
        root: &Path,
        files: impl Iterator<Item = &'a Path>,
    ) -> bool {
        self.read_events();
        self.watch(root);
        let mut is_any_open = false;
        // This does not stop at the first open file, because every folder needs its watch.
        for file in files {
            if let Ok(real_path) = file.canonicalize()
                && let Some(folder) = real_path.parent().and_then(|folder| self.watch(folder))
                && let Some(name) = real_path.file_name()
            {
                is_any_open |= self.open.contains(&WatchedFile { folder, name: name.into() });
            }
        }
        is_any_open
    }

    fn read_events(&mut self) {
        let Some(inotify) = &self.inotify else { return };
        let mut buffer = [MaybeUninit::uninit(); EVENT_BUFFER_BYTES];
        let mut events = inotify::Reader::new(inotify, &mut buffer);
        while let Ok(event) = events.next() {
            let Some(name) = event.file_name() else {
                // Events were lost, or a folder is gone.
                self.open.clear();
                continue;
            };
            let name = OsString::from_vec(name.to_bytes().into());
            let file = WatchedFile { folder: event.wd(), name };
            if event.events().contains(ReadFlags::MODIFY) {
                self.open.insert(file);
            } else {
                self.open.remove(&file);
            }
        }
    }

    /// Returns the folder's watch descriptor, and adds the watch if it is new.
    fn watch(&self, folder: &Path) -> Option<i32> {
        let flags = WatchFlags::MODIFY
            | WatchFlags::CLOSE_WRITE
            | WatchFlags::DELETE
            | WatchFlags::MOVE
            | WatchFlags::ONLYDIR;
        inotify::add_watch(self.inotify.as_ref()?, folder, flags).ok()
    }
}
