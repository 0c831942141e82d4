//! Alarms, instances and rules over HTTP.

use rustix::process::Signal;
use serde_json::{Value, json};

use crate::broker::Mosquitto;
use crate::daemon::{Daemon, brief};
use crate::eventually;
use crate::http::{JSON, exchange};
use crate::receiver::Receiver;

const RULES: &str = r#"unit valve {
    event command on "v/{valve}/cmd". event done on "v/{valve}/done".
    state hot on "v/{valve}/data" when temp > 90. state weak on "v/{valve}/data" when bar < 2.
    context busy from command until done.
    script stroke lenient: command -> done within 1h.
    anomaly overheat when hot suspects coil, seal. anomaly starved when weak suspects air.
}
shared air by 10 within 2s.
~faulty(seal) :- holds(hot)."#;

fn alarm(daemon: &Daemon, key: &str) -> Value {
    let path = format!(
        "GET /api/alarms?key={key}&state=unacknowledged,returned,acknowledged,shelved,normal"
    );
    daemon.api(&path, "")["alarms"][0].clone()
}

fn act(daemon: &Daemon, key: &str, action: &str, body: Value) -> Value {
    let id = alarm(daemon, key)["id"].as_str().unwrap().to_owned();
    daemon.api(&format!("POST /api/alarms/{id}/{action}"), &body.to_string())
}

#[test]
fn what_operators_did_survives_two_kills() {
    let broker = Mosquitto::started();
    let mut daemon = Daemon::durable(&broker.url(), RULES, &[]);
    let device = broker.device();
    let heat =
        |key: &str, temp| device.publish(&format!("v/{key}/data"), format!(r#"{{"temp":{temp}}}"#));
    heat("a", 95);
    heat("b", 95);
    for _ in 0..3 {
        heat("c", 95);
        heat("c", 20);
    }
    for _ in 0..8 {
        daemon.next_alert();
    }
    assert_eq!(
        act(&daemon, "a", "acknowledge", json!({"by": "night shift", "comment": "fan ordered"}))["state"],
        "acknowledged"
    );
    assert_eq!(
        act(&daemon, "b", "shelve", json!({"reason": "being serviced", "seconds": 3600}))["state"],
        "shelved"
    );
    let all = |daemon: &Daemon| [alarm(daemon, "a"), alarm(daemon, "b"), alarm(daemon, "c")];
    let before = all(&daemon);
    assert_eq!(
        (&before[2]["state"], &before[2]["count"], &before[2]["chattering"]),
        (&json!("returned"), &json!(3), &json!(true))
    );
    assert_eq!(before[0]["alert"]["values"], json!({"hot": {"temp": 95}}));
    assert_eq!(before[2]["reason"], "recovered");
    let history = |daemon: &Daemon| daemon.api("GET /api/history?search=returned+overheat", "");
    assert_eq!(history(&daemon)["entries"][0]["reason"], "recovered");
    assert_eq!(history(&daemon)["entries"][0]["values"], json!({"hot": {"temp": 95}}));
    let history_before = history(&daemon);
    // The first start reads the journal, and the second the snapshot that the first made.
    for _ in 0..2 {
        daemon.end(Signal::KILL);
        daemon.start_again();
        daemon.await_readiness(200);
        assert_eq!(all(&daemon), before);
        assert_eq!(history(&daemon), history_before);
    }
    let found = daemon.api("GET /api/history?search=FAN+night", "");
    assert_eq!(
        (found["entries"].as_array().unwrap().len(), &found["entries"][0]["change"]),
        (1, &json!("acknowledged"))
    );
    let detail = daemon.api(&format!("GET /api/alarms/{}", before[0]["id"].as_str().unwrap()), "");
    assert_eq!(
        (&detail["alert"]["cause"], &detail["history"][1]["change"]),
        (&json!(["coil"]), &json!("raised"))
    );
    daemon.api("POST /api/acknowledge", &json!({"ids": [before[2]["id"]]}).to_string());
    assert_eq!(alarm(&daemon, "c")["state"], "normal");
    assert_eq!(daemon.api("GET /api/status", "")["alarms"]["shelved"], 1);
}

#[test]
fn a_shelved_alarm_is_not_sent_until_its_time_is_up() {
    let broker = Mosquitto::started();
    let daemon = Daemon::ready(&broker.url(), RULES, &[]);
    let device = broker.device();
    device.publish("v/a/data", r#"{"temp":95}"#);
    daemon.expect("firing overheat a");
    act(&daemon, "a", "shelve", json!({"reason": "noisy", "seconds": 3}));
    for temp in [20, 95, 20, 95] {
        device.publish("v/a/data", format!(r#"{{"temp":{temp}}}"#));
    }
    device.publish("v/b/data", r#"{"temp":95}"#);
    daemon.expect("resolved overheat a, firing overheat b, firing overheat a");
    daemon.await_metric(r#"knomes_alerts_withheld_total{reason="shelved"} 3"#);
    assert_eq!(alarm(&daemon, "a")["state"], "unacknowledged");
    act(&daemon, "b", "shelve", json!({"reason": "by mistake", "seconds": 3600}));
    assert_eq!(act(&daemon, "b", "unshelve", json!({}))["state"], "unacknowledged");
    assert_eq!(daemon.stop(), [] as [Value; 0]);
}

#[test]
fn two_hundred_instances_give_one_notification() {
    let broker = Mosquitto::started();
    let receiver = Receiver::start();
    let daemon = Daemon::durable(
        &broker.url(),
        RULES,
        &[("KNOMES_WEBHOOK_URL", &receiver.url), ("KNOMES_SHARDS", "2")],
    );
    let device = broker.device();
    let press = |bar| {
        for n in 0..200 {
            device.publish(&format!("v/{n}/data"), format!(r#"{{"bar":{bar}}}"#));
        }
    };
    press(0);
    daemon.expect("firing air -");
    eventually("all are grouped", || {
        daemon.api("GET /api/alarms?state=grouped&group=air", "")["total"] == 200
    });
    assert_eq!(daemon.api("GET /api/alarms", "")["total"], 1);
    assert_eq!(daemon.api("GET /api/status", "")["flood"], false);
    press(6);
    assert_eq!(daemon.expect("resolved air -")["members"].as_array().unwrap().len(), 200);
    assert_eq!(daemon.stop(), [] as [Value; 0]);
    assert_eq!(
        receiver.bodies().iter().map(brief).collect::<Vec<_>>(),
        ["firing air -", "resolved air -"]
    );
}

#[test]
fn an_instance_shows_its_values() {
    let broker = Mosquitto::started();
    let rules = r#"value price on "price" is value default 3.
        unit tank {
          value level on "t/{tank}" is level. value mode on "t/{tank}" is mode.
          value flow on "t/{tank}" is flow. value high is level > 5.
        }"#;
    let daemon = Daemon::ready(&broker.url(), rules, &[("KNOMES_SHARDS", "3")]);
    broker.device().publish("t/7", r#"{"level": 6.5, "mode": "true"}"#);
    daemon.await_metric("knomes_messages_total 1");
    assert_eq!(
        daemon.api("GET /api/instance?unit=tank&key=7", "")["values"],
        json!({"level": 6.5, "mode": "true", "flow": null, "high": true})
    );
    assert_eq!(daemon.api("GET /api/instance", "")["values"], json!({"price": 3}));
}

#[test]
fn instances_and_rules_say_why_nothing_fired() {
    let broker = Mosquitto::started();
    let daemon = Daemon::ready(&broker.url(), RULES, &[("KNOMES_SHARDS", "3")]);
    let device = broker.device();
    for n in 0..12 {
        device.publish(&format!("v/k{n:02}/data"), r#"{"Temp":95,"bar":5}"#);
    }
    device.publish("v/k03/cmd", "");
    daemon.await_metric("knomes_messages_total 13");
    let listed = daemon.api("GET /api/instances?search=K0&limit=2", "");
    assert_eq!((&listed["total"], &listed["instances"][1]["key"]), (&json!(10), &json!("k01")));
    let instance = daemon.api("GET /api/instance?unit=valve&key=k03", "");
    assert_eq!(instance["contexts"], json!([{"name": "busy", "holds": true}]));
    assert_eq!(
        instance["states"],
        json!([{"name": "hot", "holds": null}, {"name": "weak", "holds": false}])
    );
    assert!(instance["runs"][0]["awaits"] == "done" && instance["runs"][0]["due"].is_string());
    let rules = daemon.api("GET /api/rules", "");
    let declarations = rules["declarations"].as_array().unwrap();
    assert_eq!(
        declarations.iter().map(|it| &it["matched"]).collect::<Vec<_>>(),
        [1, 0, 0, 0, 1, 1, 0, 0]
    );
    assert_eq!(declarations[2]["missing"], json!([{"field": "temp", "messages": 12}]));
    assert_eq!(
        daemon.api("POST /query", "waiting(Key, _, _, _)")["answers"],
        json!([{"Key": "k03"}])
    );

    daemon.folder.write("rules/main.rbl", "anomaly a when nothing.");
    eventually("the reload fails", || daemon.api("GET /api/status", "")["reload_failed"] == true);
    let after = daemon.api("GET /api/rules", "");
    assert!(
        after["reload_error"]["message"]
            .as_str()
            .unwrap()
            .contains("no event or state is named `nothing`")
    );
    assert_eq!(after["version"], rules["version"]);
}

#[test]
fn a_bad_request_says_what_is_wrong() {
    let broker = Mosquitto::started();
    let daemon = Daemon::ready(&broker.url(), RULES, &[]);
    let cases = [
        ("GET /api/alarms?state=open", "", 400, "expected one of `unacknowledged`"),
        ("GET /api/alarms?limt=5", "", 400, "unknown field `limt`"),
        ("GET /api/history?limit=0", "", 400, "from 1 to 10000"),
        ("GET /api/alarms/12", "", 404, "no such alarm"),
        ("GET /api/instance?unit=valve&key=x", "", 404, "no such instance"),
        ("GET /api/instance?unit=valve", "", 400, "give `unit` and `key`"),
        ("POST /api/alarms/12/acknowledge", "", 404, "no such alarm"),
        ("POST /api/alarms/12/shelve", r#"{"seconds":5}"#, 400, "missing field `reason`"),
        ("POST /api/alarms/12/shelve", r#"{"seconds":5,"reason":" "}"#, 400, "give a `reason`"),
        ("GET /api/nothing", "", 404, "no such route"),
    ];
    for (line, body, status, why) in cases {
        let response = exchange(&daemon.address, line, &[JSON], body);
        assert!(
            response.status == status && response.body.contains(why),
            "{line}: {}",
            response.body
        );
    }
}
