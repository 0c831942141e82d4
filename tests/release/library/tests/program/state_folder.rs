//! Writing a state folder and recovering from it, and from the released sample.

use std::fs;
use std::path::{Path, PathBuf};

use knomes_alarms::{Book, State};
use knomes_decode::{Message, Origin};
use knomes_engine::Alert;
use knomes_store::{Folder, Mail, Record, Snapshot};

use crate::plant::{PUMPS, Plant, START, at, briefs};

/// All that a state folder holds.
struct Recovered {
    plant: Plant,
    book: Book,
    mail: Mail,
    client_id: String,
    /// The alerts that the journal gave.
    alerts: Vec<Alert>,
}

fn empty_folder(name: &str) -> PathBuf {
    let path = Path::new(env!("CARGO_TARGET_TMPDIR")).join("release-library").join(name);
    if path.exists() {
        fs::remove_dir_all(&path).unwrap();
    }
    fs::create_dir_all(&path).unwrap();
    path
}

fn recover(path: &Path) -> Recovered {
    let folder = Folder::open(path).unwrap();
    let (snapshot, mut recovery) = folder.recover(Ok).unwrap();
    let snapshot = snapshot.unwrap();
    let (_name, rules) = &snapshot.rules[0];
    let mut plant = Plant::new(rules, 2);
    plant.restore(snapshot.engine, snapshot.reader);
    let mut recovered = Recovered {
        plant,
        book: snapshot.alarms,
        mail: snapshot.mail,
        client_id: recovery.client_id("another").unwrap(),
        alerts: Vec::new(),
    };
    let apply_commit = |records: Vec<Record<'_>>| {
        for record in records {
            recovered.apply(record);
        }
    };
    recovery.replay(apply_commit).unwrap();
    assert!(recovery.damage.is_empty(), "{:?}", recovery.damage);
    recovered.plant.flush();
    recovered.run();
    recovered
}

impl Recovered {
    fn apply(&mut self, record: Record<'_>) {
        match record {
            Record::Message { time, topic, payload, origin, .. } => {
                self.plant.read(&Message { time, topic, payload, origin });
            }
            Record::Tick(time) => self.plant.tick(time),
            Record::Hold(time) => self.plant.pause_timers(time),
            Record::Release(time) => self.plant.resume_timers(time),
            Record::Action(action) => {
                self.book.act(action);
            }
            // These concern the daemon's broker session and its outputs.
            _ => {}
        }
        self.run();
    }

    fn run(&mut self) {
        for alert in self.plant.run() {
            self.book.take(&alert, None);
            self.alerts.push(alert);
        }
    }
}

#[test]
fn a_state_folder_gives_back_its_snapshot_and_its_journal() {
    let path = empty_folder("written");
    let folder = Folder::open(&path).unwrap();
    assert!(Folder::open(&path).is_err(), "the folder is not locked");
    let (snapshot, mut recovery) = folder.recover(Ok).unwrap();
    assert!(snapshot.is_none());
    assert_eq!(recovery.client_id("first").unwrap(), "first");

    let mut plant = Plant::new(PUMPS, 1);
    plant.publish(at(0), "plant/p1/cmd", START);
    plant.run();
    let snapshot = Snapshot {
        rules: vec![("rules.rbl".into(), PUMPS.into())],
        engine: plant.save(),
        reader: plant.reader.memory.clone(),
        ..Snapshot::default()
    };
    let number = folder.next_number().unwrap();
    folder.write_snapshot(number, &snapshot).unwrap();
    let mut journal = folder.journal(number);
    journal.add(&Record::Message {
        time: at(1),
        topic: "plant/p2/temp",
        payload: b"95",
        origin: Origin::Live,
        packet_id: Some(1),
        subscription: None,
    });
    journal.add(&Record::Tick(at(5)));
    journal.commit(true).unwrap();
    drop(folder);

    let recovered = recover(&path);
    assert_eq!(recovered.client_id, "first");
    assert_eq!(
        briefs(&recovered.alerts),
        ["firing anomaly overheat p2", "firing missed startup p1"]
    );
}

#[test]
fn the_released_sample_opens_whole() {
    let sample = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../formats/1");
    let path = empty_folder("sample");
    for name in ["client-id", "snapshot-1", "journal-1"] {
        fs::copy(sample.join(name), path.join(name)).unwrap();
    }
    let Recovered { mut plant, book, mail, client_id, alerts } = recover(&path);
    assert_eq!(client_id, "knomes-967d3211");
    assert_eq!(briefs(&alerts), ["firing anomaly overheat later"]);
    assert_eq!(alerts[0].id, 0xbc2f6c4af893723bba93d0d2df0647b7);
    assert_eq!(plant.ask("count(total, N)"), ["2"]);
    assert_eq!(plant.ask("waiting(Key, valve, stroke, done)"), ["also", "waiting"]);
    assert_eq!(plant.ask("firing(Key, valve, overheat)"), ["hot", "later"]);

    let routes: Vec<&str> = mail.letters.iter().map(|letter| letter.route.as_str()).collect();
    assert_eq!(routes, ["valve/hot/overheat", "-/-/water"]);
    let mut operators = Vec::new();
    for alarm in book.alarms().values() {
        if alarm.state() == State::Acknowledged {
            operators.extend(alarm.acknowledged.clone().unwrap().by);
        }
    }
    operators.sort();
    assert_eq!(operators, ["first", "second"]);
}
