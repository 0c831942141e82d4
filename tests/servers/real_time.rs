//! A recording that is published at its own pace gives the daemon the alerts that `replay` prints.

use std::time::{Duration, Instant};

use serde_json::Value;

use crate::broker::Mosquitto;
use crate::daemon::Daemon;
use crate::support::{data_set, files_below, repository, run};

fn without_times(mut alert: Value) -> Value {
    alert["id"] = Value::Null;
    alert["time"] = Value::Null;
    for evidence in alert["evidence"].as_array_mut().unwrap() {
        evidence["time"] = Value::Null;
    }
    alert
}

#[test]
#[ignore = "needs the lathe data set: run tests/with-data.sh"]
fn a_lathe_fault_run() {
    let lathe = data_set("lathe");
    // A stuck axis, so that the alert depends on a deadline. It takes three minutes.
    let recording = &files_below(&lathe.join("dig_twin/exp_probe/exp_7/run_2"), ".csv")[0];
    let files = files_below(&repository().join("rules/examples/lathe"), ".rbl");
    let rules: String = files.iter().map(|file| std::fs::read_to_string(file).unwrap()).collect();
    let broker = Mosquitto::started();
    let daemon = Daemon::ready(&broker.url(), &rules, &[]);
    let device = broker.device();
    let start = Instant::now();
    for row in std::fs::read_to_string(recording).unwrap().lines().skip(1) {
        let [time, topic, value, _] = row.split(',').collect::<Vec<_>>()[..] else {
            panic!("not four cells: {row}")
        };
        std::thread::sleep(
            Duration::from_secs_f64(time.parse().unwrap()).saturating_sub(start.elapsed()),
        );
        device.publish(topic, value);
    }
    let replayed = run(&["replay", "rules/examples/lathe", recording.to_str().unwrap()]).alerts();
    assert!(replayed.iter().any(|alert| alert["kind"] == "missed"));
    let live: Vec<Value> = daemon.stop().into_iter().map(without_times).collect();
    let replayed: Vec<Value> = replayed.into_iter().map(without_times).collect();
    assert_eq!(live, replayed);
}
