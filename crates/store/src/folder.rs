//! The files in a state folder, and which of them to trust.

use std::fs::{self, DirBuilder, File, TryLockError};
use std::io::{self, Read};
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};

use crate::frame::{self, Ending, read_journal, read_snapshot};
use crate::{FORMAT_VERSION, JournalWriter, Record, Snapshot};

const JOURNAL: &str = "journal-";
const SNAPSHOT: &str = "snapshot-";
const CLIENT_ID: &str = "client-id";
const SET_ASIDE: &str = "corrupt";
const MAX_SET_ASIDE: usize = 8;

/// Locked for as long as this lives.
pub struct StateFolder {
    path: PathBuf,
    _lock: File,
}

/// Where recovery has got to.
pub struct Recovery<'a> {
    folder: &'a StateFolder,
    /// The number of the snapshot, and so of the first journal to read.
    first: u64,
    /// For each file that was set aside, a sentence.
    pub damage: Vec<String>,
}

impl StateFolder {
    pub fn open(path: &Path) -> Result<StateFolder> {
        let unusable = || format!("cannot use the state folder {}", path.display());
        DirBuilder::new().recursive(true).mode(0o700).create(path).with_context(unusable)?;
        // The folder itself is locked, which works on a full disk too.
        let lock = File::open(path).with_context(unusable)?;
        match lock.try_lock() {
            Err(TryLockError::WouldBlock) => {
                bail!("the state folder {} is in use by another knomes", path.display())
            }
            locked => locked.with_context(unusable)?,
        }
        let folder = StateFolder { path: path.into(), _lock: lock };
        if let Err(error) =
            folder.replace("probe", |_| Ok(())).and_then(|()| fs::remove_file(path.join("probe")))
            && error.kind() != io::ErrorKind::StorageFull
        {
            return Err(error).with_context(unusable);
        }
        folder.refuse_newer_formats().with_context(unusable)?;
        Ok(folder)
    }

    /// Before anything is changed, so that the newer version finds the folder as it left it.
    fn refuse_newer_formats(&self) -> Result<()> {
        for kind in [JOURNAL, SNAPSHOT] {
            for number in self.numbers(kind)? {
                let mut start = Vec::new();
                File::open(self.file(kind, number))?.take(16).read_to_end(&mut start)?;
                let ending = if kind == JOURNAL {
                    Some(read_journal(&start, drop))
                } else {
                    read_snapshot(&start).err()
                };
                if let Some(Ending::Newer(version)) = ending {
                    bail!(
                        "{kind}{number} has format version {version}, from a newer knomes; this one reads up to {FORMAT_VERSION}"
                    );
                }
            }
        }
        Ok(())
    }

    fn file(&self, kind: &str, number: u64) -> PathBuf {
        self.path.join(format!("{kind}{number}"))
    }

    /// In rising order.
    fn numbers(&self, kind: &str) -> io::Result<Vec<u64>> {
        let names = fs::read_dir(&self.path)?
            .map(|entry| Ok(entry?.file_name()))
            .collect::<io::Result<Vec<_>>>()?;
        let mut numbers: Vec<u64> = names
            .iter()
            .filter_map(|name| name.to_str()?.strip_prefix(kind)?.parse::<u32>().ok())
            .map(u64::from)
            .collect();
        numbers.sort_unstable();
        Ok(numbers)
    }

    /// The file has either its old content or all the new.
    fn replace(
        &self,
        name: &str,
        write: impl FnOnce(&mut File) -> io::Result<()>,
    ) -> io::Result<()> {
        let unfinished = self.path.join("unfinished");
        let written = File::create(&unfinished)
            .and_then(|mut file| write(&mut file).and_then(|()| file.sync_all()));
        written.inspect_err(|_| drop(fs::remove_file(&unfinished)))?;
        fs::rename(&unfinished, self.path.join(name))?;
        File::open(&self.path)?.sync_all()
    }

    /// The newest snapshot that is sound and that `accept` can use. `accept` says why not.
    pub fn recover<T>(
        &self,
        mut accept: impl FnMut(Snapshot) -> Result<T, String>,
    ) -> Result<(Option<T>, Recovery<'_>)> {
        let mut recovery = Recovery { folder: self, first: 0, damage: Vec::new() };
        for number in self.numbers(SNAPSHOT)?.into_iter().rev() {
            let path = self.file(SNAPSHOT, number);
            let bytes =
                fs::read(&path).with_context(|| format!("cannot read {}", path.display()))?;
            match read_snapshot(&bytes).map_err(|_| "is corrupt".to_owned()).and_then(&mut accept) {
                Ok(accepted) => {
                    return Ok((Some(accepted), Recovery { first: number, ..recovery }));
                }
                Err(why) => recovery.set_aside(&path, &why)?,
            }
        }
        Ok((None, recovery))
    }

    /// The number after every file's. Its journal is to follow on from what was recovered.
    pub fn next_number(&self) -> io::Result<u64> {
        Ok([self.numbers(JOURNAL)?, self.numbers(SNAPSHOT)?]
            .concat()
            .into_iter()
            .max()
            .map_or(0, |last| last + 1))
    }

    pub fn journal(&self, number: u64) -> JournalWriter {
        JournalWriter::new(self.file(JOURNAL, number))
    }

    /// Returns its size. The snapshot before it is kept, with its journals, in case this one rots.
    pub fn write_snapshot(&self, number: u64, snapshot: &Snapshot) -> io::Result<u64> {
        self.replace(&format!("{SNAPSHOT}{number}"), |file| frame::write_snapshot(snapshot, file))?;
        let oldest_kept =
            self.numbers(SNAPSHOT)?.into_iter().rfind(|other| *other < number).unwrap_or(0);
        for kind in [SNAPSHOT, JOURNAL] {
            let mut stale = self.numbers(kind)?.into_iter().filter(|other| *other < oldest_kept);
            stale.try_for_each(|other| fs::remove_file(self.file(kind, other)))?;
        }
        Ok(self.file(SNAPSHOT, number).metadata()?.len())
    }
}

impl Recovery<'_> {
    /// Gives the records of each commit after the snapshot. Nothing past a gap or damage is used,
    /// since a message that is missing would be blamed on a machine.
    pub fn replay(&mut self, mut take: impl FnMut(Vec<Record<'_>>)) -> Result<()> {
        let (mut expected, numbers) = (Some(self.first), self.folder.numbers(JOURNAL)?);
        for number in numbers.into_iter().filter(|number| *number >= self.first).collect::<Vec<_>>()
        {
            let path = self.folder.file(JOURNAL, number);
            if expected.take() != Some(number) {
                self.set_aside(&path, "follows a file that is corrupt or missing")?;
                continue;
            }
            let bytes =
                fs::read(&path).with_context(|| format!("cannot read {}", path.display()))?;
            match read_journal(&bytes, &mut take) {
                Ending::Whole => {}
                Ending::Torn(at) => File::options().write(true).open(&path)?.set_len(at as u64)?,
                Ending::Corrupt(at) => {
                    self.set_aside(&path, &format!("is corrupt from byte {at}"))?;
                    self.folder.replace(&format!("{JOURNAL}{number}"), |file| {
                        io::Write::write_all(file, &bytes[..at])
                    })?;
                    continue;
                }
                Ending::Newer(version) => bail!("{} has format version {version}", path.display()),
            }
            expected = Some(number + 1);
        }
        Ok(())
    }

    /// The id that this folder's session has at the broker. A new folder takes `fresh`.
    pub fn client_id(&mut self, fresh: &str) -> Result<String> {
        let path = self.folder.path.join(CLIENT_ID);
        match fs::read(&path).map(String::from_utf8) {
            Ok(Ok(id))
                if (1..=1024).contains(&id.trim().len())
                    && !id.trim().contains(char::is_control) =>
            {
                return Ok(id.trim().into());
            }
            Ok(_) => self.set_aside(&path, "is corrupt")?,
            Err(error) if error.kind() == io::ErrorKind::NotFound => {}
            Err(error) => {
                return Err(error).with_context(|| format!("cannot read {}", path.display()));
            }
        }
        let written = self
            .folder
            .replace(CLIENT_ID, |file| io::Write::write_all(file, format!("{fresh}\n").as_bytes()));
        written.map(|()| fresh.into()).with_context(|| format!("cannot write {}", path.display()))
    }

    fn set_aside(&mut self, path: &Path, why: &str) -> Result<()> {
        let (aside, name) = (
            self.folder.path.join(SET_ASIDE),
            path.file_name().unwrap_or_default().to_string_lossy(),
        );
        let moved = || {
            fs::create_dir_all(&aside)?;
            let mut older = fs::read_dir(&aside)?
                .map(|entry| {
                    Ok((
                        entry.as_ref().ok().and_then(|it| it.metadata().ok()?.modified().ok()),
                        entry?.path(),
                    ))
                })
                .collect::<io::Result<Vec<_>>>()?;
            older.sort();
            older
                .iter()
                .rev()
                .skip(MAX_SET_ASIDE - 1)
                .try_for_each(|(_, path)| fs::remove_file(path))?;
            fs::rename(path, aside.join(&*name))
        };
        moved().with_context(|| format!("{} {why}, and cannot be set aside", path.display()))?;
        self.damage.push(format!("{name} {why}, and was moved to {}", aside.display()));
        Ok(())
    }
}
