//! No machine is blamed for what the broker, the network or the clock did.

use rustix::process::Signal;

use crate::broker::Mosquitto;
use crate::daemon::{DURABLE, Daemon};
use crate::live::VALVES;
use crate::support::Folder;
use crate::{eventually, sleep_ms, system_library};

/// `fine` is to finish in time, and `late` never.
fn with_two_runs(broker: &Mosquitto, variables: &[(&str, &str)]) -> Daemon {
    let daemon = Daemon::ready(&broker.url(), &VALVES.replace("300ms", "2s"), variables);
    let device = broker.device();
    for topic in ["v/fine/cmd", "v/late/cmd"] {
        device.publish(topic, "");
    }
    daemon.await_metric("knomes_messages_total 2");
    daemon
}

#[test]
fn deadlines_wait_for_a_broker_that_is_away() {
    let mut broker = Mosquitto::stopped();
    broker.start_persistent();
    let daemon = with_two_runs(&broker, &DURABLE);
    broker.stop();
    daemon.expect("firing feed_lost -");
    daemon.await_metric("knomes_deadlines_waiting 1");
    sleep_ms(3000);
    broker.start_persistent();
    broker.device().publish("v/fine/done", "");
    daemon.expect("resolved feed_lost -, firing stroke late");
    assert!(daemon.stop().is_empty());
}

#[test]
fn deadlines_wait_for_a_broker_that_is_frozen() {
    let broker = Mosquitto::started();
    let daemon = with_two_runs(&broker, &[]);
    broker.signal(Signal::STOP);
    daemon.expect("firing feed_lost -");
    broker.signal(Signal::CONT);
    broker.device().publish("v/fine/done", "");
    daemon.expect("resolved feed_lost -, firing stroke late");
}

#[test]
fn a_daemon_that_was_frozen_reads_its_backlog_first() {
    let broker = Mosquitto::started();
    let daemon = with_two_runs(&broker, &[]);
    daemon.process.signal(Signal::STOP);
    broker.device().publish("v/fine/done", "");
    sleep_ms(3000);
    daemon.process.signal(Signal::CONT);
    daemon.expect("firing stroke late");
    assert!(daemon.stop().is_empty());
}

#[test]
fn a_step_of_the_system_clock_moves_no_deadline() {
    for (step, hours) in [("+1d", 24), ("-1d", -24)] {
        let broker = Mosquitto::started();
        let folder = Folder::new();
        let variables = [
            ("LD_PRELOAD", &*system_library("faketime/libfaketimeMT.so.1")),
            ("FAKETIME_TIMESTAMP_FILE", &folder.write("offset", "+0")),
            ("FAKETIME_NO_CACHE", "1"),
            ("FAKETIME_DONT_FAKE_MONOTONIC", "1"),
        ];
        let daemon = with_two_runs(&broker, &variables);
        std::fs::rename(folder.write("next", step), folder.path("offset")).unwrap();
        daemon.await_log("the system clock has moved");
        broker.device().publish("v/fine/done", "");
        let time: jiff::Timestamp =
            daemon.expect("firing stroke late")["time"].as_str().unwrap().parse().unwrap();
        assert_eq!(
            (time.duration_since(jiff::Timestamp::now()).as_secs_f64() / 3600.0).round(),
            f64::from(hours)
        );
    }
}

#[test]
fn a_late_message_with_its_own_time_is_in_time() {
    let broker = Mosquitto::started();
    let rules = format!("payload \"v/#\" time ts within 3s. {VALVES}");
    let daemon = Daemon::ready(&broker.url(), &rules, &[]);
    let device = broker.device();
    let now = jiff::Timestamp::now().as_millisecond();
    device.publish("v/fine/cmd", format!("{{\"ts\": {now}}}"));
    sleep_ms(1000);
    device.publish("v/fine/done", format!("{{\"ts\": {}}}", now + 200));
    device.publish("v/ahead/cmd", format!("{{\"ts\": {}}}", now + 365 * 86_400_000));
    daemon.expect("firing stroke ahead");
    eventually("it is counted", || {
        daemon.metric("knomes_bad_messages_total{reason=\"bad_time\"}") == 1.0
    });
}

#[test]
fn a_filter_that_a_crashed_broker_forgot_is_subscribed_to_again() {
    let mut broker = Mosquitto::stopped();
    broker.start_persistent();
    let daemon = Daemon::durable(&broker.url(), VALVES, &[]);
    broker.signal(Signal::USR1);
    eventually("the broker has saved", || {
        std::fs::exists(broker.folder.path("mosquitto.db")).unwrap()
    });
    daemon.folder.write("rules/new.rbl", r#"event e on "new". anomaly heard when e."#);
    daemon.await_metric("knomes_subscriptions 4");
    broker.signal(Signal::KILL);
    broker.stop();
    broker.start_persistent();
    daemon.expect("firing feed_lost -, resolved feed_lost -");
    broker.device().publish("new", "");
    daemon.expect("once heard -");
}

#[test]
fn a_link_that_is_too_slow_for_deadlines_is_reported() {
    let broker = Mosquitto::started();
    let url = broker.relay(|_| None, 1200);
    let daemon = Daemon::start(&url, VALVES, &[("KNOMES_MQTT_GRACE_SECONDS", "0")]);
    assert!(
        daemon.expect("firing feed_lost -")["summary"]
            .as_str()
            .unwrap()
            .contains("`mqtt.max_silence_seconds`")
    );
}

#[test]
fn a_stop_without_a_state_folder_takes_the_messages_that_wait() {
    let broker = Mosquitto::started();
    let daemon = Daemon::ready(
        &broker.url(),
        &format!("payload \"other\" time ts within 1m. {VALVES}"),
        &[],
    );
    broker.device().publish("v/a/temp", "95");
    daemon.await_metric("knomes_messages_total 1");
    assert_eq!(daemon.stop()[0]["name"], "overheat");
}
