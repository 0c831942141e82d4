//! Knows which rule files some program is in the middle of writing.
//!
//! A file that has stopped changing may only have a slow writer. The kernel says when it is closed.

use std::collections::{BTreeSet, HashSet};
use std::ffi::OsString;
use std::mem::MaybeUninit;
use std::os::fd::OwnedFd;
use std::os::unix::ffi::OsStringExt;
use std::path::{Path, PathBuf};

use rustix::fs::inotify::{self, CreateFlags, ReadFlags, WatchFlags};

/// Without inotify, as on a network file system, it knows of none.
pub(crate) struct Writers {
    inotify: Option<OwnedFd>,
    /// Each by its folder's watch and its name.
    open: HashSet<(i32, OsString)>,
}

impl Writers {
    pub(crate) fn new() -> Writers {
        Writers {
            inotify: inotify::init(CreateFlags::CLOEXEC | CreateFlags::NONBLOCK).ok(),
            open: HashSet::new(),
        }
    }

    /// One of the files that has been written to and not closed. From now on, their folders and `kb` are watched.
    pub(crate) fn busy(
        &mut self,
        kb: &Path,
        files: impl Iterator<Item = PathBuf>,
    ) -> Option<PathBuf> {
        let inotify = self.inotify.as_ref()?;
        let mut buffer = [MaybeUninit::uninit(); 4096];
        let mut events = inotify::Reader::new(inotify, &mut buffer);
        while let Ok(event) = events.next() {
            let file = event
                .file_name()
                .map(|name| (event.wd(), OsString::from_vec(name.to_bytes().into())));
            match file {
                Some(file) if event.events().contains(ReadFlags::MODIFY) => {
                    _ = self.open.insert(file)
                }
                Some(file) => _ = self.open.remove(&file),
                // Events were lost, or a folder is gone.
                None => self.open.clear(),
            }
        }
        let flags = WatchFlags::MODIFY
            | WatchFlags::CLOSE_WRITE
            | WatchFlags::DELETE
            | WatchFlags::MOVE
            | WatchFlags::ONLYDIR;
        let watch = |folder: &Path| inotify::add_watch(inotify, folder, flags).ok();
        watch(kb);
        let real: BTreeSet<PathBuf> = files.filter_map(|file| file.canonicalize().ok()).collect();
        let is_open = |file: &&PathBuf| {
            file.parent()
                .and_then(watch)
                .zip(file.file_name())
                .is_some_and(|(folder, name)| self.open.contains(&(folder, name.into())))
        };
        real.iter().filter(is_open).collect::<Vec<_>>().pop().cloned()
    }
}
