//! Upgrades from stored format 1, with inputs that today's engine would run in another way.

use std::io::Write;
use std::net::TcpStream;

use serde_json::{Value, json};

use crate::broker::Mosquitto;
use crate::daemon::{DURABLE, Daemon, brief};
use crate::receiver::Receiver;
use crate::support::{Folder, json_lines};
use crate::{cluster, eventually, samples, sleep_ms};

const RULES: &str = include_str!("../formats/1-replay/rules.rbl");

/// Checks a daemon that has taken over from one that printed the alerts in `printed`, and whose
/// webhook took none of them.
fn check_continues(daemon: &Daemon, broker: &Mosquitto, receiver: &Receiver, printed: &str) {
    daemon.expect("firing feed_lost -, once session_lost -, resolved feed_lost -");
    let printed = json_lines(&std::fs::read_to_string(samples::path(printed)).unwrap());
    eventually("the webhook has the earlier alerts", || receiver.bodies().len() > printed.len());
    let posted = receiver.bodies();
    for (earlier, posted) in printed.iter().zip(&posted) {
        assert!(posted["values"].is_object(), "{posted}");
        for (field, value) in earlier.as_object().unwrap() {
            assert_eq!(&posted[field], value, "{posted}");
        }
    }
    let reasons: Value = posted[..printed.len()].iter().map(|it| it["reason"].clone()).collect();
    assert_eq!(reasons, json!([null, "rules_changed", null, null]));
    assert_eq!(brief(&posted[printed.len()]), "firing feed_lost -");

    // The reload has ended this run, so its last step resolves nothing.
    let device = broker.device();
    device.publish("p/a/done", "");
    device.publish("p/1/dry", "0");
    assert_eq!(daemon.expect("resolved starved 1")["reason"], "recovered");
}

#[test]
fn a_journal_of_format_1_gives_the_alerts_that_it_gave_at_first() {
    let broker = Mosquitto::started();
    let receiver = Receiver::start();
    let folder = Folder::new();
    folder.write("rules/main.rbl", RULES);
    samples::copy_files("1-replay/state", &folder, "state");
    let variables = [DURABLE[0], DURABLE[1], ("KNOMES_WEBHOOK_URL", &receiver.url)];
    let mut daemon = Daemon::start_in(folder, &broker.url(), &variables);
    check_continues(&daemon, &broker, &receiver, "1-replay/state.jsonl");

    // Without the new snapshot, recovery replays one journal of each format.
    daemon.kill_when_idle();
    std::fs::remove_file(daemon.folder.path("state/snapshot-1")).unwrap();
    daemon.start_again();
    daemon.expect("firing feed_lost -, resolved feed_lost -");
    broker.device().publish("p/2/dry", "0");
    daemon.expect("resolved starved 2");
}

#[test]
fn a_cluster_of_format_1_is_taken_over_when_its_last_node_has_stopped() {
    let broker = Mosquitto::started();
    let receiver = Receiver::start();
    let nats = samples::start_nats("1-replay/cluster.tar.gz");
    let description = || {
        let path = nats.folder.path("0/jetstream/$G/streams/knomes-plant-input/meta.inf");
        json_lines(&std::fs::read_to_string(path).unwrap())[0]["description"].clone()
    };
    cluster::node(&broker, &nats, RULES, &[]).await_log("has format 1 with 2 partitions");

    // This connection sends the heartbeats of a node of the earlier version.
    let mut earlier_node = TcpStream::connect(nats.urls().trim_start_matches("nats://")).unwrap();
    earlier_node.write_all(b"CONNECT {\"verbose\": false}\r\n").unwrap();
    let mut send_heartbeat =
        || earlier_node.write_all(b"PUB knomes.plant.nodes 3\r\n\x01\x01\x00\r\n").unwrap();
    let variables = [("KNOMES_CLUSTER_PARTITIONS", "2"), ("KNOMES_WEBHOOK_URL", &receiver.url)];
    let daemon = cluster::node(&broker, &nats, RULES, &variables);
    eventually("it waits", || {
        send_heartbeat();
        daemon.log().contains("waiting until all nodes of the earlier version have stopped")
    });
    for _ in 0..40 {
        send_heartbeat();
        sleep_ms(100);
    }
    assert_eq!(description(), "format 1 with 2 partitions");
    assert_eq!(daemon.get("/readyz").0, 503);

    daemon.await_readiness(200);
    assert_eq!(description(), format!("format {} with 2 partitions", knomes_store::FORMAT_VERSION));
    check_continues(&daemon, &broker, &receiver, "1-replay/cluster.jsonl");
}

#[test]
fn json_in_a_string_raises_no_alert_until_the_journal_of_format_1_has_ended() {
    let broker = Mosquitto::started();
    let folder = Folder::new();
    folder.write("rules/main.rbl", include_str!("../formats/1-strings/rules.rbl"));
    samples::copy_files("1-strings/state", &folder, "state");
    let daemon = Daemon::start_in(folder, &broker.url(), &DURABLE);
    daemon.expect("firing feed_lost -, once session_lost -, resolved feed_lost -");
    broker.device().publish("m", r#"{"data": "{\"amps\": 7}"}"#);
    daemon.expect("firing overload -");
}
