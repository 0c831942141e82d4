//! Several daemons over NATS JetStream.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::{File, read_to_string};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use rustix::process::Signal;
use serde_json::Value;

use crate::broker::Mosquitto;
use crate::daemon::{Daemon, brief};
use crate::nats::Nats;
use crate::receiver::{Behaviour, Receiver};
use crate::support::{Folder, knomes, run};
use crate::{Process, eventually, samples, sleep_ms};

/// The default of `cluster.partitions`.
const PARTITIONS: usize = 12;
const RULES: &str = r#"
state testing on "plant/testing" when value.
unit valve {
  event command on "v/{valve}/cmd".
  event done    on "v/{valve}/done".
  state hot     on "v/{valve}/temp" when value > 90.
  state weak    on "v/{valve}/air" when value < 4.
  script stroke lenient: command -> done within 2s.
  chain drive: [command] -> coil -> [done].
  anomaly overheat in not testing when hot.
  anomaly no_air when weak suspects air_supply.
}
shared air_supply by 10 within 2s.

% A message that is lost, or taken twice, changes every later sum.
on "sum/{key}" call add(key, value).
add(Key, N) :- not sum(Key, _), !, sum(Key, "N").
add(Key, N) :- sum(Key, Old), New is Old + N, sum(Key, "New"), alert(summed, of(Key, New)).
"#;

pub(crate) fn node(broker: &Mosquitto, nats: &Nats, rules: &str, more: &[(&str, &str)]) -> Daemon {
    let urls = nats.urls();
    let replicas = nats.servers.len().to_string();
    let usual = [
        ("KNOMES_CLUSTER_SERVERS", &*urls),
        ("KNOMES_CLUSTER_REPLICAS", &replicas),
        ("KNOMES_MQTT_GRACE_SECONDS", "0"),
        ("KNOMES_LOG", "debug"),
    ];
    Daemon::start(&broker.url(), rules, &[&usual, more].concat())
}

#[track_caller]
pub(crate) fn await_even_shares(nodes: &[Daemon]) {
    for node in nodes {
        node.await_metric(&format!("knomes_cluster_partitions {}", PARTITIONS / nodes.len()));
    }
    for node in nodes {
        node.await_readiness(200);
    }
}

pub(crate) fn leader(nodes: &[Daemon]) -> usize {
    nodes.iter().position(|node| node.metric("knomes_cluster_bridge") == 1.0).unwrap()
}

fn comparison_key(alert: &Value) -> String {
    format!("{} {}", brief(alert), alert["suspects"])
}

/// Each round has a valve of its own, so its alerts do not depend on how late a message comes.
fn traffic(broker: &Mosquitto, should_stop: &AtomicBool) {
    let device = broker.device();
    for round in (0..4000).take_while(|_| !should_stop.load(Ordering::Relaxed)) {
        device.publish(&format!("v/{round}/cmd"), "");
        if round % 5 > 0 {
            device.publish(&format!("v/{round}/done"), "");
        }
        device.publish("plant/testing", (round % 7 == 0).to_string());
        for value in ["95", "20"] {
            device.publish(&format!("v/{round}/temp"), value);
        }
        device.publish("plant/testing", "false");
        device.publish(&format!("sum/{}", round % 9), "1");
        sleep_ms(40);
    }
}

#[test]
fn through_the_loss_of_nodes_and_a_server_the_alerts_are_those_of_a_replay() {
    let broker = Mosquitto::started();
    let nats = Nats::start(Folder::new(), 3, "");
    let receiver = Receiver::start();
    let start = || node(&broker, &nats, RULES, &[("KNOMES_WEBHOOK_URL", &receiver.url)]);
    let mut nodes = vec![start(), start(), start()];
    await_even_shares(&nodes);
    let recording = nats.folder.path("input.jsonl");
    let device = broker.device();
    device.retain("ready", "1");
    let mut recorder = Process(
        knomes(&["record", "--broker", &broker.url()])
            .stdout(File::create(&recording).unwrap())
            .spawn()
            .unwrap(),
    );
    eventually("it records", || read_to_string(&recording).unwrap().contains("ready"));
    // A sum goes through the leader, and its alert waits for every partition.
    let takeover = |what: &str| {
        let since = Instant::now();
        for _ in 0..2 {
            device.publish(&format!("sum/{what}"), "1");
        }
        eventually(what, || {
            receiver.bodies().iter().any(|alert| alert["suspects"].to_string().contains(what))
        });
        println!("{what}: {:.1} s", since.elapsed().as_secs_f64());
        assert!(since.elapsed().as_secs() < 30);
        sleep_ms(2000);
    };
    let should_stop = AtomicBool::new(false);
    std::thread::scope(|scope| {
        scope.spawn(|| traffic(&broker, &should_stop));
        let faults = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| {
            sleep_ms(6000);
            nodes.remove(leader(&nodes)).end(Signal::KILL);
            takeover("the_leader_is_killed");
            await_even_shares(&nodes);
            let frozen = &nodes[leader(&nodes)];
            frozen.process.signal(Signal::STOP);
            // The leader is sometimes frozen in the middle of a post, so every run has that case.
            let _unfinished_post = receiver.idle_connection();
            takeover("the_next_is_frozen");
            frozen.process.signal(Signal::CONT);
            takeover("it_wakes");
            frozen.await_log("goes back to a snapshot");
            await_even_shares(&nodes);
            nats.servers[nats.leader_of("input")].signal(Signal::KILL);
            takeover("the_leading_server_is_killed");
            nodes.push(start());
            await_even_shares(&nodes);
            assert!(!nodes[2].log().contains("from commit 0"), "it began at a snapshot");
            nodes.remove(leader(&nodes)).stop();
            takeover("the_leader_is_stopped");
        }));
        should_stop.store(true, Ordering::Relaxed);
        faults.unwrap();
    });
    sleep_ms(2500);
    recorder.signal(Signal::INT);
    recorder.0.wait().unwrap();

    let expected = run(&["replay", &nats.folder.write("rules.rbl", RULES), &recording]).alerts();
    let expected: BTreeSet<_> = expected.iter().map(comparison_key).collect();
    let received = || {
        let mut ids = BTreeMap::<String, BTreeSet<String>>::new();
        for alert in receiver.bodies().iter().filter(|alert| alert["kind"] != "system") {
            ids.entry(comparison_key(alert)).or_default().insert(alert["id"].to_string());
        }
        ids
    };
    eventually("all have come", || received().len() >= expected.len());
    let actual: BTreeSet<String> = received().into_keys().collect();
    let difference: Vec<&String> = actual.symmetric_difference(&expected).collect();
    assert_eq!(difference, [""; 0]);
    assert!(expected.len() > 500 && received().values().all(|ids| ids.len() == 1));
    println!("{} alerts", expected.len());
}

#[test]
fn any_node_shows_the_whole_plant_and_takes_orders_and_new_rules() {
    let broker = Mosquitto::started();
    let nats = Nats::start(Folder::new(), 1, "");
    let nodes = [node(&broker, &nats, RULES, &[]), node(&broker, &nats, RULES, &[])];
    await_even_shares(&nodes);
    let leader_index = leader(&nodes);
    let leader = &nodes[leader_index];
    let other = &nodes[1 - leader_index];
    let device = broker.device();
    for valve in 0..40 {
        device.publish(&format!("v/{valve}/air"), "2");
    }
    assert_eq!(leader.expect("firing air_supply -")["members"].as_array().unwrap().len(), 40);

    let waiting = || other.api("GET /api/alarms?state=unacknowledged", "")["alarms"].clone();
    eventually("the other node has it", || waiting()[0].is_object());
    let id = waiting()[0]["id"].as_str().unwrap().to_owned();
    assert_eq!(
        other.api(&format!("POST /api/alarms/{id}/acknowledge"), r#"{"by":"b"}"#)["state"],
        "acknowledged"
    );
    assert_eq!(leader.api(&format!("GET /api/alarms/{id}"), "")["acknowledged"]["by"], "b");
    assert_eq!(other.api("GET /api/instances?limit=3", "")["total"], 40);
    assert_eq!(other.api("GET /api/instance?unit=valve&key=7", "")["states"][1]["holds"], true);
    assert_eq!(
        other.api("POST /query", "aggregate_all(count, state(_, _, weak, true), N)")["answers"][0]
            ["N"],
        40
    );

    let reload = |rules: String| {
        other.folder.write("rules/main.rbl", rules);
        run(&["reload", "--listen", &other.address])
    };
    let crossing = r#"on "move" call shift. shift :- sum(a, "0"), sum(b, "1")."#;
    assert!(
        reload(format!("{RULES}{crossing}"))
            .stderr
            .contains("spread over the partitions in another way")
    );
    assert_eq!(
        reload(format!("{RULES} event ring on \"bell\". anomaly bell when ring.")).status,
        Some(0)
    );
    assert_eq!(
        leader.api("GET /api/rules", "")["version"],
        other.api("GET /api/rules", "")["version"]
    );
    leader.await_metric("knomes_subscriptions 7");
    // Far more than one message of NATS can hold.
    device.publish("bell", vec![b'x'; 3 << 20]);
    leader.expect("once bell -");
    for valve in 0..40 {
        device.publish(&format!("v/{valve}/air"), "6");
    }
    leader.expect("resolved air_supply -");

    let mut misfit = node(&broker, &nats, RULES, &[("KNOMES_CLUSTER_PARTITIONS", "5")]);
    misfit.await_log("with 12 partitions, and this node");
    assert_eq!(misfit.process.0.wait().unwrap().code(), Some(1));
}

#[test]
fn a_full_outbox_waits_for_a_slow_output_and_a_reload_for_the_next_leader() {
    let broker = Mosquitto::started();
    let nats = Nats::start(Folder::new(), 1, "");
    let receiver = Receiver::start();
    let settings = [("KNOMES_WEBHOOK_URL", &*receiver.url), ("KNOMES_LIMITS_WAITING_ALERTS", "2")];
    let mut nodes =
        vec![node(&broker, &nats, RULES, &settings), node(&broker, &nats, RULES, &settings)];
    await_even_shares(&nodes);
    receiver.set_behaviour(Behaviour::Slow);
    let device = broker.device();
    // One message raises all fifteen, and they take longer to deliver than the lease lasts.
    for valve in 0..15 {
        device.publish(&format!("v/{valve}/temp"), "95");
    }
    device.publish("plant/testing", "false");
    eventually("all have come", || receiver.bodies().len() == 15);
    nodes.remove(leader(&nodes)).end(Signal::KILL);
    nodes[0].folder.write(
        "rules/main.rbl",
        format!("{RULES} event ring on \"bell\". anomaly bell when ring."),
    );
    nodes[0].await_metric("knomes_subscriptions 7");
}

#[test]
fn nats_can_ask_for_tls_a_certificate_and_a_password() {
    let broker = Mosquitto::started();
    let folder = Folder::new();
    crate::inputs::make_certificates(&folder);
    let ca = folder.path("ca.crt");
    let certificate = folder.path("server.crt");
    let key = folder.path("server.key");
    let settings = format!(
        "tls {{ cert_file: {certificate:?}, key_file: {key:?}, ca_file: {ca:?}, verify: true }}\n\
         authorization {{ user: monitor, password: s3cret }}"
    );
    let nats = Nats::start(folder, 1, &settings);
    let login = |password| {
        let certificate = nats.folder.path("client.crt");
        let key = nats.folder.path("client.key");
        let variables = [
            ("KNOMES_CLUSTER_CA_FILE", &*ca),
            ("KNOMES_CLUSTER_CERT_FILE", &certificate),
            ("KNOMES_CLUSTER_KEY_FILE", &key),
            ("KNOMES_CLUSTER_USERNAME", "monitor"),
            ("KNOMES_CLUSTER_PASSWORD", password),
        ];
        node(&broker, &nats, RULES, &variables)
    };
    login("wrong").await_log("NATS refused the login");
    let daemon = login("s3cret");
    daemon.await_readiness(200);
    broker.device().publish("plant/testing", "false");
    broker.device().publish("v/a/temp", "95");
    daemon.expect("firing overheat a");
    assert!(!daemon.log().contains("s3cret"));
}

#[test]
fn every_released_format_of_a_cluster_opens_whole() {
    for version in 1..=knomes_store::FORMAT_VERSION {
        let broker = Mosquitto::started();
        let nats = samples::start_nats(&format!("cluster-{version}.tar.gz"));
        let daemon = node(&broker, &nats, RULES, &[("KNOMES_CLUSTER_PARTITIONS", "2")]);
        daemon.await_log("the cluster runs other rules");
        daemon.await_readiness(200);
        assert!(!daemon.log().contains("from commit 0"));
        let device = broker.device();
        for topic in ["v/hot/temp", "v/later/temp"] {
            device.publish(topic, "20");
        }
        let mut alerts = std::iter::repeat_with(|| daemon.next_alert())
            .filter(|alert| alert["status"] == "resolved" && alert["kind"] == "anomaly");
        assert_eq!(
            [brief(&alerts.next().unwrap()), brief(&alerts.next().unwrap())],
            ["resolved overheat hot", "resolved overheat later"]
        );
        assert_eq!(daemon.api("POST /query", "count(total, N)")["answers"][0]["N"], 2);
        samples::check_values(version, &daemon, &device);
    }
}

#[test]
fn tables_values_and_raised_alerts_reach_every_node() {
    let broker = Mosquitto::started();
    let nats = Nats::start(Folder::new(), 1, "");
    let first = r#"unit tank { value level on "t/{tank}" is value. }"#;
    let nodes = [node(&broker, &nats, first, &[]), node(&broker, &nats, first, &[])];
    await_even_shares(&nodes);
    let leader_index = leader(&nodes);
    let leader = &nodes[leader_index];
    let other = &nodes[1 - leader_index];

    // Only one node has the files.
    let clauses = r#"facts "max.csv". on "t/{tank}" call judge(tank).
        judge(T) :- value(T, tank, level, X), max(T, Max), X > Max, !, raise(full(T), info, T).
        judge(T) :- clear(full(T))."#;
    let rows: String = (0..8).map(|tank| format!("{tank},5\n")).collect();
    other.folder.write("rules/max.csv", format!("tank,max\n{rows}"));
    other.folder.write("rules/main.rbl", format!("{first}\n{clauses}"));
    assert_eq!(run(&["reload", "--listen", &other.address]).status, Some(0));

    let device = broker.device();
    for tank in 0..8 {
        device.publish(&format!("t/{tank}"), "7");
        leader.expect(&format!("firing full({tank}) -"));
        let instance = other.api(&format!("GET /api/instance?unit=tank&key={tank}"), "");
        assert_eq!(instance["values"]["level"], 7);
    }
    let total = other.api("POST /query", "aggregate_all(sum(X), value(_, _, level, X), Sum)");
    assert_eq!(total["answers"][0]["Sum"], 56);

    other.folder.write("rules/main.rbl", first);
    for tank in 0..8 {
        let alert = leader.expect(&format!("resolved full({tank}) -"));
        assert_eq!(alert["reason"], "rules_changed");
    }
}
