//! Writes state folders, damages them as crashes and bad disks do, and recovers them.

#![cfg(test)]

use std::fs;
use std::path::{Path, PathBuf};

use knomes_engine::Time;
use knomes_store::{FORMAT_VERSION, Record, Snapshot, StateFolder};
use tempfile::TempDir;

/// What one recovery found. Snapshots and records are told apart by their times.
#[derive(Debug, Default, PartialEq)]
struct Recovered {
    snapshot: Option<i64>,
    ticks: Vec<i64>,
    damage: Vec<String>,
}

struct Fixture {
    folder: StateFolder,
    directory: TempDir,
}

impl Fixture {
    fn new() -> Fixture {
        let directory = TempDir::new().unwrap();
        Fixture { folder: StateFolder::open(directory.path()).unwrap(), directory }
    }

    fn path(&self, name: &str) -> PathBuf {
        self.directory.path().join(name)
    }

    /// Writes a journal with one commit for each tick.
    fn write_journal(&self, number: u64, ticks: &[i64]) {
        let mut journal = self.folder.journal(number);
        for tick in ticks {
            journal.add(&Record::Tick(Time(*tick)));
            journal.commit(false).unwrap();
        }
    }

    fn write_snapshot(&self, number: u64, time: i64) {
        let snapshot = Snapshot { time: Some(Time(time)), ..Snapshot::default() };
        self.folder.write_snapshot(number, &snapshot).unwrap();
    }

    fn edit(&self, name: &str, edit: impl FnOnce(&mut Vec<u8>)) {
        let mut bytes = fs::read(self.path(name)).unwrap();
        edit(&mut bytes);
        fs::write(self.path(name), bytes).unwrap();
    }

    fn corrupt_last_byte(&self, name: &str) {
        self.edit(name, |bytes| *bytes.last_mut().unwrap() ^= 1);
    }

    fn recover(&self) -> Recovered {
        let (snapshot, mut recovery) =
            self.folder.recover(|snapshot| Ok(snapshot.time.unwrap().0)).unwrap();
        let mut ticks = Vec::new();
        let on_commit = |records: Vec<Record<'_>>| {
            for record in records {
                let Record::Tick(time) = record else { panic!("{record:?} was never written") };
                ticks.push(time.0);
            }
        };
        recovery.replay(on_commit).unwrap();
        Recovered { snapshot, ticks, damage: recovery.damage }
    }
}

fn file_names(path: &Path) -> Vec<String> {
    let entries = fs::read_dir(path).unwrap();
    let mut names: Vec<String> =
        entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
    names.sort();
    names
}

#[test]
fn a_new_folder_is_empty_and_has_one_owner() {
    let fixture = Fixture::new();
    assert_eq!(fixture.recover(), Recovered::default());
    assert_eq!(fixture.folder.next_number().unwrap(), 0);
    let error = StateFolder::open(fixture.directory.path()).err().unwrap();
    assert!(error.to_string().contains("in use by another knomes"), "{error}");
    drop(fixture.folder);
    StateFolder::open(fixture.directory.path()).unwrap();
}

#[test]
fn recovery_is_the_newest_snapshot_and_the_journals_after_it() {
    let fixture = Fixture::new();
    fixture.write_journal(0, &[1, 2]);
    fixture.write_journal(1, &[3]);
    fixture.write_snapshot(1, 2);
    fixture.write_journal(2, &[4, 5]);
    let expected = Recovered { snapshot: Some(2), ticks: vec![3, 4, 5], damage: vec![] };
    assert_eq!(fixture.recover(), expected);
    assert_eq!(fixture.folder.next_number().unwrap(), 3);
}

#[test]
fn a_torn_tail_is_truncated_and_is_not_damage() {
    let fixture = Fixture::new();
    fixture.write_journal(0, &[1, 2]);
    let valid_bytes = fs::read(fixture.path("journal-0")).unwrap();
    fixture.write_journal(0, &[1, 2, 3]);
    fixture.edit("journal-0", |bytes| bytes.truncate(bytes.len() - 1));
    fixture.write_journal(1, &[4]);
    assert_eq!(fixture.recover(), Recovered { ticks: vec![1, 2, 4], ..Recovered::default() });
    assert_eq!(fs::read(fixture.path("journal-0")).unwrap(), valid_bytes);
}

#[test]
fn nothing_after_a_corrupt_commit_is_replayed() {
    let fixture = Fixture::new();
    fixture.write_journal(0, &[1, 2, 3]);
    fixture.write_journal(1, &[4]);
    fixture.corrupt_last_byte("journal-0");
    let recovered = fixture.recover();
    assert_eq!(recovered.ticks, [1, 2]);
    assert!(recovered.damage[0].starts_with("journal-0 is corrupt from byte "));
    assert!(recovered.damage[1].starts_with("journal-1 follows a file that is corrupt"));
    assert_eq!(file_names(&fixture.path("corrupt")), ["journal-0", "journal-1"]);

    // The repaired folder can be continued.
    fixture.write_journal(fixture.folder.next_number().unwrap(), &[5]);
    assert_eq!(fixture.recover(), Recovered { ticks: vec![1, 2, 5], ..Recovered::default() });
}

#[test]
fn nothing_after_a_missing_journal_is_replayed_and_the_quarantine_is_bounded() {
    let fixture = Fixture::new();
    fixture.write_journal(0, &[1]);
    for number in 2..12 {
        fixture.write_journal(number, &[2]);
    }
    let recovered = fixture.recover();
    assert_eq!(recovered.ticks, [1]);
    assert_eq!(recovered.damage.len(), 10);
    assert_eq!(file_names(&fixture.path("corrupt")).len(), 8);
}

#[test]
fn the_previous_snapshot_is_kept_and_replaces_a_corrupt_one() {
    let fixture = Fixture::new();
    for number in 1..=3 {
        fixture.write_journal(number, &[number as i64]);
        fixture.write_snapshot(number, number as i64 - 1);
    }
    let kept = ["journal-2", "journal-3", "snapshot-2", "snapshot-3"];
    assert_eq!(file_names(fixture.directory.path()), kept);
    fixture.corrupt_last_byte("snapshot-3");
    let recovered = fixture.recover();
    assert_eq!(recovered.snapshot, Some(1));
    assert_eq!(recovered.ticks, [2, 3]);
    assert_eq!(file_names(&fixture.path("corrupt")), ["snapshot-3"]);
}

#[test]
fn a_failed_commit_can_be_retried_without_loss() {
    let fixture = Fixture::new();
    // A folder with the journal's name makes the first write fail.
    fs::create_dir(fixture.path("journal-0")).unwrap();
    let mut journal = fixture.folder.journal(0);
    journal.add(&Record::Tick(Time(1)));
    assert!(journal.commit(true).is_err());
    fs::remove_dir(fixture.path("journal-0")).unwrap();
    journal.add(&Record::Tick(Time(2)));
    journal.commit(true).unwrap();
    assert_eq!(journal.bytes(), fixture.path("journal-0").metadata().unwrap().len());
    assert_eq!(fixture.recover(), Recovered { ticks: vec![1, 2], ..Recovered::default() });
}

#[test]
fn a_folder_in_a_newer_format_is_refused_and_left_unchanged() {
    let directory = TempDir::new().unwrap();
    let mut header = b"knomes\0S".to_vec();
    header.extend((FORMAT_VERSION + 1).to_le_bytes());
    header.extend(crc32fast::hash(&header).to_le_bytes());
    fs::write(directory.path().join("snapshot-4"), header).unwrap();
    let error = format!("{:#}", StateFolder::open(directory.path()).err().unwrap());
    assert!(error.contains("snapshot-4 has format version"), "{error}");
    assert_eq!(file_names(directory.path()), ["snapshot-4"]);
}

#[test]
fn the_client_id_is_kept_unless_it_is_corrupt() {
    let fixture = Fixture::new();
    let (_, mut recovery) = fixture.folder.recover(|_| Ok(())).unwrap();
    assert_eq!(recovery.client_id("first").unwrap(), "first");
    assert_eq!(recovery.client_id("second").unwrap(), "first");
    fs::write(fixture.path("client-id"), b"fi\0rst").unwrap();
    assert_eq!(recovery.client_id("third").unwrap(), "third");
    assert_eq!(recovery.damage.len(), 1);
}
