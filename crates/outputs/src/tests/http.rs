//! The webhook and Alertmanager outputs, against a scripted receiver on the loopback interface.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpListener;
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::Duration;

use jiff::Timestamp;
use knomes_engine::{Alert, Status};
use rustls::{ClientConfig, RootCertStore};
use serde_json::{Value, json};

use super::{alert, alert_with_readings, encode, encode_detailed, outbox_for};
use crate::{AlertOutput, Alertmanager, Endpoint, Webhook};

const RESEND_INTERVAL: Duration = Duration::from_secs(1000);
const ONCE_DURATION: Duration = Duration::from_secs(300);

struct Posted {
    /// The request line and the headers.
    head: String,
    body: Value,
}

/// Starts a receiver that answers one request with each of the statuses.
fn receiver(token: Option<&str>, statuses: &'static [u16]) -> (Endpoint, JoinHandle<Vec<Posted>>) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://us%40er:pw@{}/secret", listener.local_addr().unwrap());
    #[allow(deprecated, reason = "it is the provider that the daemon uses")]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let tls = ClientConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .unwrap()
        .with_root_certificates(RootCertStore::empty())
        .with_no_client_auth();
    let url = Endpoint::parse_url(&url).unwrap();
    let endpoint = Endpoint::new(url, token.map(String::from), Arc::new(tls)).unwrap();
    let serve = move || statuses.iter().map(|status| answer(&listener, *status)).collect();
    (endpoint, std::thread::spawn(serve))
}

fn answer(listener: &TcpListener, status: u16) -> Posted {
    let mut stream = BufReader::new(listener.accept().unwrap().0);
    let mut head = String::new();
    while !head.ends_with("\r\n\r\n") {
        assert_ne!(stream.read_line(&mut head).unwrap(), 0);
    }
    let length = head.lines().find_map(|line| line.strip_prefix("content-length: ")).unwrap();
    let mut body = vec![0; length.parse().unwrap()];
    stream.read_exact(&mut body).unwrap();
    let reply = format!("HTTP/1.1 {status} X\r\nconnection: close\r\ncontent-length: 0\r\n\r\n");
    stream.get_mut().write_all(reply.as_bytes()).unwrap();
    Posted { head, body: serde_json::from_slice(&body).unwrap() }
}

#[tokio::test]
async fn a_webhook_sends_the_login_and_an_idempotency_key() {
    for (token, authorization) in [(None, "Basic dXNAZXI6cHc="), (Some("abc"), "Bearer abc")] {
        let (endpoint, requests) = receiver(token, &[204]);
        let alerts = [encode(&Alert { id: 0xbeef, ..alert("hot", Status::Once) })];
        assert!(Webhook(endpoint).deliver(&alerts).await.unwrap().is_empty());
        let Posted { head, body } = &requests.join().unwrap()[0];
        assert!(head.starts_with("POST /secret "), "{head}");
        assert!(head.contains(&format!("authorization: {authorization}\r\n")), "{head}");
        assert!(head.contains(&format!("idempotency-key: {:032x}\r\n", 0xbeef)), "{head}");
        assert_eq!(body["name"], "hot");
    }
}

#[tokio::test]
async fn only_an_objection_to_the_content_drops_an_alert() {
    let (endpoint, _) = receiver(None, &[422, 401, 503]);
    let mut webhook = Webhook(endpoint);
    let alerts = [encode(&alert("hot", Status::Once))];
    assert!(webhook.deliver(&alerts).await.unwrap()[0].contains("answered 422"));
    for status in ["answered 401", "answered 503"] {
        let error = format!("{:#}", webhook.deliver(&alerts).await.unwrap_err());
        assert!(error.contains(status) && !error.contains("secret"), "{error}");
    }
}

#[tokio::test]
async fn alertmanager_gets_labels_annotations_and_an_end_for_each_status() {
    let (endpoint, requests) = receiver(None, &[200]);
    let suspects = vec!["motor".into(), "valve".into()];
    let alerts = [
        encode(&Alert { suspects, key: Some("p1".into()), ..alert("hot", Status::Firing) }),
        encode(&alert("hot", Status::Once)),
        encode_detailed(&alert_with_readings()),
    ];
    let start = Timestamp::now();
    Alertmanager::new(endpoint, RESEND_INTERVAL, ONCE_DURATION).deliver(&alerts).await.unwrap();

    let body = &requests.join().unwrap()[0].body;
    assert_eq!(
        body[0]["labels"],
        json!({"alertname": "hot", "kind": "anomaly", "key": "p1", "severity": "warning"})
    );
    assert_eq!(
        body[0]["annotations"],
        json!({"summary": "it is hot", "suspects": "motor, valve", "id": "0".repeat(32)})
    );
    let readings = concat!(
        "actual = 262.5, avg(load over 10m) = unknown, open.id = 18446744073709551615, ",
        r#"open.mode.name = "true", open.ok = false"#,
    );
    assert_eq!(body[2]["annotations"]["values"], readings);
    assert_eq!(body[2]["annotations"]["reason"], "mode_ended");
    assert_eq!(body[2]["labels"], body[1]["labels"]);
    let seconds_to_end = |alert: &Value| {
        let end: Timestamp = alert["endsAt"].as_str().unwrap().parse().unwrap();
        end.as_second() - start.as_second()
    };
    assert!((4000..4060).contains(&seconds_to_end(&body[0])));
    assert!((300..360).contains(&seconds_to_end(&body[1])));
    assert_eq!(body[2]["startsAt"], "1970-01-01T00:00:01.500Z");
    assert_eq!(body[2]["endsAt"], body[2]["startsAt"]);
}

#[tokio::test]
async fn a_rejected_batch_is_sent_again_one_alert_at_a_time() {
    let (endpoint, requests) = receiver(None, &[400, 200, 400]);
    let alerts = [encode(&alert("good", Status::Once)), encode(&alert("bad", Status::Once))];
    let mut alertmanager = Alertmanager::new(endpoint, RESEND_INTERVAL, ONCE_DURATION);
    assert_eq!(alertmanager.deliver(&alerts).await.unwrap().len(), 1);
    let requests = requests.join().unwrap();
    let sizes: Vec<usize> = requests.iter().map(|it| it.body.as_array().unwrap().len()).collect();
    assert_eq!(sizes, [2, 1, 1]);
}

#[tokio::test]
async fn firing_alerts_are_sent_again_once_in_each_interval() {
    let (endpoint, requests) = receiver(None, &[200, 500]);
    let outbox = outbox_for(&[Alertmanager::NAME], 10);
    outbox.enqueue(&alert("hot", Status::Firing).into());
    outbox.advance(Alertmanager::NAME, 1);
    let mut alertmanager = Alertmanager::new(endpoint, RESEND_INTERVAL, ONCE_DURATION);
    alertmanager.on_idle(&outbox).await.unwrap();
    alertmanager.on_idle(&outbox).await.unwrap();
    // The second answer is still unused.
    assert!(alertmanager.deliver(&[]).await.is_err());
    assert_eq!(requests.join().unwrap()[0].body[0]["labels"]["alertname"], "hot");
}
