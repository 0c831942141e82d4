//! The daemon's basic work: messages from a broker go in, and alerts and metrics come out.

use std::process::Command;

use crate::broker::Mosquitto;
use crate::daemon::Daemon;
use crate::support::repository;

pub(crate) const VALVES: &str = r#"unit valve {
    event command on "v/{valve}/cmd". event done on "v/{valve}/done". state hot on "v/{valve}/temp" when value > 90.
    script stroke lenient: command -> done within 300ms. anomaly overheat when hot.
}"#;

#[test]
fn a_deadline_fires_in_silence_on_both_outputs_with_either_protocol() {
    for (protocol, shards) in [("5", "1"), ("3.1.1", "3")] {
        let broker = Mosquitto::started();
        let device = broker.device();
        device.subscribe("knomes/alerts/#");
        let daemon = Daemon::ready(
            &broker.url(),
            VALVES,
            &[("KNOMES_MQTT_PROTOCOL", protocol), ("KNOMES_SHARDS", shards)],
        );
        daemon.await_log(&format!("with MQTT {protocol}\n"));
        device.publish("v/tür 1/cmd", "");
        let alert = daemon.next_alert();
        assert_eq!(alert["summary"], "valve tür 1: done did not follow command within 300ms");
        assert_eq!(device.next_message(), ("knomes/alerts/valve/tür%201/stroke".into(), alert));
        daemon.await_metric("knomes_alerts_firing 1");
        device.publish("v/tür 1/done", "");
        daemon.expect("resolved stroke tür 1");
        for sample in [
            "knomes_messages_total 2",
            "knomes_instances 1",
            "knomes_alerts_firing 0",
            "knomes_subscriptions 3",
        ] {
            daemon.await_metric(sample);
        }
        assert_eq!(daemon.get("/healthz").0, 200);
        assert!(daemon.stop().is_empty());
        assert_eq!(device.next_message().1["status"], "resolved");
    }
}

#[test]
fn retained_messages_set_states_and_are_no_events() {
    let broker = Mosquitto::started();
    let device = broker.device();
    device.retain("v/a/cmd", "1");
    device.retain("v/b/temp", "95");
    let daemon = Daemon::ready(&broker.url(), VALVES, &[]);
    daemon.expect("firing overheat b");
    device.retain("v/c/cmd", "1");
    daemon.expect("firing stroke c");
}

#[test]
fn it_waits_for_a_broker_and_subscribes_again_when_one_comes_back() {
    let mut broker = Mosquitto::stopped();
    let daemon = Daemon::start(&broker.url(), VALVES, &[]);
    daemon.await_log("cannot connect to");
    assert_eq!((daemon.get("/readyz").0, daemon.get("/healthz").0), (503, 200));
    for (temperature, system_alerts, expected) in
        [("95", "", "firing overheat a"), ("20", "once session_lost -, ", "resolved overheat a")]
    {
        broker.start("allow_anonymous true");
        daemon.expect(&format!("firing feed_lost -, {system_alerts}resolved feed_lost -"));
        broker.device().publish("v/a/temp", temperature);
        daemon.expect(expected);
        broker.stop();
        daemon.await_readiness(503);
    }
    daemon.await_metric("knomes_broker_connections_total 2");
    daemon.await_metric("knomes_broker_connected 0");
    daemon.stop();
}

#[test]
fn overlapping_filters_deliver_once_and_alerts_do_not_feed_back() {
    let rules =
        r##"event any on "#". event one on "a/+". event other on "+/b". anomaly heard when any."##;
    let broker = Mosquitto::started();
    let daemon = Daemon::ready(&broker.url(), rules, &[]);
    let device = broker.device();
    device.subscribe("knomes/#");
    for topic in ["a/b", "end"] {
        device.publish(topic, "");
        assert_eq!(daemon.next_alert()["evidence"][0]["topic"], topic);
        device.next_message();
    }
    daemon.await_metric("knomes_messages_total 2");
}

#[test]
fn bad_messages_are_counted_and_logged_sparingly() {
    let rules = r#"unit job { event seen on "jobs" key id. anomaly heard when seen. }"#;
    let broker = Mosquitto::started();
    let daemon = Daemon::ready(&broker.url(), rules, &[]);
    let device = broker.device();
    device.publish("jobs", vec![b' '; 5 << 20]);
    device.publish("jobs", b"\xff\xfe\x00");
    device.publish("jobs", "[".repeat(1 << 20));
    for _ in 0..200 {
        device.publish("jobs", "{broken");
    }
    device.publish(
        "jobs",
        format!(r#"{{"padding": "{}", "id": "a/+/#\u0000"}}"#, "x".repeat(2 << 20)),
    );
    daemon.expect("once heard a/+/#\0");
    for (reason, count) in [("too_large", 1), ("no_key", 1), ("malformed", 201)] {
        daemon.await_metric(&format!("knomes_bad_messages_total{{reason=\"{reason}\"}} {count}"));
    }
    daemon.await_metric("knomes_broker_connections_total 1");
    assert!(daemon.log().lines().count() < 30, "{}", daemon.log());
}

#[test]
fn a_password_is_used_and_never_logged() {
    let mut broker = Mosquitto::stopped();
    let file = broker.folder.path("passwords");
    assert!(
        Command::new("mosquitto_passwd")
            .args(["-c", "-b", &file, "plant", "s3cret/007"])
            .status()
            .unwrap()
            .success()
    );
    broker.start(&format!("password_file {file}"));
    let in_url = Daemon::ready(
        &broker.url().replace("//", "//plant:s3cret%2F007@"),
        VALVES,
        &[("KNOMES_LOG", "trace")],
    );
    let wrong = Daemon::start(
        &broker.url(),
        VALVES,
        &[("KNOMES_MQTT_USERNAME", "plant"), ("KNOMES_MQTT_PASSWORD", "s3cret")],
    );
    wrong.await_log("not authorised");
    let file = broker.folder.write("mqtt.password", "s3cret/007\r\n");
    let user = ("KNOMES_MQTT_USERNAME", "plant");
    let start_with = |source: (&str, &str)| Daemon::ready(&broker.url(), VALVES, &[user, source]);
    let in_file = start_with(("KNOMES_MQTT_PASSWORD_FILE", &file));
    let credential = start_with(("CREDENTIALS_DIRECTORY", &broker.folder.path("")));
    assert!(
        [in_url, wrong, in_file, credential].iter().all(|daemon| !daemon.log().contains("s3cret"))
    );
}

/// Mosquitto speaks both versions, so a relay in front of it turns down version 5 as older brokers do.
#[test]
fn it_falls_back_to_3_1_1() {
    let broker = Mosquitto::started();
    let refuse_version_5 = |connect: &[u8]| -> Option<&'static [u8]> {
        const CONNACK_UNACCEPTABLE_VERSION: &[u8] = &[0x20, 2, 0, 1];
        let is_version_5 = connect.windows(5).any(|bytes| bytes == b"MQTT\x05");
        if is_version_5 { Some(CONNACK_UNACCEPTABLE_VERSION) } else { None }
    };
    let url = broker.relay(refuse_version_5, 0);
    assert!(Daemon::ready(&url, VALVES, &[]).log().contains("with MQTT 3.1.1"));
}

#[test]
fn the_manual_lists_exactly_the_metrics_that_are_served() {
    let broker = Mosquitto::started();
    let served = Daemon::ready(&broker.url(), VALVES, &[("KNOMES_PROFILE_MACHINES", "host")])
        .get("/metrics")
        .1;
    let nats = crate::nats::Nats::start(crate::support::Folder::new(), 1, "");
    let cluster = [("KNOMES_CLUSTER_SERVERS", &*nats.urls()), ("KNOMES_CLUSTER_REPLICAS", "1")];
    let served = served + &Daemon::ready(&broker.url(), VALVES, &cluster).get("/metrics").1;
    let manual = std::fs::read_to_string(repository().join("docs/metrics.md")).unwrap();
    let names = |text: &str, before: &str| -> std::collections::BTreeSet<String> {
        text.lines()
            .filter_map(|line| Some(line.strip_prefix(before)?.split([' ', '`']).next()?.into()))
            .collect()
    };
    assert_eq!(names(&served, "# HELP knomes_"), names(&manual, "| `knomes_"));
    assert!(served.contains("# TYPE knomes_message_latency_seconds histogram"));
}
