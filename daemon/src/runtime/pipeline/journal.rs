//! Where the pipeline keeps its records.

use knomes_store::{Record, Snapshot};

use crate::runtime::cluster::Scribe;
use crate::runtime::pipeline::folder_journal::Storage;

pub(crate) enum Journal {
    None,
    Folder(Box<Storage>),
    Cluster(Box<Scribe>),
}

impl Journal {
    pub(crate) fn add(&mut self, record: &Record<'_>) {
        match self {
            Journal::None => {}
            Journal::Folder(storage) => storage.journal.add(record),
            Journal::Cluster(scribe) => scribe.add(record),
        }
    }

    pub(crate) fn write_snapshot(&mut self, snapshot: Option<Snapshot>) {
        if let Some((storage, snapshot)) = self.folder().zip(snapshot) {
            storage.write_snapshot(snapshot);
        }
    }

    pub(crate) fn folder(&mut self) -> Option<&mut Storage> {
        if let Journal::Folder(storage) = self { Some(storage) } else { None }
    }
}
