//! Tests of `knomes demo`.

use crate::support::run;

#[test]
fn a_healthy_cycle_is_followed_by_one_fault_of_each_kind() {
    let result = run(&["demo", "--once"]);
    assert_eq!((result.status, result.stderr.as_str()), (Some(0), ""));
    let alerts_in = |scene: &str| -> Vec<String> {
        let marked = scene.lines().filter_map(|line| line.split_once(['▲', '✓']));
        marked.map(|(_, alert)| alert.split_whitespace().next().unwrap().to_owned()).collect()
    };
    let scenes: Vec<Vec<String>> = result.stdout.split("\n\n").skip(1).map(alerts_in).collect();
    assert_eq!(
        scenes,
        [vec![], vec!["missed", "resolved"], vec!["unexpected"], vec!["anomaly", "resolved"]],
        "{}",
        result.stdout
    );
    assert!(result.stdout.contains("cleared: snare_switch\n          cause: snare_motor"));
    assert!(result.stdout.contains("the wrist is at 93 °C\n          values: wrist_celsius = 93"));
}
