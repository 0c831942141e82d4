//! Values, windows and tables in the daemon: across `kill -9`, and across a change of leader.

use rustix::process::Signal;
use serde_json::json;

use crate::broker::Mosquitto;
use crate::cluster::{await_even_shares, leader, node};
use crate::daemon::Daemon;
use crate::eventually;
use crate::nats::Nats;
use crate::receiver::Receiver;
use crate::support::Folder;

const RULES: &str = r#"most(a, 5). most(b, 50).
unit tank {
    value level on "tank/{tank}" is level.
    value limit from most.
    event refill on "refill/{tank}".
    anomaly seen when level > 0 for 1ms.
    anomaly leak when max(level over 1h) - level > limit say "{key} fell from {peak} to {level}".
    value peak is max(level over 1h).
    anomaly thirsty when count(refill over 1h) >= 2.
}"#;

#[test]
fn values_and_windows_outlast_a_kill() {
    let broker = Mosquitto::started();
    let mut daemon = Daemon::durable(&broker.url(), RULES, &[]);
    let device = broker.device();
    device.publish("refill/a", "");
    device.publish("tank/a", r#"{"level": 80.5}"#);
    daemon.expect("firing seen a");
    // The first restart recovers from the journal, and the second from a snapshot.
    for shards in ["3", "1"] {
        daemon.kill_when_idle();
        daemon.variables.insert("KNOMES_SHARDS".into(), shards.into());
        daemon.start_again();
        daemon.expect("firing feed_lost -, resolved feed_lost -");
    }
    device.publish("tank/a", r#"{"level": 70}"#);
    let leak = daemon.expect("firing leak a");
    assert_eq!(leak["summary"], "a fell from 80.5 to 70");
    assert_eq!(leak["values"]["limit"], 5);
    device.publish("refill/a", "");
    assert_eq!(daemon.expect("firing thirsty a")["values"], json!({"count(refill over 1h)": 2}));
}

#[test]
fn values_and_windows_outlast_the_leader_of_a_cluster() {
    let broker = Mosquitto::started();
    let nats = Nats::start(Folder::new(), 1, "");
    let receiver = Receiver::start();
    let start = || node(&broker, &nats, RULES, &[("KNOMES_WEBHOOK_URL", &receiver.url)]);
    let mut nodes = vec![start(), start()];
    await_even_shares(&nodes);
    let summaries = |name: &str| {
        let named = receiver.bodies().into_iter().filter(|alert| alert["name"] == name);
        let mut summaries: Vec<String> = named.map(|alert| alert["summary"].to_string()).collect();
        summaries.sort();
        summaries.dedup();
        summaries
    };
    let device = broker.device();
    for tank in ["a", "b"] {
        device.publish(&format!("tank/{tank}"), r#"{"level": 100}"#);
    }
    eventually("both levels are known", || summaries("seen").len() == 2);
    nodes.remove(leader(&nodes)).end(Signal::KILL);
    await_even_shares(&nodes);
    for (tank, level) in [("b", 60), ("a", 60), ("b", 40)] {
        device.publish(&format!("tank/{tank}"), json!({"level": level}).to_string());
    }
    eventually("both leaks are found", || summaries("leak").len() == 2);
    assert_eq!(summaries("leak"), [r#""a fell from 100 to 60""#, r#""b fell from 100 to 40""#]);
}
