//! The examples in `tests/cases`, each with the alerts that it must give.

use serde_json::{Value, json};

use crate::support::{files_below, json_lines, repository, run};

/// The fields that a case states, with suspects as a set.
fn stated(alert: &Value) -> String {
    let mut suspects: Vec<String> = serde_json::from_value(alert["suspects"].clone()).unwrap();
    suspects.sort();
    let fields = ["time", "status", "kind", "name", "unit", "key", "signal", "severity"]
        .map(|field| &alert[field]);
    json!([fields, suspects]).to_string()
}

#[test]
fn every_case_gives_its_alerts_at_any_number_of_shards() {
    let cases = files_below(&repository().join("tests/cases"), "expected.jsonl");
    assert!(cases.len() >= 9);
    for expected in cases {
        let rules = expected.with_file_name("rules.rbl");
        let recording = expected.with_file_name("recording.jsonl");
        let replay = |shards| {
            run(&[
                "replay",
                rules.to_str().unwrap(),
                recording.to_str().unwrap(),
                "--shards",
                shards,
            ])
        };
        let on_one_shard = replay("1");
        let actual: Vec<String> = on_one_shard.alerts().iter().map(stated).collect();
        let wanted = json_lines(&std::fs::read_to_string(&expected).unwrap());
        let wanted: Vec<String> = wanted.iter().map(stated).collect();
        assert_eq!(actual, wanted, "{}", expected.display());
        for shards in ["2", "5"] {
            assert_eq!(replay(shards).stdout, on_one_shard.stdout);
        }
    }
}
