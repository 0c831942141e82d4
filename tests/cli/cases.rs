//! The examples in `tests/cases`, each with the alerts that it must give.
//!
//! An expected alert names only the fields that matter. Its `time` is a text as in an alert, the
//! seconds since 1970, or the earliest and the latest seconds that are right.

use serde_json::Value;

use crate::support::{files_below, json_lines, repository, run};

fn fits(field: &str, wanted: &Value, actual: &Value) -> bool {
    match (field, wanted) {
        ("time", Value::Number(_) | Value::Array(_)) => {
            let time: jiff::Timestamp = actual.as_str().unwrap().parse().unwrap();
            let seconds = time.as_millisecond() as f64 / 1e3;
            let bound = |index| wanted.get(index).unwrap_or(wanted).as_f64().unwrap();
            (bound(0)..=bound(1)).contains(&seconds)
        }
        ("suspects", _) => sorted(wanted) == sorted(actual),
        (_, Value::Object(fields)) => fields.iter().all(|(field, wanted)| {
            actual.get(field).is_some_and(|actual| fits(field, wanted, actual))
        }),
        _ => wanted == actual,
    }
}

fn sorted(texts: &Value) -> Vec<String> {
    let mut texts: Vec<String> = serde_json::from_value(texts.clone()).unwrap();
    texts.sort();
    texts
}

#[test]
fn every_case_gives_its_alerts_at_any_number_of_shards() {
    let cases = files_below(&repository().join("tests/cases"), "expected.jsonl");
    assert!(cases.len() >= 37);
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
        let actual = on_one_shard.alerts();
        let wanted = json_lines(&std::fs::read_to_string(&expected).unwrap());
        let agrees = actual.len() == wanted.len()
            && wanted.iter().zip(&actual).all(|(wanted, actual)| fits("", wanted, actual));
        assert!(agrees, "{} gave:\n{}", expected.display(), on_one_shard.stdout);
        for shards in ["2", "5"] {
            assert_eq!(replay(shards).stdout, on_one_shard.stdout);
        }
    }
}
