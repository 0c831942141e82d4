//! Tests of alert grouping: many alerts that suspect one shared part become one alert.

use std::collections::{HashMap, HashSet};

use knomes_engine::{Output, ResolveReason, Semantics, Status};

use crate::harness::{Harness, alerts, brief, expect, rulebook};

const PRESSES: &str = r#"unit press {
    state low on "{press}/low" when value. event jam on "{press}/jam". state ok on "{press}/ok" when value.
    state mute on "{press}/mute" when value.
    anomaly weak when low suspects seal, air. anomaly jammed when jam suspects air, gateway severity critical.
    anomaly silent when mute suspects gateway.
}
~faulty(air) :- holds(ok)."#;

fn rules(shared: &str) -> String {
    format!("{PRESSES} shared air, gateway {shared}.")
}

/// The same message from each press, an eighth of a second apart.
fn each(presses: std::ops::Range<usize>, seconds: f64, message: &str) -> String {
    presses.map(|n| format!("{} p{n}/{message}\n", seconds + n as f64 / 8.0)).collect::<String>()
}

#[test]
fn two_hundred_instances_give_one_alert() {
    let messages = each(0..200, 0.0, "low true") + &each(0..200, 100.0, "low false") + "200";
    let [firing, resolved] = &alerts(&rules(""), &messages)[..] else { panic!("not two alerts") };
    assert_eq!(
        [brief(firing), brief(resolved)],
        ["5 firing shared air: air", "124.875 resolved shared air: air"]
    );
    assert_eq!(
        firing.summary,
        "air is suspected by 41 instances: press p0, press p1, press p10 and 38 more"
    );
    assert_eq!((firing.members.len(), resolved.members.len()), (41, 200));
    assert_ne!(firing.id, resolved.id);
}

#[test]
fn too_few_go_out_as_they_were() {
    let messages = each(0..4, 0.0, "low true") + &each(0..4, 1.0, "low false") + "9";
    assert_eq!(alerts(&rules(""), &messages), alerts(PRESSES, &messages));
    let mut harness = Harness::new(rulebook(&rules("")), 1);
    assert_eq!(harness.play("1 p/low true").alerts(), []);
    assert_eq!(harness.engine().next_due().unwrap().as_seconds(), 6.0);
    let mut output = Output::default();
    harness.engine().drain(&mut output).unwrap();
    assert_eq!(brief(&output.alerts[0]), "1 firing anomaly weak p: seal air");
}

#[test]
fn one_that_stays_behind_or_has_cleared_the_part_is_told_of() {
    let messages = format!(
        "0 q/ok true \n {} 1 q/low true \n {} 20",
        each(0..3, 0.0, "low true"),
        each(0..2, 10.0, "low false")
    );
    let expected = [
        "1 firing anomaly weak q: seal air",
        "2 firing shared air: air",
        "12 resolved shared air: air",
        "0.25 firing anomaly weak p2: seal air",
    ];
    expect(&rules("by 3 within 2s"), &messages, &expected);
}

#[test]
fn the_part_that_most_have_in_common_is_named() {
    let messages = each(0..2, 0.0, "jam") + &each(2..4, 0.0, "mute true") + "1.1";
    let all = alerts(&rules("by 2 within 1s"), &messages);
    assert_eq!(
        (brief(&all[0]), &*all[0].severity, all.len()),
        ("1 firing shared gateway: gateway".into(), "critical", 1)
    );
}

#[test]
fn a_reload_that_ends_the_sharing_lets_the_members_out() {
    let mut harness = Harness::new(rulebook(&rules("by 2 within 1s")), 2);
    assert_eq!(harness.play(&(each(0..2, 0.0, "low true") + "5")).briefs().len(), 1);
    let expected = [
        "5 resolved shared air: air",
        "0 firing anomaly weak p0: seal air",
        "0.125 firing anomaly weak p1: seal air",
    ];
    assert_eq!(harness.reload(rulebook(PRESSES)).briefs(), expected);
}

#[test]
fn a_window_keeps_the_time_that_it_had_left_through_an_outage() {
    let rules = rules("by 2 within 2s");
    let outage = "0 a/low true \n 0.5 (lost) \n 10 b/low true";
    let rest = "10 (back) \n 20";
    expect(&rules, &format!("{outage} \n {rest}"), &["11.5 firing shared air: air"]);

    let mut harness = Harness::new(rulebook(&rules), 1);
    assert_eq!(harness.play(outage).engine().next_due(), None);
    assert_eq!(harness.play("10 (back)").engine().next_due().unwrap().as_seconds(), 11.5);

    let mut replay = Harness::new(rulebook(&rules), 1);
    replay.engine().set_semantics(Semantics::Format1);
    let ungrouped = ["0 firing anomaly weak a: seal air", "10 firing anomaly weak b: seal air"];
    assert_eq!(replay.play(outage).play(rest).briefs(), ungrouped);
}

#[test]
fn a_group_says_why_it_ended() {
    let grouped = || {
        let mut harness = Harness::new(rulebook(&rules("by 2 within 1s")), 1);
        harness.play(&(each(0..2, 0.0, "low true") + "5")).alerts();
        harness
    };
    let reason = |harness: &mut Harness| harness.detailed_alerts()[0].details.reason;
    let recovered = Some(ResolveReason::Recovered);
    assert_eq!(reason(grouped().play(&each(0..2, 6.0, "low false"))), recovered);
    assert_eq!(reason(grouped().play("6 p0/low false \n 9")), recovered);

    let rules_changed = Some(ResolveReason::RulesChanged);
    assert_eq!(reason(grouped().reload(rulebook(PRESSES))), rules_changed);
    let without_members = rules("by 2 within 1s").replace("weak when low", "weak when jam");
    assert_eq!(reason(grouped().reload(rulebook(&without_members))), rules_changed);
}

#[test]
fn no_alert_is_lost_and_none_depends_on_batches_or_restarts() {
    let shared = rulebook(&rules("by 3 within 1s"));
    let mut groups = 0;
    for seed in 0..300 {
        let mut rng = fastrand::Rng::with_seed(seed);
        let mut seconds = 0.0;
        let mut lines: Vec<_> = (0..60)
            .map(|_| {
                seconds += [0.0, 0.125, 0.25, 1.0][rng.usize(..4)];
                let topic = ["low", "low", "mute", "jam", "ok"][rng.usize(..5)];
                format!("{seconds} p{}/{topic} {}", rng.u8(..6), rng.bool())
            })
            .collect();
        lines.extend(
            (0..6).map(|n| format!("{seconds} p{n}/low false \n {seconds} p{n}/mute false")),
        );
        lines.push("999".into());
        let mut harness = Harness::new(shared.clone(), 2);
        for line in &lines {
            harness.play(line).end_batch();
            if rng.bool() {
                harness.restart(rng.usize(1..3));
            }
        }
        let output = harness.output();
        let messages = lines.join("\n");
        assert_eq!(
            output.alerts,
            Harness::new(shared.clone(), 1).play(&messages).alerts(),
            "seed {seed}"
        );
        let seen = output.alerts.iter().chain(output.grouped.iter().map(|it| &it.alert));
        let seen: HashSet<u128> = seen.filter(|it| it.kind != "shared").map(|it| it.id).collect();
        assert_eq!(
            seen,
            alerts(PRESSES, &messages).iter().map(|it| it.id).collect(),
            "seed {seed}"
        );
        let mut is_firing = HashMap::new();
        for alert in output.alerts.iter().filter(|it| it.status != Status::Once) {
            let fires = alert.status == Status::Firing;
            assert_ne!(
                is_firing.insert(alert.identity(), fires).unwrap_or(false),
                fires,
                "seed {seed}: {alert:?}"
            );
        }
        assert!(is_firing.values().all(|is_firing| !is_firing), "seed {seed}");
        groups += output.alerts.iter().filter(|it| it.kind == "shared").count();
    }
    assert!(groups > 100, "{groups}");
}
