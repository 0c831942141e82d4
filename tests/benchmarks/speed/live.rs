//! Measures the throughput, CPU time and memory of the daemon behind a real Mosquitto.

use std::collections::BTreeSet;
use std::fs::{File, read_to_string};
use std::io::Write;
use std::process::{Command, Stdio};
use std::time::Instant;

use rumqttc::QoS;
use serde_json::json;

use crate::broker::Mosquitto;
use crate::client::{Client, message};
use crate::daemon::{DURABLE, Daemon};
use crate::hand_written::HandWrittenMonitor;
use crate::nats::Nats;
use crate::process_memory::{PEAK_RESIDENT, memory_kib};
use crate::report::Report;
use crate::support::Folder;
use crate::workload::{Event, MACHINES, RULES, events};
use crate::{Process, Size, eventually, free_port, sleep_ms};

pub(crate) fn broker() -> Mosquitto {
    let mut broker = Mosquitto::stopped();
    broker.start("allow_anonymous true\nmax_queued_messages 2000000\nmax_inflight_messages 1000\nset_tcp_nodelay true");
    broker
}

/// The seconds that all its threads have run for.
fn cpu_seconds(process: &Process) -> f64 {
    const TICKS_PER_SECOND: f64 = 100.0;
    let stat = read_to_string(format!("/proc/{}/stat", process.0.id())).unwrap();
    let (_, after_name) = stat.rsplit_once(") ").unwrap();
    let fields: Vec<&str> = after_name.split(' ').collect();
    let user_ticks: f64 = fields[11].parse().unwrap();
    let system_ticks: f64 = fields[12].parse().unwrap();
    (user_ticks + system_ticks) / TICKS_PER_SECOND
}

#[derive(Clone, Copy)]
struct Run {
    rate: f64,
    cpu_micros: f64,
    megabytes: f64,
}

/// Publishes all the events at once, and waits until the receiver has taken them.
fn flood(
    broker: &Mosquitto,
    events: &[Event],
    qos: QoS,
    receiver: &Process,
    mut is_done: impl FnMut() -> bool,
) -> Run {
    let bytes: Vec<u8> = events
        .iter()
        .enumerate()
        .flat_map(|(number, event)| message(&event.topic(), &event.payload(), qos, number))
        .collect();
    let mut client = Client::connect(broker.port, &[]);
    let mut output = client.output.try_clone().unwrap();
    let cpu_before = cpu_seconds(receiver);
    let start = Instant::now();
    std::thread::spawn(move || while client.packet().is_some() {});
    output.write_all(&bytes).unwrap();
    while !is_done() {
        assert!(start.elapsed().as_secs() < 300, "messages were lost");
        sleep_ms(20);
    }
    let count = events.len() as f64;
    let peak_kib = memory_kib(receiver.0.id(), PEAK_RESIDENT).unwrap();
    Run {
        rate: count / start.elapsed().as_secs_f64(),
        cpu_micros: (cpu_seconds(receiver) - cpu_before) * 1e6 / count,
        megabytes: peak_kib as f64 * 1024.0 / 1e6,
    }
}

/// `KEY STEP` for each run that is left waiting.
fn expected_alerts(events: &[Event]) -> BTreeSet<String> {
    let mut monitor = HandWrittenMonitor::default();
    for event in events {
        monitor.handle(*event);
    }
    // An event at the end of time makes every deadline pass.
    monitor.handle(Event { micros: i64::MAX, machine: 0, step: 6 });
    monitor.alerts.iter().map(|(event, _)| format!("m{} s{}", event.machine, event.step)).collect()
}

fn bare(events: &[Event], qos: QoS) -> Run {
    let broker = broker();
    let folder = Folder::new();
    let mut command = Command::new("mosquitto_sub");
    let args = format!(
        "-h 127.0.0.1 -p {} -q 1 -V 5 -D connect receive-maximum 16384 -t plant/+/state -t end -F %t",
        broker.port
    );
    let subscriber = Process(
        command
            .args(args.split(' '))
            .stdout(Stdio::from(File::create(folder.path("topics")).unwrap()))
            .spawn()
            .unwrap(),
    );
    let size = || std::fs::metadata(folder.path("topics")).unwrap().len() as usize;
    let device = broker.device();
    device.retain("end", "ready");
    eventually("it is subscribed", || size() > 0);
    let all = size() + events.iter().map(|event| event.topic().len() + 1).sum::<usize>();
    flood(&broker, events, qos, &subscriber, || size() == all)
}

/// What the broker can bring to a bare subscriber, in messages a second.
pub(crate) fn full_rate(size: Size) -> f64 {
    bare(&events(size.of(MACHINES), 20, 20), QoS::AtMostOnce).rate
}

fn missed(alert: &serde_json::Value) -> String {
    format!("{} {}", alert["key"].as_str().unwrap(), alert["signal"].as_str().unwrap())
}

fn knomes(events: &[Event], qos: QoS) -> Run {
    let broker = broker();
    let daemon =
        Daemon::ready(&broker.url(), RULES, if qos == QoS::AtMostOnce { &[] } else { &DURABLE });
    let run = flood(&broker, events, qos, &daemon.process, || {
        daemon.metric("knomes_messages_total") == events.len() as f64
    });
    sleep_ms(2500);
    assert_eq!(daemon.stop().iter().map(missed).collect::<BTreeSet<_>>(), expected_alerts(events));
    run
}

/// The workload's rules, for Node-RED.
const FUNCTION_NODE: &str = r#"
const key = msg.topic.split("/")[1];
const step = Number(msg.payload.step[1]);
const machine = machines.get(key) ?? { awaits: 0, timer: null };
machines.set(key, machine);
if (machine.awaits === step || (step === 1 && machine.timer === null)) {
  clearTimeout(machine.timer);
  machine.awaits = step === 5 ? 0 : step + 1;
  machine.timer = step === 5 ? null : setTimeout(() => {
    machine.timer = null;
    node.warn(`missed ${key} s${machine.awaits}`);
  }, 2000);
}
if (++count === total) {
  node.warn("all taken");
}
"#;

fn node_red(events: &[Event]) -> Run {
    let broker = broker();
    let folder = Folder::new();
    let start = format!(
        "globalThis.machines = new Map(); globalThis.count = 0; globalThis.total = {};",
        events.len()
    );
    let flows = json!([
        {"id": "tab", "type": "tab"},
        {"id": "broker", "type": "mqtt-broker", "broker": "127.0.0.1", "port": broker.port, "protocolVersion": 4},
        {"id": "in", "z": "tab", "type": "mqtt in", "broker": "broker", "topic": "plant/+/state", "qos": 0, "datatype": "json", "wires": [["rules"]]},
        {"id": "rules", "z": "tab", "type": "function", "initialize": start, "func": FUNCTION_NODE, "wires": []},
    ]);
    let settings = folder.write(
        "settings.js",
        format!(
            "module.exports = {{uiHost: '127.0.0.1', uiPort: {}, httpAdminRoot: false}};",
            free_port()
        ),
    );
    let mut command = Command::new("node-red");
    command.args([
        "--userDir",
        &folder.path(""),
        "--settings",
        &settings,
        &folder.write("flows.json", flows.to_string()),
    ]);
    let process =
        Process(command.stdout(File::create(folder.path("log")).unwrap()).spawn().unwrap());
    let log = || read_to_string(folder.path("log")).unwrap();
    eventually("Node-RED is connected", || log().contains("Connected to broker"));
    sleep_ms(500);
    let run = flood(&broker, events, QoS::AtMostOnce, &process, || log().contains("all taken"));
    sleep_ms(2500);
    assert_eq!(
        log()
            .lines()
            .filter_map(|line| Some(line.split_once("] missed ")?.1.to_owned()))
            .collect::<BTreeSet<_>>(),
        expected_alerts(events)
    );
    run
}

/// Only the last cycle has faults, so that the alerts do not depend on a contender's speed.
pub(crate) fn throughput(size: Size, report: &mut Report) {
    let events = events(size.of(MACHINES), 40, 35);
    let best = |run: &dyn Fn() -> Run| {
        (0..size.of(3)).map(|_| run()).max_by(|a, b| a.rate.total_cmp(&b.rate)).unwrap()
    };
    let has_node_red = Command::new("which").arg("node-red").output().unwrap().status.success();
    for (title, qos) in
        [("Live at QoS 0", QoS::AtMostOnce), ("Live at QoS 1, with the journal", QoS::AtLeastOnce)]
    {
        let mut runs = vec![
            ("mosquitto_sub", best(&|| bare(&events, qos))),
            ("knomes", best(&|| knomes(&events, qos))),
        ];
        if qos == QoS::AtMostOnce && has_node_red {
            runs.push(("Node-RED", best(&|| node_red(&events))));
        }
        report.rates(title, &runs.iter().map(|(name, run)| (*name, run.rate)).collect::<Vec<_>>());
        for (name, run) in &runs {
            println!(
                "  {name} takes {:.2} µs of CPU for each message, and {:.0} MB",
                run.cpu_micros, run.megabytes
            );
        }
    }
    if !has_node_red {
        println!("\nskipped: node-red is not on PATH");
    }
}

pub(crate) fn memory(size: Size, _: &mut Report) {
    let million = size.of(1_000_000);
    println!("\nPeak memory, with a run waiting in each instance");
    for count in [1000, million] {
        println!(
            "  {count} instances: {:.1} MB",
            peak_megabytes(&RULES.replace("2s", "1h"), count)
        );
    }
    println!("\nPeak memory of {million} instances, each with two values and a window");
    for window in
        ["avg(temp over 1h)", "stddev(temp over 1h)", "max(temp over 1h)", "ago(temp, 1h)"]
    {
        let rules = format!(
            r#"unit machine {{
                value temp on "plant/{{machine}}/state" is temp.
                value rpm on "plant/{{machine}}/state" is rpm.
                anomaly hot when rpm > 0 and {window} > 90.
            }}"#
        );
        println!("  {window}: {:.1} MB", peak_megabytes(&rules, million));
    }
}

/// The daemon's peak memory after one message for each of `count` instances.
fn peak_megabytes(rules: &str, count: usize) -> f64 {
    let broker = broker();
    let daemon = Daemon::ready(&broker.url(), rules, &[]);
    let run = flood(&broker, &events(count, 1, 1), QoS::AtMostOnce, &daemon.process, || {
        daemon.metric("knomes_instances") == count as f64
    });
    run.megabytes
}

pub(crate) fn console(size: Size, _: &mut Report) {
    let count = size.of(100_000);
    println!("\nThe console's requests, with an alarm in each of {count} instances (median of 9)");
    let broker = broker();
    let events = events(count, 1, 1);
    let daemon = Daemon::ready(&broker.url(), RULES, &[]);
    flood(&broker, &events, QoS::AtMostOnce, &daemon.process, || {
        daemon.metric("knomes_instances") == count as f64
    });
    for _ in 0..count {
        daemon.next_alert();
    }
    for path in [
        "status",
        "alarms",
        "alarms?search=m99",
        "history?search=m99",
        "instances",
        "instances?search=m99",
        "rules",
    ] {
        let mut times = Vec::new();
        for _ in 0..9 {
            let start = Instant::now();
            assert_eq!(daemon.get(&format!("/api/{path}")).0, 200);
            times.push(start.elapsed());
        }
        times.sort();
        println!("  {path}: {:.1?}", times[4]);
    }
}

pub(crate) fn cluster(size: Size, _: &mut Report) {
    let events = events(size.of(MACHINES), 40, 35);
    let alone = knomes(&events, QoS::AtLeastOnce);
    let broker = broker();
    let nats = Nats::start(Folder::new(), 3, "");
    let start = || Daemon::ready(&broker.url(), RULES, &[("KNOMES_CLUSTER_SERVERS", &nats.urls())]);
    let nodes = [start(), start(), start()];
    for node in &nodes {
        node.await_metric("knomes_cluster_partitions 4");
    }
    let leader = nodes.iter().find(|node| node.metric("knomes_cluster_bridge") == 1.0).unwrap();
    let daemons_seconds = || nodes.iter().map(|node| cpu_seconds(&node.process)).sum::<f64>();
    let servers_seconds = || nats.servers.iter().map(cpu_seconds).sum::<f64>();
    let daemons_before = daemons_seconds();
    let servers_before = servers_seconds();
    let run = flood(&broker, &events, QoS::AtLeastOnce, &leader.process, || {
        leader.metric("knomes_messages_total") == events.len() as f64
    });
    let daemons = (daemons_seconds() - daemons_before) * 1e6 / events.len() as f64;
    let servers = (servers_seconds() - servers_before) * 1e6 / events.len() as f64;
    let alerts =
        std::iter::repeat_with(|| leader.next_alert()).filter(|alert| alert["kind"] == "missed");
    assert_eq!(
        alerts.take(expected_alerts(&events).len()).map(|it| missed(&it)).collect::<BTreeSet<_>>(),
        expected_alerts(&events)
    );
    println!("\nAt QoS 1, with µs of CPU for each message");
    println!("  one daemon with its journal: {:.0} a second, {:.1}", alone.rate, alone.cpu_micros);
    println!(
        "  three over three NATS servers: {:.0} a second, {daemons:.1} and {servers:.1}",
        run.rate
    );
}
