//! Golden tests: the same rules and messages give the released alerts, with their ids and order.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io;

use flate2::read::GzDecoder;
use serde::Deserialize;
use serde_json::Value;

use crate::json::extends;
use crate::support::{Folder, files_below, json_lines, repository, run};

/// A line of `random.jsonl.gz`.
#[derive(Deserialize)]
struct RandomMonitor {
    seed: u64,
    rules: String,
    recording: Vec<Value>,
    alerts: Vec<Value>,
}

fn random_monitors() -> Vec<RandomMonitor> {
    let file = File::open(repository().join("tests/release/random.jsonl.gz")).unwrap();
    let text = io::read_to_string(GzDecoder::new(file)).unwrap();
    text.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

fn read_alerts(path: &str) -> Vec<Value> {
    json_lines(&fs::read_to_string(repository().join(path)).unwrap())
}

#[track_caller]
fn assert_replay_gives(rules: &str, recording: &str, shards: &str, released: &[Value]) {
    let actual = run(&["replay", rules, recording, "--shards", shards]).alerts();
    for (index, (actual, released)) in actual.iter().zip(released).enumerate() {
        assert!(
            extends(actual, released),
            "{rules} on {shards} shards: alert {} differs\n     now: {actual}\nreleased: {released}",
            index + 1
        );
    }
    assert_eq!(actual.len(), released.len(), "{rules} on {shards} shards: the number of alerts");
}

fn replay_random_monitors(shards: &str) {
    let folder = Folder::new();
    for monitor in random_monitors() {
        let lines: Vec<String> = monitor.recording.iter().map(Value::to_string).collect();
        let rules = folder.write(&format!("seed-{}.rbl", monitor.seed), &monitor.rules);
        let recording = folder.write("recording.jsonl", lines.join("\n"));
        assert_replay_gives(&rules, &recording, shards, &monitor.alerts);
    }
}

#[test]
fn the_examples_give_the_released_alerts() {
    for name in ["arm", "factory", "lathe", "pumps", "workshop"] {
        let rules = format!("tests/release/examples/{name}");
        let released = read_alerts(&format!("{rules}/alerts.jsonl"));
        for shards in ["1", "3"] {
            assert_replay_gives(&rules, &format!("{rules}/recording.jsonl"), shards, &released);
        }
    }
}

#[test]
fn the_released_rule_tests_of_the_examples_pass() {
    for (name, tests) in [("arm", 5), ("factory", 2), ("lathe", 7), ("pumps", 4)] {
        let folder = Folder::new();
        let report = folder.path("junit.xml");
        let result = run(&["test", &format!("tests/release/examples/{name}"), "--junit", &report]);
        assert_eq!(result.status, Some(0), "{}{}", result.stdout, result.stderr);
        assert_eq!(fs::read_to_string(report).unwrap().matches("<testcase ").count(), tests);
    }
}

#[test]
fn the_cases_give_the_released_alerts() {
    let files = files_below(&repository().join("tests/release/cases"), ".jsonl");
    assert_eq!(files.len(), 9);
    for file in files {
        let name = file.file_stem().unwrap().display();
        let rules = format!("tests/cases/{name}/rules.rbl");
        let recording = format!("tests/cases/{name}/recording.jsonl");
        assert_replay_gives(&rules, &recording, "1", &read_alerts(file.to_str().unwrap()));
    }
}

#[test]
fn random_monitors_give_the_released_alerts_on_one_shard() {
    replay_random_monitors("1");
}

#[test]
fn random_monitors_give_the_released_alerts_on_three_shards() {
    replay_random_monitors("3");
}

#[test]
fn the_random_monitors_have_many_alerts_of_every_kind_and_status() {
    const MIN_ALERTS: usize = 30;
    const KINDS_AND_STATUSES: usize = 11;
    let mut counts = BTreeMap::<String, usize>::new();
    for monitor in random_monitors() {
        for alert in monitor.alerts {
            *counts.entry(format!("{} {}", alert["kind"], alert["status"])).or_default() += 1;
        }
    }
    assert_eq!(counts.len(), KINDS_AND_STATUSES, "{counts:?}");
    assert!(counts.values().all(|count| *count >= MIN_ALERTS), "{counts:?}");
}
