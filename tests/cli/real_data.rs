//! The example rules and learnt rules on public recordings.
//!
//! Replay is deterministic, so these tests assert the exact figures of `docs/real-data.md`, and that
//! the page states them. That page also says where the recordings come from.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use serde_json::Value;

use crate::learn::learn;
use crate::manual_page::ManualPage;
use crate::support::{Folder, data_set, files_below, run};

const LATHE_RULES: &str = "rules/examples/lathe";
const FAULT_RUNS: usize = 39;
const PRODUCTION_RECORDINGS: usize = 43;
/// The heading of the last section of learnt rules, which has the rule for new topics.
const NEW_TOPICS_HEADING: &str = "\n%% New topics\n";
/// The cross-validation holds out each quarter of the recordings in turn.
const FOLDS: usize = 4;

fn page() -> ManualPage {
    ManualPage::read("docs/real-data.md")
}

fn read_json(path: &Path) -> Value {
    serde_json::from_slice(&std::fs::read(path).unwrap()).unwrap()
}

/// The recording without the controller's own alarms, which would give the answer away.
fn without_alarms(recording: &Path) -> String {
    let text = std::fs::read_to_string(recording).unwrap();
    let rows: Vec<&str> = text.lines().filter(|row| !row.ends_with(",Alarm")).collect();
    rows.join("\n")
}

fn production_recordings() -> Vec<PathBuf> {
    let recordings = files_below(&data_set("lathe").join("real_op"), ".csv");
    assert_eq!(recordings.len(), PRODUCTION_RECORDINGS);
    recordings
}

/// Replays CSV rows, and returns the alerts without their resolutions.
fn raised_alerts(rules: &str, rows: &str) -> Vec<Value> {
    let mut alerts = run(&["replay", rules, &Folder::new().write("run.csv", rows)]).alerts();
    alerts.retain(|alert| alert["status"] != "resolved");
    alerts
}

/// The outcome of one run with an injected fault.
#[derive(Debug)]
struct FaultRun {
    /// The suspects of the alerts between the fault's start and its diagnosis.
    suspected: BTreeSet<String>,
    manipulated: BTreeSet<String>,
}

impl FaultRun {
    fn replay(rules: &str, causes_file: &Path) -> FaultRun {
        let folder = causes_file.parent().unwrap();
        let causes = read_json(causes_file);
        let in_time =
            causes["cause_start_at"].as_f64().unwrap()..=causes["diagnosis_at"].as_f64().unwrap();
        let mut suspected = BTreeSet::new();
        for alert in raised_alerts(rules, &without_alarms(&files_below(folder, ".csv")[0])) {
            let time: jiff::Timestamp = alert["time"].as_str().unwrap().parse().unwrap();
            if in_time.contains(&(time.as_millisecond() as f64 / 1e3)) {
                suspected.extend(names(&alert["suspects"]));
            }
        }
        let scenario = read_json(&files_below(folder.parent().unwrap(), "description.json")[0]);
        FaultRun { suspected, manipulated: names(&scenario["manipulatedVars"]) }
    }

    fn is_in_time(&self) -> bool {
        !self.suspected.is_empty()
    }

    fn is_covered(&self) -> bool {
        self.suspected.is_superset(&self.manipulated)
    }

    fn is_exact(&self) -> bool {
        self.suspected == self.manipulated
    }
}

fn names(array: &Value) -> BTreeSet<String> {
    serde_json::from_value(array.clone()).unwrap()
}

fn fault_runs(rules: &str) -> Vec<FaultRun> {
    let files = files_below(&data_set("lathe").join("dig_twin"), "causes.json");
    assert_eq!(files.len(), FAULT_RUNS);
    files.iter().map(|file| FaultRun::replay(rules, file)).collect()
}

fn count(runs: &[FaultRun], condition: impl Fn(&FaultRun) -> bool) -> usize {
    runs.iter().filter(|run| condition(run)).count()
}

/// The alerts in recordings of normal production, and the length of those recordings.
#[derive(Default)]
struct FalseAlerts {
    count: usize,
    hours: f64,
}

fn false_alerts(rules: &str, recordings: &[PathBuf]) -> FalseAlerts {
    let mut total = FalseAlerts::default();
    for recording in recordings {
        let rows = without_alarms(recording);
        let (last_seconds, _) = rows.lines().last().unwrap().split_once(',').unwrap();
        total.count += raised_alerts(rules, &rows).len();
        total.hours += last_seconds.parse::<f64>().unwrap() / 3600.0;
    }
    total
}

/// The text of the rules that are learnt from these recordings.
fn learn_from(recordings: &[PathBuf]) -> String {
    let folder = Folder::new();
    let mut copies = Vec::new();
    for (number, recording) in recordings.iter().enumerate() {
        copies.push(folder.write(&format!("{number}.csv"), without_alarms(recording)));
    }
    let paths: Vec<&str> = copies.iter().map(String::as_str).collect();
    learn(&paths)
}

#[test]
#[ignore = "needs the lathe data set: run tests/with-data.sh"]
fn lathe_faults_are_caught_in_time_and_blamed_on_the_right_signals() {
    let runs = fault_runs(LATHE_RULES);
    let in_time = count(&runs, FaultRun::is_in_time);
    let exact = count(&runs, FaultRun::is_exact);
    assert_eq!(in_time, FAULT_RUNS, "{runs:?}");
    assert_eq!(exact, FAULT_RUNS, "{runs:?}");
    let page = page();
    page.assert_states(&format!("Fault runs with an alert in time | {in_time} of {FAULT_RUNS}"));
    page.assert_states(&format!("exactly the manipulated signals | {exact} of {FAULT_RUNS}"));
}

#[test]
#[ignore = "needs the lathe data set: run tests/with-data.sh"]
fn lathe_production_raises_no_alert() {
    let FalseAlerts { count, hours } = false_alerts(LATHE_RULES, &production_recordings());
    assert_eq!(count, 0);
    assert_eq!(format!("{hours:.1}"), "6.6");
    let page = page();
    page.assert_states(&format!("in the production recordings ({hours:.1} hours) | {count}"));
    page.assert_states(&format!(
        "{PRODUCTION_RECORDINGS} production recordings and {FAULT_RUNS} fault runs"
    ));
}

#[test]
#[ignore = "needs the factory data set: run tests/with-data.sh"]
fn the_factory_stall_is_the_only_alert() {
    let factory = data_set("factory");
    let replay = |name| {
        run(&["replay", "rules/examples/factory", factory.join(name).to_str().unwrap()]).alerts()
    };
    assert_eq!(replay("healthy.jsonl"), [] as [Value; 0]);
    let [alert] = &replay("stall.jsonl")[..] else { panic!("not exactly one alert") };
    let order = "5fe649f1";
    assert!(alert["key"].as_str().unwrap().starts_with(order) && alert["kind"] == "missed");
    let page = page();
    page.assert_states(&format!("`stall.jsonl` | One alert: order `{order}…`"));
    page.assert_states("`healthy.jsonl` | No alert.");
}

#[test]
#[ignore = "needs the lathe data set: run tests/with-data.sh"]
fn learnt_lathe_rules_suspect_the_right_signals() {
    let folder = Folder::new();
    let page = page();
    let production = production_recordings();
    let rules = learn_from(&production);

    let runs = fault_runs(&folder.write("learnt.rbl", &rules));
    let covered = count(&runs, FaultRun::is_covered);
    assert_eq!(covered, 37);
    page.assert_states(&format!("among the suspects, in time | {covered} of {FAULT_RUNS}"));

    assert_eq!(count(&runs, FaultRun::is_exact), 0);
    let suspects: usize = runs.iter().map(|run| run.suspected.len()).sum();
    let mean_suspects = format!("{:.1}", suspects as f64 / FAULT_RUNS as f64);
    assert_eq!(mean_suspects, "6.7");
    page.assert_states(&format!("signals | None. A run has {mean_suspects} suspects on average"));

    let (other_rules, new_topics_rule) = rules.split_once(NEW_TOPICS_HEADING).unwrap();
    assert!(!new_topics_rule.contains("\n%% "), "another section follows: {new_topics_rule}");
    let runs = fault_runs(&folder.write("learnt.rbl", other_rules));
    let covered = count(&runs, FaultRun::is_covered);
    assert_eq!(covered, 30);
    page.assert_states(&format!("the learnt rule for new topics | {covered} of {FAULT_RUNS}"));

    let new_signal = "Hyd_Pressure";
    assert_eq!(count(&runs, |run| run.manipulated.contains(new_signal)), 8);
    for recording in &production {
        assert!(!without_alarms(recording).contains(&format!(",{new_signal},")));
    }
    page.assert_states(&format!("`{new_signal}`. Eight runs manipulate it"));
}

#[test]
#[ignore = "needs the lathe data set: run tests/with-data.sh"]
fn learnt_lathe_rules_are_quiet_on_production_that_they_have_not_seen() {
    let folder = Folder::new();
    let production = production_recordings();
    let mut total = FalseAlerts::default();
    let mut hourly_rates = Vec::new();
    for held_out in production.chunks(production.len().div_ceil(FOLDS)) {
        let mut training = production.clone();
        training.retain(|recording| !held_out.contains(recording));
        let fold = false_alerts(&folder.write("learnt.rbl", learn_from(&training)), held_out);
        let rate = format!("{:.1}", fold.count as f64 / fold.hours);
        hourly_rates.push(rate.trim_end_matches(".0").to_owned());
        total.count += fold.count;
        total.hours += fold.hours;
    }
    let summary = format!("{} in {:.1} hours", total.count, total.hours);
    assert_eq!(summary, "7 in 6.6 hours");
    assert_eq!(hourly_rates, ["2.2", "2.3", "0", "0"]);
    let page = page();
    page.assert_states(&format!("were not learnt from | {summary}"));
    let (last, others) = hourly_rates.split_last().unwrap();
    page.assert_states(&format!("quarters give {} and {last} alerts an hour", others.join(", ")));
}

#[test]
#[ignore = "needs the factory data set: run tests/with-data.sh"]
fn the_factory_gives_its_modules_as_a_unit() {
    let rules = learn(&[data_set("factory").join("healthy.jsonl").to_str().unwrap()]);
    assert!(
        rules.contains("unit module {") && rules.contains("module/v1/ff/{module}/order"),
        "{rules}"
    );
}
