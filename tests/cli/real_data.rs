//! The example rules on public recordings. `docs/real-data.md` says where those come from.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use serde_json::Value;

use crate::support::{Folder, data_set, files_below, run};

fn json(path: &Path) -> Value {
    serde_json::from_slice(&std::fs::read(path).unwrap()).unwrap()
}

fn without_alarms(recording: &Path) -> String {
    let text = std::fs::read_to_string(recording).unwrap();
    Vec::from_iter(text.lines().filter(|row| !row.ends_with(",Alarm"))).join("\n")
}

/// Each alert's time and suspects, and the recording's length.
fn lathe_alerts(rules: &str, recording: &Path) -> (Vec<(f64, Vec<String>)>, f64) {
    let rows = without_alarms(recording);
    let alerts = run(&["replay", rules, &Folder::new().write("run.csv", &rows)]).alerts();
    let raised = alerts.iter().filter(|alert| alert["status"] != "resolved").map(|alert| {
        let time: jiff::Timestamp = alert["time"].as_str().unwrap().parse().unwrap();
        (
            time.as_millisecond() as f64 / 1e3,
            serde_json::from_value(alert["suspects"].clone()).unwrap(),
        )
    });
    (raised.collect(), rows.lines().last().unwrap().split(',').next().unwrap().parse().unwrap())
}

/// For each run, what was suspected between the fault and its diagnosis, and what was faulty.
fn fault_runs(lathe: &Path, rules: &str) -> Vec<(BTreeSet<String>, BTreeSet<String>)> {
    let judge = |causes: &PathBuf| {
        let (run, times) = (causes.parent().unwrap(), json(causes));
        let scenario = json(&files_below(run.parent().unwrap(), "description.json")[0]);
        let span =
            times["cause_start_at"].as_f64().unwrap()..=times["diagnosis_at"].as_f64().unwrap();
        let (alerts, _) = lathe_alerts(rules, &files_below(run, ".csv")[0]);
        let in_time = alerts.into_iter().filter(|(time, _)| span.contains(time));
        (
            in_time.flat_map(|(_, parts)| parts).collect(),
            serde_json::from_value(scenario["manipulatedVars"].clone()).unwrap(),
        )
    };
    files_below(&lathe.join("dig_twin"), "causes.json").iter().map(judge).collect()
}

/// With the hours.
fn production_alerts(rules: &str, recordings: &[PathBuf]) -> (usize, f64) {
    let results = recordings.iter().map(|recording| lathe_alerts(rules, recording));
    results
        .fold((0, 0.0), |sum, (alerts, seconds)| (sum.0 + alerts.len(), sum.1 + seconds / 3600.0))
}

#[test]
fn lathe_faults_are_caught_in_time_and_blamed_on_the_right_signals() {
    let Some(lathe) = data_set("lathe") else { return };
    let runs = fault_runs(&lathe, "rules/examples/lathe");
    assert!(runs.iter().all(|(suspected, _)| !suspected.is_empty()), "{runs:?}");
    let exact = runs.iter().filter(|(suspected, faulty)| suspected == faulty).count();
    println!(
        "{} fault runs, all caught in time, {exact} with exactly the right suspects",
        runs.len()
    );
    assert!(!runs.is_empty() && exact * 39 >= runs.len() * 37);
}

#[test]
fn lathe_production_raises_at_most_one_alert_in_four_hours() {
    let Some(lathe) = data_set("lathe") else { return };
    let recordings = files_below(&lathe.join("real_op"), ".csv");
    let (alerts, hours) = production_alerts("rules/examples/lathe", &recordings);
    println!("{} production recordings, {hours:.1} hours, {alerts} alerts", recordings.len());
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

/// Rules learnt from these recordings, with the controller's own alarms left out.
fn learnt(folder: &Folder, recordings: &[&PathBuf]) -> String {
    let copy =
        |(n, path): (usize, &&PathBuf)| folder.write(&format!("{n}.csv"), without_alarms(path));
    let copies = Vec::from_iter(recordings.iter().enumerate().map(copy));
    folder.write(
        "learnt.rbl",
        crate::learn::learn(&Vec::from_iter(copies.iter().map(String::as_str))),
    )
}

#[test]
fn learnt_lathe_rules_suspect_the_right_signals() {
    let Some(lathe) = data_set("lathe") else { return };
    let (folder, production) = (Folder::new(), files_below(&lathe.join("real_op"), ".csv"));
    let runs = fault_runs(&lathe, &learnt(&folder, &Vec::from_iter(&production)));
    let covered = runs.iter().filter(|(suspected, faulty)| suspected.is_superset(faulty)).count();
    let exact = runs.iter().filter(|(suspected, faulty)| suspected == faulty).count();
    let mean =
        runs.iter().map(|(suspected, _)| suspected.len()).sum::<usize>() as f64 / runs.len() as f64;
    println!(
        "learnt: {covered} of {} runs covered, {exact} exactly, {mean:.1} suspects a run",
        runs.len()
    );
    assert!(covered > 0 && 100 * covered >= 85 * runs.len());
}

#[test]
fn learnt_lathe_rules_are_quiet_on_production_that_they_have_not_seen() {
    let Some(lathe) = data_set("lathe") else { return };
    let (production, mut alerts, mut hours) = (files_below(&lathe.join("real_op"), ".csv"), 0, 0.0);
    for unseen in production.chunks(production.len().div_ceil(4)) {
        let folder = Folder::new();
        let rules =
            learnt(&folder, &Vec::from_iter(production.iter().filter(|it| !unseen.contains(it))));
        let (raised, length) = production_alerts(&rules, unseen);
        println!("learnt: {raised} alerts in an unseen {length:.1} hours");
        (alerts, hours) = (alerts + raised, hours + length);
    }
    assert!(hours > 4.0 && alerts as f64 <= 2.0 * hours);
}

#[test]
fn the_factory_gives_its_modules_as_a_unit() {
    let Some(factory) = data_set("factory") else { return };
    let rules = crate::learn::learn(&[factory.join("healthy.jsonl").to_str().unwrap()]);
    assert!(
        rules.contains("unit module {") && rules.contains("module/v1/ff/{module}/order"),
        "{rules}"
    );
}
