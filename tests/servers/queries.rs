//! `/query` on a running daemon.

use serde_json::{Value, json};

use crate::broker::Mosquitto;
use crate::daemon::Daemon;
use crate::live::VALVES;

const CLAUSES: &str = r#"feeds(panel, a). feeds(panel, b). last(a, 0).
    on "v/{v}/temp" call note(v, value). note(V, T) :- last(V, "T").
    n(0). n(X) :- n(Y), X is Y + 1."#;

fn ask(daemon: &Daemon, goal: &str, more: &str) -> (u16, Value) {
    let (status, body) = daemon.get(&format!(
        "/query?goal={}{more}",
        url::form_urlencoded::byte_serialize(goal.as_bytes()).collect::<String>()
    ));
    (status, serde_json::from_str(&body).unwrap())
}

#[test]
fn it_sees_live_attributes_and_changes_nothing() {
    let broker = Mosquitto::started();
    let daemon =
        Daemon::ready(&broker.url(), &format!("{VALVES}\n{CLAUSES}"), &[("KNOMES_SHARDS", "2")]);
    let device = broker.device();
    device.publish("v/b/temp", "42.5");
    for valve in ["b", "c"] {
        device.publish(&format!("v/{valve}/cmd"), "");
        daemon.expect(&format!("firing stroke {valve}"));
    }
    let overdue = ask(&daemon, "feeds(panel, V), overdue(V, valve, _, Step), last(V, T)", "");
    assert_eq!(
        overdue,
        (200, json!({"answers": [{"V": "b", "Step": "done", "T": 42.5}], "complete": true}))
    );
    assert_eq!(ask(&daemon, "n(X), X < 1", "&limit=1").0, 422);
    assert_eq!(ask(&daemon, "feeds(panel, V)", "&limit=1").1["complete"], false);
    assert_eq!(
        ask(&daemon, "note(a, 1)", ""),
        (400, json!({"error": "this route only reads, and the goal has effects"}))
    );
    assert!(
        ask(&daemon, "lst(a, T)", "").1["error"].as_str().unwrap().contains("did you mean `last`?")
    );
    assert_eq!(ask(&daemon, "last(a, T)", "").1["answers"], json!([{"T": 0}]));
    daemon.stop();
}

#[test]
fn monitoring_goes_on_while_a_query_runs_away() {
    let broker = Mosquitto::started();
    let daemon = Daemon::ready(&broker.url(), &format!("{VALVES}\n{CLAUSES}"), &[]);
    let device = broker.device();
    let mut running = daemon.request("/query?goal=n(X),X%3C0");
    let mut alerts_meanwhile = 0;
    running.set_nonblocking(true).unwrap();
    while running.peek(&mut [0]).is_err() {
        for (temperature, expected) in [("95", "firing overheat a"), ("20", "resolved overheat a")]
        {
            device.publish("v/a/temp", temperature);
            daemon.expect(expected);
        }
        alerts_meanwhile += 2;
    }
    running.set_nonblocking(false).unwrap();
    let (status, body) = Daemon::response(&mut running);
    assert!(
        status == 422 && body.contains("in n/1 at") && alerts_meanwhile > 4,
        "{body} after {alerts_meanwhile} alerts"
    );
}
