//! The example rules on public recordings. `docs/real-data.md` says where those come from.

use std::collections::BTreeSet;
use std::path::Path;

use serde_json::Value;

use crate::support::{Folder, data_set, files_below, run};

fn json(path: &Path) -> Value {
    serde_json::from_slice(&std::fs::read(path).unwrap()).unwrap()
}

/// Each alert's time and suspects, and the recording's length. The controller's own alarms are left out.
fn lathe_alerts(recording: &Path) -> (Vec<(f64, Vec<String>)>, f64) {
    let text = std::fs::read_to_string(recording).unwrap();
    let rows: Vec<&str> = text.lines().filter(|row| !row.ends_with(",Alarm")).collect();
    let alerts =
        run(&["replay", "rules/examples/lathe", &Folder::new().write("run.csv", rows.join("\n"))])
            .alerts();
    let raised = alerts.iter().filter(|alert| alert["status"] != "resolved").map(|alert| {
        let time: jiff::Timestamp = alert["time"].as_str().unwrap().parse().unwrap();
        (
            time.as_millisecond() as f64 / 1e3,
            serde_json::from_value(alert["suspects"].clone()).unwrap(),
        )
    });
    (raised.collect(), rows.last().unwrap().split(',').next().unwrap().parse().unwrap())
}

#[test]
fn lathe_faults_are_caught_in_time_and_blamed_on_the_right_signals() {
    let Some(lathe) = data_set("lathe") else { return };
    let runs = files_below(&lathe.join("dig_twin"), "causes.json");
    let mut exact = 0;
    for causes in &runs {
        let (run, times) = (causes.parent().unwrap(), json(causes));
        let scenario = json(&files_below(run.parent().unwrap(), "description.json")[0]);
        let span =
            times["cause_start_at"].as_f64().unwrap()..=times["diagnosis_at"].as_f64().unwrap();
        let (alerts, _) = lathe_alerts(&files_below(run, ".csv")[0]);
        let suspected: BTreeSet<String> = alerts
            .into_iter()
            .filter(|(time, _)| span.contains(time))
            .flat_map(|(_, parts)| parts)
            .collect();
        assert!(!suspected.is_empty(), "no alert in {}", run.display());
        exact += usize::from(
            suspected == serde_json::from_value(scenario["manipulatedVars"].clone()).unwrap(),
        );
    }
    println!(
        "{} fault runs, all caught in time, {exact} with exactly the right suspects",
        runs.len()
    );
    assert!(!runs.is_empty() && exact * 39 >= runs.len() * 37);
}

#[test]
fn lathe_production_raises_at_most_one_alert_in_four_hours() {
    let Some(lathe) = data_set("lathe") else { return };
    let results: Vec<_> = files_below(&lathe.join("real_op"), ".csv")
        .iter()
        .map(|recording| lathe_alerts(recording))
        .collect();
    let alerts: usize = results.iter().map(|(alerts, _)| alerts.len()).sum();
    let hours = results.iter().map(|(_, seconds)| seconds).sum::<f64>() / 3600.0;
    println!("{} production recordings, {hours:.1} hours, {alerts} alerts", results.len());
    assert!(hours > 4.0 && alerts as f64 <= hours / 4.0);
}

#[test]
fn the_factory_stall_is_the_only_alert() {
    let Some(factory) = data_set("factory") else { return };
    let replay = |name| {
        run(&["replay", "rules/examples/factory", factory.join(name).to_str().unwrap()]).alerts()
    };
    assert_eq!(replay("healthy.jsonl"), [] as [Value; 0]);
    let [alert] = &replay("stall.jsonl")[..] else { panic!("not exactly one alert") };
    assert!(alert["key"].as_str().unwrap().starts_with("5fe649f1") && alert["kind"] == "missed");
}
