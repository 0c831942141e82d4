//! Fault injection: seeded crashes and outages during steady traffic.
//!
//! Set `FAULTS=200` for a longer run, and `SEED` for another sequence.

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
/// A job's last message is published after this many later jobs have begun.
const OPEN_JOBS: usize = 5;

#[derive(Debug, Clone, Copy)]
enum Fault {
    StopDaemon,
    KillDaemonDuringRecovery,
    KillDaemonForAWhile,
    KillDaemon,
    RestartBroker,
    FreezeDaemon,
    ReloadRules,
    SlowWebhook,
    DeadWebhook,
}

const FAULTS: [Fault; 9] = [
    Fault::StopDaemon,
    Fault::KillDaemonDuringRecovery,
    Fault::KillDaemonForAWhile,
    Fault::KillDaemon,
    Fault::RestartBroker,
    Fault::FreezeDaemon,
    Fault::ReloadRules,
    Fault::SlowWebhook,
    Fault::DeadWebhook,
];

/// One job's messages, each as a topic level and a payload, and the alerts that they must give.
struct Job {
    first: (&'static str, &'static str),
    last: Option<(&'static str, &'static str)>,
    alerts: &'static [&'static str],
}

fn random_job(rng: &mut Rng) -> Job {
    match rng.u8(..10) {
        0 => Job { first: ("start", ""), last: None, alerts: &["firing work"] },
        1 => Job { first: ("jam", ""), last: None, alerts: &["once jammed"] },
        2 => Job {
            first: ("temp", "95"),
            last: Some(("temp", "20")),
            alerts: &["firing overheat", "resolved overheat"],
        },
        _ => Job { first: ("start", ""), last: Some(("done", "")), alerts: &[] },
    }
}

/// Devices fall silent while their broker is away, and go on when it is back.
type Plant = Mutex<(Mosquitto, Device)>;

/// Publishes jobs, and returns the alerts that they must give. A lost or repeated message changes them.
fn make_traffic(plant: &Plant, mut rng: Rng, should_stop: &AtomicBool) -> BTreeSet<String> {
    let mut expected_alerts = BTreeSet::new();
    let mut endings = VecDeque::new();
    let publish =
        |(topic, payload): (String, &str)| plant.lock().unwrap().1.publish(&topic, payload);
    for job in (0..).take_while(|_| !should_stop.load(Ordering::Relaxed)) {
        let Job { first, last, alerts } = random_job(&mut rng);
        let message = |(level, payload)| (format!("j/{job}/{level}"), payload);
        publish(message(first));
        endings.push_back(last.map(message));
        if endings.len() > OPEN_JOBS
            && let Some(ending) = endings.pop_front().flatten()
        {
            publish(ending);
        }
        expected_alerts.extend(alerts.iter().map(|alert| format!("{alert} {job}")));
        sleep_ms(5);
    }
    for ending in endings.into_iter().flatten() {
        publish(ending);
    }
    expected_alerts
}

/// Ends the daemon, chooses the shards for its next start, and returns what it printed.
fn end_daemon(daemon: &mut Daemon, signal: Signal, rng: &mut Rng) -> Vec<Value> {
    let printed = daemon.end(signal);
    daemon.variables.insert("KNOMES_SHARDS".into(), rng.u8(1..4).to_string());
    printed
}

/// Returns what the daemon printed, if it was ended.
fn cause_fault(
    fault: Fault,
    rng: &mut Rng,
    daemon: &mut Daemon,
    plant: &Plant,
    receiver: &Receiver,
) -> Vec<Value> {
    let mut printed = Vec::new();
    match fault {
        Fault::StopDaemon => {
            printed = end_daemon(daemon, Signal::TERM, rng);
            daemon.start_again();
        }
        Fault::KillDaemonDuringRecovery => {
            printed = end_daemon(daemon, Signal::KILL, rng);
            daemon.launch_again();
            sleep_ms(rng.u64(..150));
            printed.extend(daemon.end(Signal::KILL));
            daemon.start_again();
        }
        Fault::KillDaemonForAWhile => {
            printed = end_daemon(daemon, Signal::KILL, rng);
            sleep_ms(rng.u64(..4000));
            daemon.start_again();
        }
        Fault::KillDaemon => {
            printed = end_daemon(daemon, Signal::KILL, rng);
            daemon.start_again();
        }
        Fault::RestartBroker => {
            let (broker, device) = &mut *plant.lock().unwrap();
            broker.stop();
            sleep_ms(rng.u64(..4000));
            broker.start_persistent();
            *device = broker.device();
        }
        Fault::FreezeDaemon => {
            daemon.process.signal(Signal::STOP);
            sleep_ms(rng.u64(..4000));
            daemon.process.signal(Signal::CONT);
        }
        Fault::ReloadRules => {
            let next =
                daemon.folder.write("next", format!("{}\n{RULES}", rng.choice(EXTRAS).unwrap()));
            std::fs::rename(next, daemon.folder.path("rules/main.rbl")).unwrap();
            daemon.process.signal(Signal::HUP);
        }
        Fault::SlowWebhook => receiver.set_behaviour(Behaviour::Slow),
        Fault::DeadWebhook => receiver.set_behaviour(Behaviour::Dead),
    }
    printed
}

/// Each alert about a job, with its ids.
fn ids_by_alert(alerts: &[Value]) -> BTreeMap<String, BTreeSet<&str>> {
    let mut ids = BTreeMap::<_, BTreeSet<_>>::new();
    for alert in alerts.iter().filter(|alert| alert["kind"] != "system") {
        ids.entry(brief(alert)).or_default().insert(alert["id"].as_str().unwrap());
    }
    ids
}

/// Leaves out a last line that is still being written.
fn whole_json_lines(path: &str) -> Vec<Value> {
    let text = std::fs::read_to_string(path).unwrap();
    json_lines(text.rsplit_once('\n').map_or("", |(whole_lines, _)| whole_lines))
}

#[test]
fn no_alert_is_lost_or_false_or_has_two_ids() {
    let mut rng = Rng::with_seed(count_from_env("SEED", 1));
    let mut broker = Mosquitto::stopped();
    let receiver = Receiver::start();
    broker.start_persistent();
    let subscriber_output = broker.folder.path("subscriber_output");
    let mut subscriber = Command::new("mosquitto_sub");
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
        subscriber
            .stdout(File::create(&subscriber_output).unwrap())
            .stderr(Stdio::null())
            .spawn()
            .unwrap(),
    );
    let device = broker.device();
    eventually("the subscriber listens", || {
        device.publish("knomes/probe", r#"{"kind": "system"}"#);
        std::fs::metadata(&subscriber_output).unwrap().len() > 0
    });
    let never_there = format!("http://127.0.0.1:{}", free_port());
    let variables =
        [("KNOMES_WEBHOOK_URL", &*receiver.url), ("KNOMES_ALERTMANAGER_URL", &never_there)];
    let mut daemon = Daemon::durable(&broker.url(), RULES, &variables);
    let plant = Mutex::new((broker, device));
    let should_stop = AtomicBool::new(false);
    let mut printed = Vec::new();
    let count = count_from_env("FAULTS", 18) as usize;
    let mut faults: Vec<Fault> = FAULTS.into_iter().cycle().take(count).collect();
    rng.shuffle(&mut faults);

    let expected_alerts = std::thread::scope(|scope| {
        let traffic_rng = rng.fork();
        let ends_traffic = SetOnDrop(&should_stop);
        let traffic = scope.spawn(|| make_traffic(&plant, traffic_rng, &should_stop));
        for fault in &faults {
            println!("{} fault {fault:?}", jiff::Timestamp::now());
            printed.extend(cause_fault(*fault, &mut rng, &mut daemon, &plant, &receiver));
            sleep_ms(if rng.u8(..4) == 0 { 3000 } else { rng.u64(..600) });
            if rng.bool() {
                receiver.set_behaviour(Behaviour::Healthy);
            }
        }
        drop(ends_traffic);
        traffic.join().unwrap()
    });

    receiver.set_behaviour(Behaviour::Healthy);
    daemon.await_metric("knomes_deadlines_waiting 0");
    // A false alert gets the time to appear.
    sleep_ms(4000);
    let published = || whole_json_lines(&subscriber_output);
    eventually("no alert is missing", || {
        [published(), receiver.bodies()]
            .iter()
            .all(|alerts| expected_alerts.is_subset(&alerts.iter().map(brief).collect()))
    });
    for output in ["mqtt", "webhook"] {
        daemon.await_metric(&format!("knomes_alerts_waiting{{output=\"{output}\"}} 0"));
    }
    printed.extend(daemon.stop());
    let published = published();
    let posted = receiver.bodies();
    for (output, alerts) in [("stdout", &printed), ("mqtt", &published), ("webhook", &posted)] {
        let ids = ids_by_alert(alerts);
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
        assert_eq!(
            ids.iter().filter(|(_, ids)| ids.len() > 1).collect::<Vec<_>>(),
            [],
            "on {output}"
        );
        assert!(ids == ids_by_alert(&printed), "{output} has other ids");
    }
    println!("{} faults and {} alerts", faults.len(), expected_alerts.len());
}

/// Ends the traffic even if the test fails.
struct SetOnDrop<'a>(&'a AtomicBool);

impl Drop for SetOnDrop<'_> {
    fn drop(&mut self) {
        self.0.store(true, Ordering::Relaxed);
    }
}
