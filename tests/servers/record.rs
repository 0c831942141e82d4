//! Tests of `knomes record`.

use std::fs::{File, read_to_string};

use rustix::process::Signal;
use serde_json::json;

use crate::broker::Mosquitto;
use crate::support::{Folder, json_lines, knomes, run};
use crate::{Process, eventually};

/// Returns once the retained message on `ready` is on record, and so all that follows will be.
fn record(broker: &Mosquitto, folder: &Folder, options: &[&str]) -> Process {
    broker.device().retain("ready", "1");
    let mut command = knomes(&[&["record", "--broker", &broker.url()], options].concat());
    command.stdout(File::create(folder.path("log.jsonl")).unwrap());
    let process =
        Process(command.stderr(File::create(folder.path("stderr")).unwrap()).spawn().unwrap());
    await_text(folder, "log.jsonl", "ready");
    process
}

fn await_text(folder: &Folder, file: &str, text: &str) {
    eventually(text, || read_to_string(folder.path(file)).unwrap().contains(text));
}

#[test]
fn payloads_and_flags_are_kept_exactly_through_an_outage_until_ctrl_c() {
    let mut broker = Mosquitto::started();
    let folder = Folder::new();
    let mut process = record(&broker, &folder, &[]);
    let payloads: [&[u8]; 7] =
        [br#"{"a": 1}"#, b"\"quoted\"", b"null", b" 7", b"{\n}", b"", b"\xa1\x61a\x02"];
    for payload in payloads {
        broker.device().publish("t", payload);
    }
    broker.device().publish("knomes/alerts/own", "1");
    await_text(&folder, "log.jsonl", "base64");
    broker.stop();
    broker.start("allow_anonymous true");
    broker.device().retain("back", "1");
    await_text(&folder, "log.jsonl", "back");
    process.signal(Signal::INT);
    assert!(process.0.wait().unwrap().success());
    await_text(&folder, "stderr", "the recording has a gap");

    let mut lines = json_lines(&read_to_string(folder.path("log.jsonl")).unwrap());
    assert!(
        lines
            .iter_mut()
            .map(|line| line.as_object_mut().unwrap().remove("time").unwrap().as_f64())
            .is_sorted()
    );
    let on_t = |payload| json!({"topic": "t", "payload": payload});
    let kept = [
        json!({"a": 1}),
        json!("\"quoted\""),
        json!("null"),
        json!(" 7"),
        json!("{\n}"),
        json!(""),
    ];
    assert_eq!(lines[..2], [json!({}), json!({"topic": "ready", "payload": 1, "retain": true})]);
    assert_eq!(lines[2..8], kept.map(on_t));
    assert_eq!((lines.len(), &lines[9]["topic"], &lines[10]), (11, &json!("back"), &json!({})));
    let rules = folder.write("r.rbl", r#"event two on "t" when a == 2. anomaly cbor when two."#);
    assert_eq!(run(&["replay", &rules, &folder.path("log.jsonl")]).alerts().len(), 1);
}

#[test]
fn it_stops_at_its_size() {
    let broker = Mosquitto::started();
    let folder = Folder::new();
    let mut process = record(&broker, &folder, &["--size", "1kB", "-t", "ready", "-t", "in/#"]);
    let device = broker.device();
    for n in 0..40 {
        device.publish(["in/a", "out"][n % 2], "a payload");
    }
    assert!(process.0.wait().unwrap().success());
    let text = read_to_string(folder.path("log.jsonl")).unwrap();
    assert!((900..=1000).contains(&text.len()) && !text.contains("out"), "{text}");
    assert!(json_lines(&text).last().unwrap().get("topic").is_none());
}

#[test]
fn it_stops_in_time_compresses_and_overwrites_nothing() {
    let broker = Mosquitto::started();
    let folder = Folder::new();
    broker.device().retain("hot", "true");
    let url = broker.url();
    let path = folder.path("log.jsonl.gz");
    let call = ["record", "--broker", &url, "--duration", "2s", "--output", &path];
    assert_eq!(run(&call).status, Some(0));
    assert!(run(&call).stderr.contains("cannot create"));
    assert!(std::fs::read(&path).unwrap().starts_with(b"\x1f\x8b"));
    let rules = folder.write("r.rbl", r#"state hot on "hot" when value. anomaly heat when hot."#);
    assert_eq!(run(&["replay", &rules, &path]).alerts().len(), 1);
}
