//! Changing the rules of a running daemon.

use std::io::Write;
use std::os::unix::fs::symlink;

use rustix::process::Signal;

use crate::broker::Mosquitto;
use crate::daemon::Daemon;
use crate::live::VALVES;
use crate::support::Folder;
use crate::{WAIT_TIMEOUT, sleep_ms};

const DOOR: &str = r#"state open on "door" when value == "open". anomaly draught when open."#;

#[test]
fn a_changed_file_is_loaded_and_subscriptions_follow() {
    let broker = Mosquitto::started();
    let daemon = Daemon::ready(&broker.url(), VALVES, &[("KNOMES_SHARDS", "2")]);
    let device = broker.device();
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
fn a_table_is_reloaded_and_stored_with_the_rules() {
    let broker = Mosquitto::started();
    let mut daemon = Daemon::durable(&broker.url(), DOOR, &[]);
    let device = broker.device();
    let rules = r#"facts "../data/limits.csv". on "t/{p}" call judge(p, value).
        judge(P, T) :- max(P, Max), T > Max, !, raise(hot(P), info, P).
        judge(P, _) :- clear(hot(P))."#;
    daemon.folder.write("rules/main.rbl", rules);
    daemon.await_log("cannot read the table");

    daemon.folder.write("data/limits.csv", "p,max\na,5\nb,9\n");
    daemon.await_metric("knomes_reloads_total{result=\"success\"} 1");
    daemon.await_metric("knomes_subscriptions 1");
    device.retain("t/a", "7");
    daemon.expect("firing hot(a) -");

    daemon.folder.write("data/limits.csv", "p,max\na,8\nb,5\n");
    daemon.await_metric("knomes_reloads_total{result=\"success\"} 2");
    device.publish("t/b", "7");
    daemon.expect("firing hot(b) -");

    // The journal is replayed with the tables that it has, and not with the one on disk.
    daemon.kill_when_idle();
    daemon.folder.write("data/limits.csv", "p,max\na,1\nb,8\n");
    daemon.start_again();
    daemon.expect("firing feed_lost -");
    daemon.expect("resolved feed_lost -");
    device.publish("t/b", "7");
    assert_eq!(daemon.expect("resolved hot(b) -")["suspects"][0], "b");
}

#[test]
fn a_new_value_gets_its_retained_sample_and_an_old_one_keeps_its_later_sample() {
    let broker = Mosquitto::started();
    let level = r#"value level on "tank" is value."#;
    let device = broker.device();
    device.retain("tank", "7");
    let daemon = Daemon::ready(&broker.url(), level, &[]);
    daemon.await_metric("knomes_messages_total 1");
    device.publish("tank", "8");
    daemon.await_metric("knomes_messages_total 2");

    let double = r#"value double on "tank" is 2 * value. anomaly heard when double > 0."#;
    daemon.folder.write("rules/main.rbl", format!("{level}\n{double}"));
    daemon.expect("firing heard -");
    let values = &daemon.api("GET /api/instance", "")["values"];
    assert_eq!(values, &serde_json::json!({"level": 8, "double": 14}));
}

#[test]
fn bad_rules_leave_the_old_ones_running() {
    let broker = Mosquitto::started();
    let daemon = Daemon::ready(&broker.url(), VALVES, &[]);
    let device = broker.device();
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
    // A broker that is slow for a moment would otherwise pause the deadline.
    let daemon = Daemon::ready(&broker.url(), &rules, &[("KNOMES_MQTT_MAX_SILENCE_SECONDS", "30")]);
    daemon.process.signal(Signal::HUP);
    daemon.await_metric("knomes_reloads_total{result=\"success\"} 1");

    broker.device().publish("v/a/cmd", "");
    daemon.await_metric("knomes_messages_total 1");
    daemon.folder.write("rules/main.rbl", format!("{DOOR}\n{rules}"));
    daemon.process.signal(Signal::HUP);
    daemon.await_metric("knomes_subscriptions 4");
    let alert = daemon.next_alert();
    let fired: jiff::Timestamp = alert["time"].as_str().unwrap().parse().unwrap();
    let started: jiff::Timestamp = alert["evidence"][0]["time"].as_str().unwrap().parse().unwrap();
    assert_eq!(fired.duration_since(started).as_millis(), 3000);
}

#[test]
fn a_rename_and_a_swapped_link_are_noticed() {
    let broker = Mosquitto::started();
    let folder = Folder::new();
    let named = |name: &str| DOOR.replace("draught", name);
    folder.write("one/main.rbl", named("first"));
    symlink("one", folder.path("rules")).unwrap();
    broker.device().retain("door", "open");
    let daemon = Daemon::start_in(folder, &broker.url(), &[]);
    daemon.expect("firing first -");

    let folder = &daemon.folder;
    std::fs::rename(folder.write("one/.main.tmp", named("second")), folder.path("one/main.rbl"))
        .unwrap();
    daemon.expect("resolved first -, firing second -");

    folder.write("two/main.rbl", named("third"));
    symlink("two", folder.path("next")).unwrap();
    std::fs::rename(folder.path("next"), folder.path("rules")).unwrap();
    daemon.expect("resolved second -, firing third -");
}

#[test]
fn a_file_is_left_alone_while_it_is_half_written() {
    let broker = Mosquitto::started();
    broker.device().retain("door", "open");
    let daemon = Daemon::ready(&broker.url(), &format!("{VALVES}\n{DOOR}"), &[]);
    daemon.expect("firing draught -");
    // The first half is valid, and loading it would resolve the alert.
    let mut file = std::fs::File::create(daemon.folder.path("rules/main.rbl")).unwrap();
    writeln!(file, "{VALVES}").unwrap();
    daemon.process.signal(Signal::HUP);
    sleep_ms(2000);
    writeln!(file, "{DOOR} anomaly second when open.").unwrap();
    drop(file);
    daemon.expect("firing second -");
}

#[test]
fn sighup_while_the_rules_are_first_read_does_no_harm() {
    let broker = Mosquitto::started();
    let mut daemon = Daemon::ready(&broker.url(), VALVES, &[]);
    daemon.end(Signal::TERM);
    // Opening a pipe waits for its reader, so the signal comes in the middle of the start.
    let settings = daemon.folder.path("settings");
    rustix::fs::mkfifoat(rustix::fs::CWD, &settings, rustix::fs::Mode::RWXU).unwrap();
    daemon.variables.insert("KNOMES_CONFIG".into(), settings.clone());
    daemon.launch_again();
    let pipe = std::fs::File::create(settings).unwrap();
    daemon.process.signal(Signal::HUP);
    drop(pipe);
    daemon.await_log("reloaded the rules, which are unchanged");
    daemon.stop();
}

#[test]
fn no_message_is_lost_or_doubled_while_filters_change_under_load() {
    let narrow = r#"event n on "load/+/n". anomaly seen when n."#;
    let versions = [narrow.to_owned(), format!("{narrow} event all on \"load/#\".")];
    for protocol in ["5", "3.1.1"] {
        let broker = Mosquitto::started();
        let daemon = Daemon::durable(&broker.url(), narrow, &[("KNOMES_MQTT_PROTOCOL", protocol)]);
        let device = broker.device();
        let mut sent = 0;
        for reload in 1..=4 {
            daemon.folder.write("rules/main.rbl", &versions[reload % 2]);
            daemon.process.signal(Signal::HUP);
            let start = std::time::Instant::now();
            // Two signals would merge if the next came before this one was handled.
            let is_reloaded =
                || daemon.metric("knomes_reloads_total{result=\"success\"}") >= reload as f64;
            while start.elapsed().as_millis() < 900 || !is_reloaded() {
                assert!(start.elapsed() < WAIT_TIMEOUT, "reload {reload} did not happen");
                device.publish(&format!("load/{sent}/n"), "");
                sent += 1;
            }
        }
        daemon.await_metric("knomes_reloads_total{result=\"success\"} 4");
        for n in 0..sent {
            assert_eq!(
                daemon.next_alert()["evidence"][0]["topic"],
                format!("load/{n}/n"),
                "MQTT {protocol}"
            );
        }
        assert!(sent > 50 && daemon.stop().is_empty());
    }
}

#[test]
fn an_old_retained_value_does_not_undo_what_was_heard_since() {
    for protocol in ["5", "3.1.1"] {
        let broker = Mosquitto::started();
        let mut daemon =
            Daemon::durable(&broker.url(), DOOR, &[("KNOMES_MQTT_PROTOCOL", protocol)]);
        let device = broker.device();
        device.retain("door", "open");
        device.publish("door", "shut");
        daemon.expect("firing draught -, resolved draught -");
        daemon.folder.write(
            "rules/new.rbl",
            r#"state known on "door" when value != "". anomaly heard when known."#,
        );
        daemon.expect("firing heard -");
        daemon.kill_when_idle();
        daemon.start_again();
        daemon.expect("firing feed_lost -, resolved feed_lost -");
    }
}

#[test]
fn a_condition_that_is_never_known_is_logged_once_for_each_load() {
    const WARNING: &str = "has no field `temp`; did you mean `tmp`?";
    let rules = r#"state hot on "oven" when temp > 30. anomaly too_hot when hot."#;
    let broker = Mosquitto::started();
    let daemon = Daemon::ready(&broker.url(), rules, &[]);
    let device = broker.device();
    for loads in 1..=2 {
        for reading in 0..8 {
            device.publish("oven", format!(r#"{{"tmp": {loads}{reading}}}"#));
        }
        daemon.await_metric(&format!("knomes_messages_total {}", 8 * loads));
        daemon.await_log(&format!(r#"{{"tmp": {loads}0}}"#));
        assert_eq!(daemon.log().matches(WARNING).count(), loads);
        daemon.folder.write("rules/main.rbl", format!("{rules} load({loads})."));
        daemon.await_metric(&format!("knomes_reloads_total{{result=\"success\"}} {loads}"));
    }
}
