//! Crash recovery from the state folder, also with corrupt files and a full disk.

use std::path::Path;

use rustix::process::{Pid, Resource, Rlimit, Signal, prlimit};

use crate::broker::Mosquitto;
use crate::daemon::{DURABLE, Daemon, brief};
use crate::live::VALVES;
use crate::receiver::Receiver;
use crate::support::{Folder, finish, knomes};
use crate::{eventually, samples, sleep_ms};

const RULES: &str = include_str!("../formats/rules.rbl");
const RECONNECT_ALERTS: &str = "firing feed_lost -, resolved feed_lost -";

#[test]
fn after_a_kill_all_is_back_under_other_rules_and_shards() {
    for protocol in ["5", "3.1.1"] {
        let broker = Mosquitto::started();
        let mut daemon =
            Daemon::durable(&broker.url(), RULES, &[("KNOMES_MQTT_PROTOCOL", protocol)]);
        let device = broker.device();
        for topic in ["v/late/cmd", "v/fine/cmd"] {
            device.publish(topic, "");
        }
        device.publish("v/hot/temp", "95");
        daemon.expect("firing overheat hot");
        daemon.kill_when_idle();
        device.publish("v/fine/done", "");
        sleep_ms(3000);
        daemon
            .folder
            .write("rules/a.rbl", "unit first { state s on \"x/{k}\" when value for 1s. }");
        daemon.variables.insert("KNOMES_SHARDS".into(), "3".into());
        daemon.start_again();
        daemon.expect(RECONNECT_ALERTS);
        assert_eq!(daemon.expect("firing stroke late")["suspects"][0], "coil");
        device.publish("v/hot/temp", "20");
        daemon.expect("resolved overheat hot");
        assert!(daemon.stop().is_empty());
    }
}

#[test]
fn every_released_format_opens_whole() {
    for version in 1..=knomes_store::FORMAT_VERSION {
        let broker = Mosquitto::started();
        let receiver = Receiver::start();
        let folder = Folder::new();
        samples::write_rules(version, &folder);
        samples::copy_files(&version.to_string(), &folder, "state");
        let daemon = Daemon::start_in(
            folder,
            &broker.url(),
            &[DURABLE[0], DURABLE[1], ("KNOMES_WEBHOOK_URL", &receiver.url)],
        );
        daemon.expect("firing overheat later, once session_lost -, resolved feed_lost -, firing stroke waiting");
        assert_eq!(daemon.expect("once counted -")["suspects"][0], "f([2, 1.5])");
        daemon.expect("firing stroke also");
        let acknowledged = daemon.api("GET /api/alarms?state=acknowledged", "");
        assert_eq!(acknowledged["alarms"][0]["acknowledged"]["by"], "second");
        assert_eq!(acknowledged["alarms"][1]["acknowledged"]["by"], "first");
        let device = broker.device();
        for topic in ["p/1/dry", "p/2/dry"] {
            device.publish(topic, "0");
        }
        assert_eq!(daemon.expect("resolved water -")["members"][1]["key"], "2");
        for topic in ["v/hot/temp", "v/later/temp"] {
            device.publish(topic, "20");
        }
        device.publish("spBv1.0/g/NDATA/n", *b"\x12\x08\x10\x07\x50\xff\xff\xff\xff\x0f");
        daemon.expect("resolved overheat hot, resolved overheat later, firing dry -");
        assert!(daemon.get("/query?goal=count(total,N)").1.contains("\"N\":2"));
        eventually("the webhook has four alerts", || receiver.bodies().len() >= 4);
        let mut bodies = receiver.bodies();
        assert!(bodies.iter().all(|alert| alert["values"].is_object()), "{bodies:?}");
        bodies.retain(|alert| alert["unit"] != "oven");
        let posted: Vec<String> = bodies.iter().take(3).map(brief).collect();
        assert_eq!(posted, ["firing overheat hot", "firing water -", "firing feed_lost -"]);
        samples::check_values(version, &daemon, &device);
    }
}

/// A daemon that was killed with `a` hot, and the path of its journal.
fn killed(broker: &Mosquitto) -> (Daemon, String) {
    let mut daemon = Daemon::durable(&broker.url(), RULES, &[]);
    broker.device().publish("v/a/temp", "95");
    daemon.expect("firing overheat a");
    daemon.kill_when_idle();
    let journal = daemon.folder.path("state/journal-0");
    (daemon, journal)
}

fn edit(path: &str, change: impl FnOnce(&mut Vec<u8>)) {
    let mut bytes = std::fs::read(path).unwrap();
    change(&mut bytes);
    std::fs::write(path, bytes).unwrap();
}

#[test]
fn a_torn_tail_is_cut_off_without_a_word() {
    let broker = Mosquitto::started();
    let (mut daemon, journal) = killed(&broker);
    edit(&journal, |bytes| bytes.extend_from_within(16..60));
    daemon.start_again();
    daemon.expect(RECONNECT_ALERTS);
    broker.device().publish("v/a/temp", "20");
    daemon.expect("resolved overheat a");
}

#[test]
fn a_corrupt_file_is_set_aside_and_reported() {
    let broker = Mosquitto::started();
    let (mut daemon, journal) = killed(&broker);
    edit(&journal, |bytes| bytes[100] ^= 1);
    daemon.start_again();
    assert!(
        daemon.expect("once state_corrupt -")["summary"]
            .as_str()
            .unwrap()
            .contains("journal-0 is corrupt")
    );
    assert!(Path::new(&daemon.folder.path("state/corrupt/journal-0")).exists());
    daemon.await_readiness(200);
}

#[test]
fn a_corrupt_snapshot_costs_nothing_since_the_one_before_is_kept() {
    let broker = Mosquitto::started();
    let (mut daemon, _) = killed(&broker);
    daemon.start_again();
    daemon.expect(RECONNECT_ALERTS);
    daemon.kill_when_idle();
    edit(&daemon.folder.path("state/snapshot-1"), |bytes| bytes[100] ^= 1);
    daemon.start_again();
    daemon.expect(&format!("once state_corrupt -, {RECONNECT_ALERTS}"));
    broker.device().publish("v/a/temp", "20");
    daemon.expect("resolved overheat a");
}

#[test]
fn a_second_daemon_and_a_newer_format_are_refused() {
    let broker = Mosquitto::started();
    let mut daemon = Daemon::durable(&broker.url(), RULES, &[]);
    let refusal = |daemon: &Daemon| {
        let result = finish(
            knomes(&["run"]).current_dir(daemon.folder.path("")).envs(&daemon.variables),
            b"",
        );
        assert_eq!(result.status, Some(1));
        result.stderr
    };
    assert!(refusal(&daemon).contains("is in use by another knomes"));
    daemon.end(Signal::TERM);
    let journal = daemon.folder.path("state/journal-0");
    edit(&journal, |bytes| {
        bytes[8] = 200;
        let checksum = crc32fast::hash(&bytes[..12]);
        bytes[12..16].copy_from_slice(&checksum.to_le_bytes());
    });
    let before = std::fs::read(&journal).unwrap();
    assert!(refusal(&daemon).contains("has format version 200, from a newer knomes"));
    assert_eq!(std::fs::read(&journal).unwrap(), before);
}

/// A limit on the size of the daemon's files stands in for the disk.
#[test]
fn a_full_disk_stops_acknowledgements_and_says_so() {
    let broker = Mosquitto::started();
    let mut daemon = Daemon::durable(&broker.url(), VALVES, &[]);
    let device = broker.device();
    let limit = |daemon: &Daemon, current| {
        prlimit(
            Some(Pid::from_child(&daemon.process.0)),
            Resource::Fsize,
            Rlimit { current, maximum: None },
        )
        .unwrap()
    };
    let padded = format!("95{}", " ".repeat(100_000));
    limit(&daemon, Some(50_000));
    device.publish("v/a/temp", &*padded);
    daemon.expect("firing journal_blocked -");
    eventually("/readyz says why", || {
        daemon.get("/readyz").1.contains("the journal cannot be written")
    });
    limit(&daemon, None);
    daemon.expect("firing overheat a, resolved journal_blocked -");

    limit(&daemon, Some(150_000));
    device.publish("v/b/temp", padded);
    daemon.expect("firing journal_blocked -");
    daemon.end(Signal::KILL);
    daemon.start_again();
    eventually("the broker sends it again", || brief(&daemon.next_alert()) == "firing overheat b");
}

#[test]
fn disk_use_is_bounded() {
    let broker = Mosquitto::started();
    let daemon = Daemon::durable(&broker.url(), VALVES, &[]);
    let device = broker.device();
    for _ in 0..120 {
        device.publish("v/a/done", vec![b'x'; 1 << 20]);
    }
    daemon.await_metric("knomes_messages_total 120");
    let files = || {
        Path::new(&daemon.folder.path("state"))
            .read_dir()
            .unwrap()
            .flatten()
            .filter_map(|file| file.metadata().ok())
    };
    eventually("old journals are gone", || files().map(|file| file.len()).sum::<u64>() < 60 << 20);
}
