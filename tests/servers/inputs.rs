//! Broker connections: TLS, WebSockets, refused subscriptions and clashing client ids.

use std::process::Command;

use serde_json::json;

use crate::broker::Mosquitto;
use crate::daemon::Daemon;
use crate::live::VALVES;
use crate::support::{Folder, finish};
use crate::{eventually, free_port, system_library};

/// An authority `ca`, and `server` and `client` signed by it, each as `.crt` and `.key`.
pub(crate) fn make_certificates(folder: &Folder) {
    let signed = "-CA ca.crt -CAkey ca.key -addext basicConstraints=CA:FALSE -addext subjectAltName=IP:127.0.0.1";
    for (name, rest) in [("ca", ""), ("server", signed), ("client", signed)] {
        let args = format!(
            "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN={name} -keyout {name}.key -out {name}.crt {rest}"
        );
        let result = finish(
            Command::new("openssl").args(args.split_whitespace()).current_dir(folder.path("")),
            b"",
        );
        assert_eq!(result.status, Some(0), "{}", result.stderr);
    }
}

#[test]
fn tls_client_certificates_and_websockets() {
    let mut broker = Mosquitto::stopped();
    make_certificates(&broker.folder);
    let ca = broker.folder.path("ca.crt");
    let certificate = broker.folder.path("server.crt");
    let key = broker.folder.path("server.key");
    let own = broker.folder.path("client.crt");
    let own_key = broker.folder.path("client.key");
    let tls = format!("cafile {ca}\ncertfile {certificate}\nkeyfile {key}");
    let mutual = free_port();
    let ws = free_port();
    let wss = free_port();
    // Mosquitto would open a WebSocket listener for IPv6 too, on every address.
    let websockets = "127.0.0.1\nprotocol websockets\nsocket_domain ipv4";
    broker.start(&format!(
        "allow_anonymous true\nlistener {mutual} 127.0.0.1\n{tls}\nrequire_certificate true\nlistener {ws} {websockets}\nlistener {wss} {websockets}\n{tls}"
    ));
    let settings = [
        ("KNOMES_MQTT_CA_FILE", &*ca),
        ("KNOMES_MQTT_CERT_FILE", &own),
        ("KNOMES_MQTT_KEY_FILE", &own_key),
    ];
    let mqtts = format!("mqtts://127.0.0.1:{mutual}");
    let device = broker.device();
    device.subscribe("knomes/#");
    for (url, settings) in [
        (&mqtts, &settings[..]),
        (&format!("ws://127.0.0.1:{ws}/mqtt"), &[]),
        (&format!("wss://127.0.0.1:{wss}"), &settings[..1]),
    ] {
        let daemon = Daemon::ready(url, VALVES, settings);
        device.publish("v/a/temp", format!("{}95", " ".repeat(200_000)));
        assert_eq!(daemon.expect("firing overheat a"), device.next_message().1, "{url}");
        daemon.stop();
    }
    Daemon::start(&mqtts, VALVES, &[])
        .await_log("name the broker's certificate authority in `mqtt.ca_file`");
    Daemon::start(&mqtts, VALVES, &settings[..1]).await_log("the broker wants `mqtt.cert_file`");
}

#[test]
fn a_refused_subscription_is_reported_by_name() {
    let mut broker = Mosquitto::stopped();
    let allow = |topic| json!({"acltype": "subscribeLiteral", "topic": topic, "allow": true});
    let allowed = [allow("v/+/cmd"), allow("v/+/temp")];
    let access = json!({
        "defaultACLAccess": {"publishClientSend": true, "publishClientReceive": true, "subscribe": false, "unsubscribe": true},
        "roles": [{"rolename": "some", "acls": allowed}],
        "groups": [{"groupname": "all", "roles": [{"rolename": "some"}]}],
        "anonymousGroup": "all",
    });
    let plugin = system_library("mosquitto_dynamic_security.so");
    let file = broker.folder.write("access.json", access.to_string());
    broker.start(&format!("allow_anonymous true\nplugin {plugin}\nplugin_opt_config_file {file}"));
    let daemon = Daemon::start(&broker.url(), VALVES, &[]);
    assert_eq!(
        daemon.expect("firing subscription_refused -")["summary"],
        "the broker refused the subscription to v/+/done"
    );
    assert_eq!(daemon.get("/readyz").0, 503);
    broker.device().publish("v/a/temp", "95");
    daemon.expect("firing overheat a");
    daemon.await_metric("knomes_broker_connections_total 1");
}

#[test]
fn two_daemons_with_one_client_id_say_so() {
    let broker = Mosquitto::started();
    let start = || Daemon::start(&broker.url(), VALVES, &[("KNOMES_MQTT_CLIENT_ID", "line-3")]);
    for daemon in &[start(), start()] {
        let is_named = |alert: serde_json::Value| {
            alert["name"] == "client_id_in_use"
                && alert["summary"].as_str().unwrap().contains("`line-3`")
        };
        eventually("the id is named", || is_named(daemon.next_alert()));
    }
}

#[test]
fn sparkplug_births_are_subscribed_to_beside_the_data() {
    let broker = Mosquitto::started();
    let rules = r#"state on on "spBv1.0/g/NDATA/n" when lamp. anomaly lit when on."#;
    let daemon = Daemon::ready(&broker.url(), rules, &[]);
    let device = broker.device();
    device.publish("spBv1.0/g/NBIRTH/n", *b"\x12\x0c\x0a\x04lamp\x10\x07\x20\x0b\x70\x00");
    device.publish("spBv1.0/g/NDATA/n", *b"\x12\x04\x10\x07\x70\x01");
    daemon.expect("firing lit -");
}

#[test]
fn a_retained_payload_over_the_limit_makes_no_reconnect_loop() {
    let broker = Mosquitto::started();
    let device = broker.device();
    device.retain("v/a/temp", &" ".repeat(20 << 20));
    let daemon = Daemon::durable(&broker.url(), VALVES, &[("KNOMES_LIMITS_INSTANCES", "1")]);
    for topic in ["v/b/temp", "v/c/temp"] {
        device.publish(topic, "95");
    }
    daemon.expect("firing overheat b");
    for sample in [
        "knomes_bad_messages_total{reason=\"too_large\"} 1",
        "knomes_query_faults_total 1",
        "knomes_broker_connections_total 1",
    ] {
        daemon.await_metric(sample);
    }
}
