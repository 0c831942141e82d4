//! Webhooks, and a real Alertmanager.

use std::process::{Command, Stdio};

use serde_json::{Value, json};

use crate::broker::Mosquitto;
use crate::daemon::{Daemon, brief};
use crate::receiver::{Behaviour, Receiver};
use crate::support::Folder;
use crate::{Process, eventually, free_port, sleep_ms};

const RULES: &str = r#"unit m {
    event jam on "m" key id when jam. anomaly jammed when jam.
    state hot on "m" key id when t > 90. anomaly overheat when hot suspects fan, filter.
}"#;

#[test]
fn a_dead_webhook_delays_nothing_and_gets_all_in_order_when_it_is_back() {
    let broker = Mosquitto::started();
    let receiver = Receiver::start();
    receiver.set_behaviour(Behaviour::Answering(503));
    let variables = [
        ("KNOMES_WEBHOOK_URL", &*receiver.url),
        ("KNOMES_WEBHOOK_TOKEN", "s3cret"),
        ("KNOMES_LIMITS_WAITING_ALERTS", "3"),
    ];
    let daemon = Daemon::ready(&broker.url(), RULES, &variables);
    let device = broker.device();
    for key in ["dropped", "a", "b\r\nx-evil: 1", "c"] {
        device.publish("m", json!({"id": key, "jam": true}).to_string());
        assert_eq!(daemon.next_alert()["key"], key);
    }
    daemon.await_metric("knomes_alerts_dropped_total{output=\"webhook\"} 1");
    daemon.await_metric("knomes_alerts_waiting{output=\"webhook\"} 3");
    // A retry of the dropped alert may be on its way, and must fail too.
    let failures = || daemon.metric("knomes_output_failures_total{output=\"webhook\"}");
    let failures_at_the_drop = failures();
    eventually("another attempt has failed", || failures() > failures_at_the_drop);
    receiver.set_behaviour(Behaviour::Healthy);
    daemon.await_metric("knomes_alerts_delivered_total{output=\"webhook\"} 3");
    assert_eq!(
        receiver.bodies().iter().map(brief).collect::<Vec<_>>(),
        ["once jammed a", "once jammed b\r\nx-evil: 1", "once jammed c"]
    );
    for (head, body) in receiver.requests() {
        assert!(head.contains(&format!("idempotency-key: {}\n", body["id"].as_str().unwrap())));
        assert!(head.contains("authorization: bearer s3cret\n") && !head.contains("evil"));
    }
    assert!(!daemon.log().contains("s3cret") && !daemon.get("/metrics").1.contains("evil"));

    receiver.set_behaviour(Behaviour::Answering(400));
    device.publish("m", r#"{"id": "d", "jam": true}"#);
    daemon.await_metric("knomes_alerts_dropped_total{output=\"webhook\"} 2");
}

#[test]
fn alertmanager_tells_of_each_alert_and_keeps_one_that_is_firing() {
    let broker = Mosquitto::started();
    let receiver = Receiver::start();
    let folder = Folder::new();
    let port = free_port();
    let url = format!("http://127.0.0.1:{port}");
    let variables =
        [("KNOMES_ALERTMANAGER_URL", &*url), ("KNOMES_ALERTMANAGER_RESEND_SECONDS", "1")];
    let daemon = Daemon::ready(&broker.url(), RULES, &variables);
    let device = broker.device();
    device.publish("m", r#"{"id": "tür \"1\"", "t": 95, "jam": true}"#);
    daemon.await_log("the alertmanager output failed");

    let route =
        json!({"receiver": "r", "group_by": ["..."], "group_wait": "2s", "group_interval": "1s"});
    let settings = json!({"route": route, "receivers": [{"name": "r", "webhook_configs": [{"url": receiver.url}]}]});
    let mut command = Command::new("prometheus-alertmanager");
    command.args([
        "--config.file",
        &folder.write("settings.yml", settings.to_string()),
        "--storage.path",
        &folder.path("data"),
    ]);
    command.args([&format!("--web.listen-address=127.0.0.1:{port}"), "--cluster.listen-address="]);
    let _alertmanager = Process(command.stderr(Stdio::null()).spawn().unwrap());
    let notifications = |name: &str| -> Vec<Value> {
        let alerts = receiver.bodies().into_iter().map(|body| body["alerts"][0].clone());
        alerts.filter(|alert| alert["labels"]["alertname"] == name).collect()
    };
    eventually("both are told", || {
        notifications("jammed").len() == 1 && notifications("overheat").len() == 1
    });
    let labels = json!({"alertname": "overheat", "kind": "anomaly", "unit": "m", "key": "tür \"1\"", "signal": "hot", "severity": "warning"});
    assert_eq!(
        (
            &notifications("overheat")[0]["labels"],
            &notifications("overheat")[0]["annotations"]["suspects"]
        ),
        (&labels, &json!("fan, filter"))
    );

    // Longer than the four seconds that one post lasts.
    sleep_ms(7000);
    assert_eq!(notifications("overheat").len(), 1);
    device.publish("m", r#"{"id": "tür \"1\"", "t": 20}"#);
    eventually("it resolves", || notifications("overheat").last().unwrap()["status"] == "resolved");
}

#[test]
fn a_post_that_is_too_large_for_a_proxy_is_sent_in_parts() {
    let broker = Mosquitto::started();
    let receiver = Receiver::start();
    receiver.set_behaviour(Behaviour::Dead);
    let daemon = Daemon::ready(&broker.url(), RULES, &[("KNOMES_ALERTMANAGER_URL", &receiver.url)]);
    let device = broker.device();
    for id in 0..20 {
        device.publish("m", json!({"id": id, "jam": true}).to_string());
    }
    daemon.await_metric("knomes_alerts_waiting{output=\"alertmanager\"} 20");
    receiver.set_behaviour(Behaviour::RefusingOver(1000));
    daemon.await_metric("knomes_alerts_delivered_total{output=\"alertmanager\"} 20");
    assert_eq!(
        receiver.bodies().iter().map(|body| body.as_array().unwrap().len()).sum::<usize>(),
        20
    );
}
