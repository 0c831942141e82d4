//! Crash recovery: loads the newest valid snapshot, replays the journals after it, and quarantines
//! corrupt files.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::io::{self, Write};
use std::path::Path;

use anyhow::{Context, Result, bail};
use knomes_engine::Semantics;

use crate::folder::FileKind;
use crate::frame::{JOURNAL_MAGIC, format_version};
use crate::{Ending, Record, Snapshot, StateFolder, read_journal, read_snapshot, semantics_of};

const CLIENT_ID_FILE: &str = "client-id";
const MAX_CLIENT_ID_BYTES: usize = 1024;
/// The subfolder to which unusable files are moved.
const QUARANTINE_FOLDER: &str = "corrupt";
const MAX_QUARANTINED_FILES: usize = 8;

/// A recovery in progress. [`StateFolder::recover`] starts it, and [`replay`](Self::replay) is the
/// next step.
pub struct Recovery<'a> {
    folder: &'a StateFolder,
    /// The number of the first journal to replay, which is the number of the loaded snapshot.
    first_journal: u64,
    /// One sentence for each file that was quarantined, for the operator to read.
    pub damage: Vec<String>,
}

impl StateFolder {
    /// Starts recovery: passes the newest valid snapshot to `restore`, and returns its result.
    ///
    /// If a snapshot is corrupt, or `restore` rejects it with a reason, it is quarantined and the
    /// previous one is tried. The result is `None` if no snapshot is left.
    pub fn recover<T>(
        &self,
        mut restore: impl FnMut(Snapshot) -> Result<T, String>,
    ) -> Result<(Option<T>, Recovery<'_>)> {
        let mut recovery = Recovery { folder: self, first_journal: 0, damage: Vec::new() };
        for number in self.numbers(FileKind::Snapshot)?.into_iter().rev() {
            let path = self.file_path(FileKind::Snapshot, number);
            let bytes = read_file(&path)?;
            let restored = match read_snapshot(&bytes) {
                Ok(snapshot) => restore(snapshot),
                Err(_) => Err("is corrupt".to_owned()),
            };
            match restored {
                Ok(state) => {
                    recovery.first_journal = number;
                    return Ok((Some(state), recovery));
                }
                Err(reason) => recovery.quarantine(&path, &reason)?,
            }
        }
        Ok((None, recovery))
    }
}

impl Recovery<'_> {
    /// Passes the records of each commit after the snapshot to `on_commit`, and repairs the files.
    ///
    /// A torn tail is truncated. Nothing after corruption or after a missing journal is used,
    /// because equipment would be blamed for the messages that are missing.
    pub fn replay(&mut self, mut on_commit: impl FnMut(Vec<Record<'_>>)) -> Result<()> {
        self.replay_with_semantics(|records, _| on_commit(records))
    }

    /// Does the same as [`replay`](Self::replay), and says how each commit must be run.
    #[doc(hidden)]
    pub fn replay_with_semantics(
        &mut self,
        mut on_commit: impl FnMut(Vec<Record<'_>>, Semantics),
    ) -> Result<()> {
        // This is `None` after the first corrupt or missing journal.
        let mut expected = Some(self.first_journal);
        for number in self.folder.numbers(FileKind::Journal)? {
            if number < self.first_journal {
                continue;
            }
            let path = self.folder.file_path(FileKind::Journal, number);
            if expected != Some(number) {
                expected = None;
                self.quarantine(&path, "follows a file that is corrupt or missing")?;
                continue;
            }
            let bytes = read_file(&path)?;
            let semantics =
                format_version(&bytes, JOURNAL_MAGIC).map(semantics_of).unwrap_or_default();
            expected = match read_journal(&bytes, |records| on_commit(records, semantics)) {
                Ending::Whole => Some(number + 1),
                Ending::Torn(at) => {
                    File::options().write(true).open(&path)?.set_len(at as u64)?;
                    Some(number + 1)
                }
                Ending::Corrupt(at) => {
                    self.quarantine(&path, &format!("is corrupt from byte {at}"))?;
                    let name = FileKind::Journal.file_name(number);
                    self.folder.write_atomically(&name, |file| file.write_all(&bytes[..at]))?;
                    None
                }
                Ending::Newer(version) => bail!("{} has format version {version}", path.display()),
            };
        }
        Ok(())
    }

    /// Returns the MQTT client id of this folder's session at the broker. If the folder has no
    /// valid id, `fresh` is stored and returned.
    pub fn client_id(&mut self, fresh: &str) -> Result<String> {
        let path = self.folder.path().join(CLIENT_ID_FILE);
        match fs::read(&path) {
            Ok(bytes) => match parse_client_id(&bytes) {
                Some(id) => return Ok(id.into()),
                None => self.quarantine(&path, "is corrupt")?,
            },
            Err(error) if error.kind() == io::ErrorKind::NotFound => {}
            Err(error) => {
                return Err(error).with_context(|| format!("cannot read {}", path.display()));
            }
        }
        let line = format!("{fresh}\n");
        self.folder
            .write_atomically(CLIENT_ID_FILE, |file| file.write_all(line.as_bytes()))
            .with_context(|| format!("cannot write {}", path.display()))?;
        Ok(fresh.into())
    }

    /// Moves a file to the quarantine folder. `reason` continues a sentence after the file's name.
    fn quarantine(&mut self, path: &Path, reason: &str) -> Result<()> {
        let quarantine = self.folder.path().join(QUARANTINE_FOLDER);
        let name = path.file_name().unwrap_or_default();
        move_to_quarantine(path, &quarantine, name)
            .with_context(|| format!("{} {reason}, and cannot be set aside", path.display()))?;
        self.damage.push(format!(
            "{} {reason}, and was moved to {}",
            name.display(),
            quarantine.display()
        ));
        Ok(())
    }
}

fn read_file(path: &Path) -> Result<Vec<u8>> {
    fs::read(path).with_context(|| format!("cannot read {}", path.display()))
}

fn parse_client_id(bytes: &[u8]) -> Option<&str> {
    let id = str::from_utf8(bytes).ok()?.trim();
    let is_valid = (1..=MAX_CLIENT_ID_BYTES).contains(&id.len()) && !id.contains(char::is_control);
    if is_valid { Some(id) } else { None }
}

/// Moves the file, after removing the oldest quarantined files to make room for it.
fn move_to_quarantine(path: &Path, quarantine: &Path, name: &OsStr) -> io::Result<()> {
    fs::create_dir_all(quarantine)?;
    let mut files = Vec::new();
    for entry in fs::read_dir(quarantine)? {
        let entry = entry?;
        let modified = entry.metadata().and_then(|metadata| metadata.modified()).ok();
        files.push((modified, entry.path()));
    }
    files.sort();
    for (_, old_file) in files.iter().rev().skip(MAX_QUARANTINED_FILES - 1) {
        fs::remove_file(old_file)?;
    }
    fs::rename(path, quarantine.join(name))
}
