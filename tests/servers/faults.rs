//! Seeded faults during steady traffic. Set `FAULTS=200` for the long form, and `SEED` for another.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::fs::File;
use std::process::{Command, Stdio};
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};

use fastrand::Rng;
use rustix::process::Signal;
use serde_json::Value;

use crate::broker::{Device, Mosquitto};
use crate::daemon::{Daemon, brief};
use crate::receiver::{Behaviour, Receiver};
use crate::support::json_lines;
use crate::{Process, count_from_env, eventually, free_port, sleep_ms};

const RULES: &str = r#"unit job forget after 20s {
    event start on "j/{job}/start". event done on "j/{job}/done". event jam on "j/{job}/jam".
    state hot on "j/{job}/temp" when value > 90.
    script work: start -> done within 3s. anomaly jammed when jam. anomaly overheat when hot.
}"#;
const EXTRAS: [&str; 3] =
    ["", r#"state other on "other" when value for 1s."#, r##"event wide on "j/#"."##];
const KINDS_OF_FAULT: u64 = 9;

/// Devices fall silent while their broker is away, and go on when it is back.
type Plant = Mutex<(Mosquitto, Device)>;

/// Returns the alerts that the traffic deserves. A message that is lost or taken twice changes them.
fn make_traffic(plant: &Plant, mut rng: Rng, should_stop: &AtomicBool) -> BTreeSet<String> {
    let (mut expected_alerts, mut endings) = (BTreeSet::new(), VecDeque::new());
    let publish =
        |(topic, payload): (String, &str)| plant.lock().unwrap().1.publish(&topic, payload);
    for job in (0..).take_while(|_| !should_stop.load(Ordering::Relaxed)) {
        let (first, last, alerts): (_, _, &[_]) = match rng.u8(..10) {
            0 => (("start", ""), None, &["firing work"]),
            1 => (("jam", ""), None, &["once jammed"]),
            2 => (("temp", "95"), Some(("temp", "20")), &["firing overheat", "resolved overheat"]),
            _ => (("start", ""), Some(("done", "")), &[]),
        };
        let message = |(level, payload)| (format!("j/{job}/{level}"), payload);
        publish(message(first));
        endings.push_back(last.map(message));
        endings.drain(..endings.len().saturating_sub(5)).flatten().for_each(publish);
        expected_alerts.extend(alerts.iter().map(|alert| format!("{alert} {job}")));
        sleep_ms(5);
    }
    endings.into_iter().flatten().for_each(publish);
    expected_alerts
}

/// Returns what the daemon printed, if it was ended.
fn cause_fault(
    kind: u64,
    rng: &mut Rng,
    daemon: &mut Daemon,
    plant: &Plant,
    receiver: &Receiver,
) -> Vec<Value> {
    let mut printed = Vec::new();
    match kind {
        0..=3 => {
            printed = daemon.end(if kind == 0 { Signal::TERM } else { Signal::KILL });
            daemon.variables.insert("KNOMES_SHARDS".into(), rng.u8(1..4).to_string());
            if kind == 1 {
                daemon.launch_again();
                sleep_ms(rng.u64(..150));
                printed.extend(daemon.end(Signal::KILL));
            }
            sleep_ms(if kind == 2 { rng.u64(..4000) } else { 0 });
            daemon.start_again();
        }
        4 => {
            let (broker, device) = &mut *plant.lock().unwrap();
            broker.stop();
            sleep_ms(rng.u64(..4000));
            broker.start_persistent();
            *device = broker.device();
        }
        5 => {
            daemon.process.signal(Signal::STOP);
            sleep_ms(rng.u64(..4000));
            daemon.process.signal(Signal::CONT);
        }
        6 => {
            let next =
                daemon.folder.write("next", format!("{}\n{RULES}", rng.choice(EXTRAS).unwrap()));
            std::fs::rename(next, daemon.folder.path("rules/main.rbl")).unwrap();
            daemon.process.signal(Signal::HUP);
        }
        _ => receiver.set_behaviour(if kind == 7 { Behaviour::Slow } else { Behaviour::Dead }),
    }
    printed
}

/// Each alert about a job, with its ids.
fn tally(alerts: &[Value]) -> BTreeMap<String, BTreeSet<&str>> {
    let mut ids = BTreeMap::<_, BTreeSet<_>>::new();
    for alert in alerts.iter().filter(|alert| alert["kind"] != "system") {
        ids.entry(brief(alert)).or_default().insert(alert["id"].as_str().unwrap());
    }
    ids
}

#[test]
fn no_alert_is_lost_or_false_or_has_two_ids() {
    let (mut rng, mut broker, receiver) =
        (Rng::with_seed(count_from_env("SEED", 1)), Mosquitto::stopped(), Receiver::start());
    broker.start_persistent();
    let (heard, mut subscriber) = (broker.folder.path("heard"), Command::new("mosquitto_sub"));
    subscriber.args([
        "-h",
        "127.0.0.1",
        "-p",
        &broker.port.to_string(),
        "-c",
        "-i",
        "listener",
        "-q",
        "1",
        "-t",
        "knomes/#",
    ]);
    let _subscriber = Process(
        subscriber.stdout(File::create(&heard).unwrap()).stderr(Stdio::null()).spawn().unwrap(),
    );
    let device = broker.device();
    eventually("the subscriber listens", || {
        device.publish("knomes/probe", r#"{"kind": "system"}"#);
        std::fs::metadata(&heard).unwrap().len() > 0
    });
    let never_there = format!("http://127.0.0.1:{}", free_port());
    let variables =
        [("KNOMES_WEBHOOK_URL", &*receiver.url), ("KNOMES_ALERTMANAGER_URL", &never_there)];
    let mut daemon = Daemon::durable(&broker.url(), RULES, &variables);
    let (plant, should_stop, mut printed) =
        (Mutex::new((broker, device)), AtomicBool::new(false), Vec::new());
    let mut kinds: Vec<u64> =
        (0..count_from_env("FAULTS", 18)).map(|number| number % KINDS_OF_FAULT).collect();
    rng.shuffle(&mut kinds);

    let expected_alerts = std::thread::scope(|scope| {
        let (traffic_rng, ends_traffic) = (rng.fork(), SetOnDrop(&should_stop));
        let traffic = scope.spawn(|| make_traffic(&plant, traffic_rng, &should_stop));
        for kind in &kinds {
            println!("{} fault {kind}", jiff::Timestamp::now());
            printed.extend(cause_fault(*kind, &mut rng, &mut daemon, &plant, &receiver));
            sleep_ms(if rng.u8(..4) == 0 { 3000 } else { rng.u64(..600) });
            rng.bool().then(|| receiver.set_behaviour(Behaviour::Healthy));
        }
        drop(ends_traffic);
        traffic.join().unwrap()
    });

    receiver.set_behaviour(Behaviour::Healthy);
    daemon.await_metric("knomes_deadlines_waiting 0");
    sleep_ms(4000);
    ["mqtt", "webhook"].iter().for_each(|output| {
        daemon.await_metric(&format!("knomes_alerts_waiting{{output=\"{output}\"}} 0"))
    });
    printed.extend(daemon.stop());
    let (published, posted) =
        (json_lines(&std::fs::read_to_string(heard).unwrap()), receiver.bodies());
    for (output, alerts) in [("stdout", &printed), ("mqtt", &published), ("webhook", &posted)] {
        let ids = tally(alerts);
        let got: BTreeSet<String> = ids.keys().cloned().collect();
        let false_alerts: Vec<_> = alerts
            .iter()
            .filter(|alert| alert["kind"] != "system" && !expected_alerts.contains(&brief(alert)))
            .map(Value::to_string)
            .collect();
        assert_eq!(
            (&expected_alerts - &got, false_alerts),
            Default::default(),
            "lost and false on {output}"
        );
        assert_eq!(Vec::from_iter(ids.iter().filter(|(_, ids)| ids.len() > 1)), [], "on {output}");
        assert!(ids == tally(&printed), "{output} has other ids");
    }
    println!("{} faults and {} alerts", kinds.len(), expected_alerts.len());
}

/// Ends the traffic even if the test fails.
struct SetOnDrop<'a>(&'a AtomicBool);

impl Drop for SetOnDrop<'_> {
    fn drop(&mut self) {
        self.0.store(true, Ordering::Relaxed);
    }
}
