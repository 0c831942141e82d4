//! Unpacks the samples in `tests/formats`, and makes those of the current format.

use std::path::PathBuf;
use std::process::Command;

use knomes_store::FORMAT_VERSION;
use rustix::process::Signal;
use serde_json::json;

use crate::broker::{Device, Mosquitto};
use crate::daemon::{DURABLE, Daemon};
use crate::nats::Nats;
use crate::receiver::{Behaviour, Receiver};
use crate::sleep_ms;
use crate::support::{Folder, files_below, finish, repository};

/// The first format whose samples have a value, a window and a table.
const FIRST_WITH_VALUES: u32 = 2;
/// A Sparkplug birth that gives the metric `level` the alias 7.
const BIRTH: &[u8] = b"\x12\x0d\x0a\x05level\x10\x07\x20\x03\x50\x01";
/// A cluster takes its first snapshots after 5 seconds, and the next ones 15 seconds later.
const TWO_SNAPSHOTS_MILLIS: u64 = 25_000;

/// The path of a file or a folder in `tests/formats`.
pub(crate) fn path(name: &str) -> PathBuf {
    repository().join("tests/formats").join(name)
}

/// Copies the files of a folder in `tests/formats` to the subfolder `into`.
pub(crate) fn copy_files(sample: &str, folder: &Folder, into: &str) {
    for file in path(sample).read_dir().unwrap().flatten() {
        let name = format!("{into}/{}", file.file_name().display());
        folder.write(&name, std::fs::read(file.path()).unwrap());
    }
}

/// Writes the rules that the samples of this format were made with.
pub(crate) fn write_rules(version: u32, folder: &Folder) {
    folder.write("rules/main.rbl", std::fs::read(path("rules.rbl")).unwrap());
    if version >= FIRST_WITH_VALUES {
        copy_files("values", folder, "rules");
    }
}

/// Starts one NATS server on a copy of a sample's store.
pub(crate) fn start_nats(sample: &str) -> Nats {
    let folder = Folder::new();
    let mut unpack = Command::new("tar");
    unpack.arg("-xf").arg(path(sample)).args(["-C", &folder.path("")]);
    assert_eq!(finish(&mut unpack, b"").status, Some(0));
    assert!(!files_below(folder.path("0").as_ref(), ".blk").is_empty());
    Nats::start(folder, 1, "")
}

/// Gives the oven `a` an alert with readings, and `b` a window that has seen 20 and 60 degrees.
fn heat_ovens(device: &Device) {
    for (oven, celsius) in [("b", 20), ("b", 60), ("a", 210)] {
        device.publish(&format!("o/{oven}/temp"), json!({"celsius": celsius}).to_string());
    }
}

/// Checks that a daemon on a sample has all that [`heat_ovens`] gave it.
pub(crate) fn check_values(version: u32, daemon: &Daemon, device: &Device) {
    if version < FIRST_WITH_VALUES {
        return;
    }
    let readings = json!({"actual": 210, "limit": 200});
    assert_eq!(
        daemon.api("GET /api/alarms?unit=oven", "")["alarms"][0]["alert"]["values"],
        readings
    );
    device.publish("o/a/temp", r#"{"celsius": 190}"#);
    let resolved = daemon.skip_to("resolved too_hot a");
    assert_eq!(resolved["values"], readings);
    assert_eq!(resolved["reason"], "recovered");
    device.publish("o/b/temp", r#"{"celsius": 80}"#);
    assert_eq!(daemon.skip_to("firing racing b")["values"]["min(actual over 1h)"], 20);
}

fn start_with_sample_rules(broker: &Mosquitto, variables: &[(&str, &str)]) -> Daemon {
    let folder = Folder::new();
    write_rules(FORMAT_VERSION, &folder);
    let daemon = Daemon::start_in(folder, &broker.url(), variables);
    daemon.await_readiness(200);
    daemon
}

fn acknowledge(daemon: &Daemon, word: &str, by: &str) {
    let alarms = daemon.api(&format!("GET /api/alarms?search={word}"), "");
    let id = alarms["alarms"][0]["id"].as_str().unwrap();
    daemon.api(&format!("POST /api/alarms/{id}/acknowledge"), &json!({"by": by}).to_string());
}

#[test]
#[ignore = "it replaces a sample"]
fn make_the_state_folder() {
    let broker = Mosquitto::started();
    let receiver = Receiver::start();
    receiver.set_behaviour(Behaviour::Dead);
    let mut daemon =
        start_with_sample_rules(&broker, &[DURABLE[0], ("KNOMES_WEBHOOK_URL", &receiver.url)]);
    let device = broker.device();
    device.publish("spBv1.0/g/NBIRTH/n", BIRTH);
    heat_ovens(&device);
    for (topic, payload) in [("v/hot/temp", "95"), ("p/1/dry", "1"), ("p/2/dry", "1")] {
        device.publish(topic, payload);
    }
    daemon.skip_to("firing water -");
    acknowledge(&daemon, "overheat", "first");
    device.publish("v/waiting/cmd", "");
    sleep_ms(200);
    device.publish("count", "2");
    daemon.kill_when_idle();

    // The second start writes the snapshot. Its long grace period keeps the timers paused.
    daemon.variables.insert("KNOMES_MQTT_GRACE_SECONDS".into(), "60".into());
    daemon.start_again();
    daemon.await_readiness(200);
    daemon.expect("firing feed_lost -");
    device.publish("v/also/cmd", "");
    device.publish("v/later/temp", "95");
    daemon.await_metric("knomes_messages_total 2");
    acknowledge(&daemon, "water", "second");
    daemon.kill_when_idle();

    let sample = path(&FORMAT_VERSION.to_string());
    std::fs::create_dir_all(&sample).unwrap();
    for name in ["client-id", "snapshot-1", "journal-1"] {
        std::fs::copy(daemon.folder.path(&format!("state/{name}")), sample.join(name)).unwrap();
    }
}

#[test]
#[ignore = "it replaces a sample"]
fn make_the_cluster() {
    let broker = Mosquitto::started();
    let mut nats = Nats::start(Folder::new(), 1, "");
    let variables = [
        ("KNOMES_CLUSTER_SERVERS", &*nats.urls()),
        ("KNOMES_CLUSTER_REPLICAS", "1"),
        ("KNOMES_CLUSTER_PARTITIONS", "2"),
    ];
    let mut daemon = start_with_sample_rules(&broker, &variables);
    let device = broker.device();
    heat_ovens(&device);
    device.publish("v/hot/temp", "95");
    device.publish("count", "2");
    sleep_ms(TWO_SNAPSHOTS_MILLIS);
    device.publish("v/later/temp", "95");
    daemon.skip_to("firing overheat later");
    daemon.kill_when_idle();
    nats.servers[0].signal(Signal::TERM);
    nats.servers[0].0.wait().unwrap();

    let mut pack = Command::new("tar");
    pack.arg("-czf").arg(path(&format!("cluster-{FORMAT_VERSION}.tar.gz")));
    pack.args(["--owner=0", "--group=0", "-C", &nats.folder.path(""), "0"]);
    assert_eq!(finish(&mut pack, b"").status, Some(0));
}
