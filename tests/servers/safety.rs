//! Access control of the daemon's HTTP server: the token, CSRF, DNS rebinding and request limits.

use std::io::Write;
use std::net::TcpStream;

use crate::WAIT_TIMEOUT;
use crate::broker::Mosquitto;
use crate::daemon::Daemon;
use crate::http::{JSON, exchange};
use crate::live::VALVES;
use crate::support::run;

const GUARDED: [&str; 6] = [
    "GET /",
    "GET /console/main.js",
    "GET /api/openapi.json",
    "GET /api/alarms",
    "GET /query?goal=true",
    "POST /api/acknowledge",
];

fn status(daemon: &Daemon, line: &str, headers: &[&str]) -> u16 {
    exchange(&daemon.address, line, &[&[JSON], headers].concat(), r#"{"ids":[]}"#).status
}

#[test]
fn it_does_not_start_beyond_loopback_without_a_token() {
    let broker = Mosquitto::started();
    for address in ["0.0.0.0:0", "[::]:0"] {
        let result = run(&[
            "run",
            "--rules",
            "rules/examples/pumps",
            "--broker",
            &broker.url(),
            "--listen",
            address,
        ]);
        assert!(result.status == Some(1) && result.stderr.contains("needs a token"), "{result:?}");
    }
}

#[test]
fn a_token_is_needed_for_all_but_health_and_metrics() {
    let broker = Mosquitto::started();
    let daemon = Daemon::ready(&broker.url(), VALVES, &[("KNOMES_HTTP_TOKEN", "s3cret")]);
    for line in ["GET /metrics", "GET /healthz"] {
        assert_eq!(status(&daemon, line, &[]), 200, "{line}");
    }
    for line in GUARDED {
        let given = [
            "X: y",
            "Authorization: Bearer s3cre",
            "Authorization: Bearer s3cret",
            "Authorization: Basic b3A6czNjcmV0",
        ];
        assert_eq!(
            given.map(|header| status(&daemon, line, &[header, "Host: plant.test"])),
            [401, 401, 200, 200],
            "{line}"
        );
    }
    assert!(!daemon.log().contains("s3cret"));
}

#[test]
fn another_sites_page_is_refused() {
    let broker = Mosquitto::started();
    let daemon = Daemon::ready(&broker.url(), VALVES, &[]);
    let own = format!("Origin: http://{}", daemon.address);
    for line in &GUARDED[1..] {
        let foreign = [
            "Origin: http://other.test",
            "Origin: null",
            "Sec-Fetch-Site: same-site",
            "Host: other.test:9857",
        ];
        for header in foreign {
            assert_eq!(status(&daemon, line, &[header]), 403, "{line}, {header}");
        }
        for header in [&own, "Host: localhost:1", "Host: [::1]"] {
            assert_eq!(status(&daemon, line, &[header]), 200, "{line}, {header}");
        }
    }
    let form = exchange(
        &daemon.address,
        "POST /api/acknowledge",
        &["Content-Type: text/plain"],
        r#"{"ids":[]}"#,
    );
    assert_eq!(form.status, 415);
    let linked = exchange(&daemon.address, "GET /", &["Sec-Fetch-Site: cross-site"], "");
    assert!(linked.status == 200 && linked.head.contains("frame-ancestors 'none'"));
}

#[test]
fn requests_have_limits_of_size_and_time() {
    let broker = Mosquitto::started();
    let daemon = Daemon::ready(&broker.url(), VALVES, &[]);
    assert_eq!(
        exchange(&daemon.address, "POST /query", &[], &" ".repeat((64 << 10) + 1)).status,
        413
    );
    let send = |start: &str| {
        let mut stream = TcpStream::connect(&daemon.address).unwrap();
        stream.write_all(start.as_bytes()).unwrap();
        stream.set_read_timeout(Some(2 * WAIT_TIMEOUT)).unwrap();
        stream
    };
    let unfinished_head = send("GET /healthz HTTP/1.1\r\n");
    let unfinished_body = send("POST /query HTTP/1.1\r\nContent-Length: 9\r\n\r\ntr");
    let head = std::io::read_to_string(unfinished_head).unwrap();
    let body = std::io::read_to_string(unfinished_body).unwrap();
    assert!(head.is_empty() && body.starts_with("HTTP/1.1 408"), "{head} {body}");
}
