//! The released names that only a cluster shows. `tests/release` has all the others.

use std::collections::BTreeSet;
use std::io::{BufRead, BufReader, Write};
use std::net::TcpStream;
use std::path::Path;
use std::time::{Duration, Instant};

use crate::broker::Mosquitto;
use crate::daemon::Daemon;
use crate::nats::Nats;
use crate::support::Folder;

const RULES: &str = r#"state hot on "temp" when value > 90. anomaly overheat when hot."#;
const TIMEOUT: Duration = Duration::from_secs(30);

const GAUGES: [&str; 3] =
    ["knomes_cluster_bridge", "knomes_cluster_nodes", "knomes_cluster_partitions"];
/// NATS keeps the object store `knomes-plant-snapshots` as a stream with the prefix `OBJ_`.
const STREAMS: [&str; 3] =
    ["knomes-plant-input", "knomes-plant-findings", "OBJ_knomes-plant-snapshots"];
const SUBJECTS: [&str; 7] = [
    "knomes.plant.errands",
    "knomes.plant.findings",
    "knomes.plant.findings.stored",
    "knomes.plant.input",
    "knomes.plant.input.stored",
    "knomes.plant.nodes",
    "knomes.plant.surveys",
];

fn start_node(broker: &Mosquitto, nats: &Nats) -> Daemon {
    let urls = nats.urls();
    let variables = [("KNOMES_CLUSTER_SERVERS", urls.as_str()), ("KNOMES_CLUSTER_REPLICAS", "1")];
    Daemon::ready(&broker.url(), RULES, &variables)
}

/// Subscribes to all subjects of the cluster, in the text protocol of NATS.
fn subscribe(nats: &Nats) -> TcpStream {
    let mut stream = TcpStream::connect(nats.urls().trim_start_matches("nats://")).unwrap();
    stream.set_read_timeout(Some(TIMEOUT)).unwrap();
    stream.write_all(b"CONNECT {\"verbose\": false}\r\nSUB knomes.> 1\r\n").unwrap();
    stream
}

#[test]
fn a_cluster_uses_the_released_metrics_streams_and_subjects() {
    let broker = Mosquitto::started();
    let nats = Nats::start(Folder::new(), 1, "");
    let subscription = subscribe(&nats);
    let leader = start_node(&broker, &nats);
    leader.await_metric("knomes_cluster_bridge 1");
    let follower = start_node(&broker, &nats);
    follower.await_metric("knomes_cluster_nodes 2");
    follower.await_metric("knomes_cluster_partitions 6");
    for name in GAUGES {
        follower.await_metric(&format!("# TYPE {name} gauge"));
    }
    for name in STREAMS {
        let path = nats.folder.path(&format!("0/jetstream/$G/streams/{name}"));
        assert!(Path::new(&path).is_dir(), "there is no stream {name}");
    }

    broker.device().publish("temp", "95");
    leader.expect("firing overheat -");
    // The follower asks every partition for the first, and forwards the second to the leader.
    follower.get("/api/instances");
    follower.api("POST /api/reload", "");

    let start = Instant::now();
    let mut unseen = BTreeSet::from(SUBJECTS);
    let mut lines = BufReader::new(subscription).split(b'\n');
    while !unseen.is_empty() {
        assert!(start.elapsed() < TIMEOUT, "nothing was published to {unseen:?}");
        let line = lines.next().unwrap().unwrap();
        let line = String::from_utf8_lossy(&line);
        if let Some(rest) = line.strip_prefix("MSG ") {
            unseen.remove(rest.split(' ').next().unwrap());
        }
    }
}
