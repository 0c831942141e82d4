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
        let [rules, recording] =
            ["rules.rbl", "recording.jsonl"].map(|name| expected.with_file_name(name));
        let replay = |shards| {
            run(&[
                "replay",
                rules.to_str().unwrap(),
                recording.to_str().unwrap(),
                "--shards",
                shards,
            ])
        };
        let [one, two, five] = ["1", "2", "5"].map(replay);
        let wanted = json_lines(&std::fs::read_to_string(&expected).unwrap());
        let [actual, wanted] =
            [one.alerts(), wanted].map(|alerts| alerts.iter().map(stated).collect::<Vec<_>>());
        assert_eq!(actual, wanted, "{}", expected.display());
        assert_eq!([&two.stdout, &five.stdout], [&one.stdout; 2]);
    }
}
