//! Changing the rules of a running daemon.

use rustix::process::Signal;

use crate::broker::Mosquitto;
use crate::daemon::Daemon;
use crate::live::VALVES;

const DOOR: &str = r#"state open on "door" when value == "open". anomaly draught when open."#;

#[test]
fn a_changed_file_is_loaded_and_subscriptions_follow() {
    let broker = Mosquitto::started();
    let (daemon, device) =
        (Daemon::ready(&broker.url(), VALVES, &[("KNOMES_SHARDS", "2")]), broker.device());
    device.retain("door", "open");
    device.publish("v/a/temp", "95");
    daemon.expect("firing overheat a");

    let door = daemon.folder.write("rules/door.rbl", DOOR);
    daemon.expect("firing draught -");
    daemon.await_metric("knomes_subscriptions 4");

    // A changed state starts clean, and gets its retained value again.
    daemon.folder.write("rules/door.rbl", DOOR.replace("== \"open\"", "!= \"shut\""));
    daemon.expect("resolved draught -");
    daemon.expect("firing draught -");

    std::fs::remove_file(door).unwrap();
    daemon.expect("resolved draught -");
    daemon.await_metric("knomes_subscriptions 3");
    device.publish("door", "open");
    device.publish("v/a/temp", "20");
    daemon.expect("resolved overheat a");
    daemon.await_metric("knomes_messages_total 4");
}

#[test]
fn bad_rules_leave_the_old_ones_running() {
    let broker = Mosquitto::started();
    let (daemon, device) = (Daemon::ready(&broker.url(), VALVES, &[]), broker.device());
    device.retain("door", "open");
    daemon.folder.write("rules/main.rbl", format!("{VALVES}\n{DOOR}\nanomaly a when opne."));
    daemon.await_metric("knomes_last_reload_successful 0");
    daemon.await_log("did you mean `open`?");
    device.publish("v/a/temp", "95");
    daemon.expect("firing overheat a");

    daemon.folder.write("rules/main.rbl", format!("{VALVES}\n{DOOR}"));
    daemon.expect("firing draught -");
    daemon.await_metric("knomes_last_reload_successful 1");
    daemon.await_metric("knomes_reloads_total{result=\"failure\"} 1");
}

#[test]
fn sighup_reloads_and_a_waiting_run_keeps_its_deadline() {
    let broker = Mosquitto::started();
    let rules = VALVES.replace("300ms", "3s");
    let daemon = Daemon::ready(&broker.url(), &rules, &[]);
    daemon.process.signal(Signal::HUP);
    daemon.await_metric("knomes_reloads_total{result=\"success\"} 1");

    broker.device().publish("v/a/cmd", "");
    daemon.await_metric("knomes_messages_total 1");
    daemon.folder.write("rules/main.rbl", format!("{DOOR}\n{rules}"));
    daemon.process.signal(Signal::HUP);
    daemon.await_metric("knomes_subscriptions 4");
    let alert = daemon.next_alert();
    let [fired, started] = [&alert, &alert["evidence"][0]]
        .map(|it| it["time"].as_str().unwrap().parse::<jiff::Timestamp>().unwrap());
    assert_eq!(fired.duration_since(started).as_millis(), 3000);
}
