//! Differential tests: seeded random monitors, run in every way that must give the same alerts.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use fastrand::Rng;
use knomes_decode::Origin;
use knomes_engine::{Alert, Rulebook};

use crate::harness::{self, Harness};
use crate::model::{self, Message};
use crate::naive::{self, Record};
use crate::run_length::seeds;

/// Returns the alerts for the messages. `between` is called after each message.
fn play(
    mut harness: Harness,
    messages: &[Message],
    mut between: impl FnMut(&mut Harness),
) -> Vec<Alert> {
    for message in messages {
        let topic = message.topic();
        let payload = message.payload();
        let origin = Origin::new(message.retained);
        harness.push(&harness::message(message.time.into(), &topic, payload.as_bytes(), origin));
        between(&mut harness);
    }
    harness.alerts()
}

fn record(alert: &Alert) -> Record {
    let Alert { time, status, kind, name, unit, key, signal, suspects, .. } = alert.clone();
    Record {
        seconds: time.as_seconds() as u32,
        status: status.as_str().into(),
        kind: kind.into(),
        name: name.into(),
        unit: unit.map(String::from),
        key: key.map(String::from),
        signal: signal.unwrap().into(),
        suspects: suspects.into_iter().map(String::from).collect(),
    }
}

#[test]
fn the_engine_agrees_with_the_naive_evaluator_at_1_2_and_5_shards() {
    let mut seen = BTreeMap::<_, usize>::new();
    for seed in seeds(150) {
        let mut rng = Rng::with_seed(seed);
        let model = model::monitor(&mut rng);
        let messages = model::traffic(&mut rng, 120);
        let rules = model::rules_text(&model);
        let rulebook = harness::rulebook(&rules);
        let mut play_on = |shards| {
            play(Harness::new(rulebook.clone(), shards), &messages, |harness| {
                if rng.u8(..8) == 0 {
                    harness.end_batch();
                }
            })
        };
        let one = play_on(1);
        let two = play_on(2);
        let five = play_on(5);
        assert!(one == two && one == five, "seed {seed}: the number of shards matters\n{rules}");
        assert!(one.is_sorted_by_key(|alert| alert.time), "seed {seed}: time goes back");
        assert_eq!(
            one.iter().map(|alert| alert.id).collect::<BTreeSet<_>>().len(),
            one.len(),
            "seed {seed}: an id repeats"
        );

        let mut actual = one.iter().map(record).collect::<Vec<_>>();
        let mut expected = naive::run(&model, &messages);
        actual.sort();
        expected.sort();
        let difference = actual.iter().zip(&expected).find(|(actual, expected)| actual != expected);
        assert!(
            actual == expected,
            "seed {seed}: engine and naive first differ at {difference:?}\n{rules}"
        );
        for record in actual {
            *seen.entry((record.kind, record.status)).or_default() += 1;
        }
    }
    assert!(
        seen.len() == 7 && seen.values().all(|count| *count > 200),
        "some kind of alert is hardly tested: {seen:?}"
    );
}

#[test]
fn specialised_code_does_what_the_clauses_do() {
    for seed in seeds(20) {
        let mut rng = Rng::with_seed(seed);
        let rules = model::rules_text(&model::monitor(&mut rng));
        let messages = model::traffic(&mut rng, 60);
        let specialised = harness::rulebook(&rules);
        let general = Arc::new(Rulebook::unspecialised(harness::program(&rules)).unwrap());
        assert_eq!(
            specialised.general_goals().collect::<Vec<_>>(),
            [] as [&knomes_rules::Term; 0],
            "seed {seed}"
        );
        let specialised = play(Harness::new(specialised, 1), &messages, |_| {});
        let general = play(Harness::new(general, 1), &messages, |_| {});
        assert!(specialised == general, "seed {seed}\n{rules}");
    }
}

#[test]
fn reloading_the_same_declarations_changes_nothing() {
    for seed in seeds(30) {
        let mut rng = Rng::with_seed(seed);
        let rules = model::rules_text(&model::monitor(&mut rng));
        let messages = model::traffic(&mut rng, 80);
        // Further declarations in front move every unit, column and timer to another number.
        let extra = "state extra on \"x\" when value for 1s.\nunit other { state s on \"y/{k}\" when value for 1s. }";
        let versions = [harness::rulebook(&rules), harness::rulebook(&format!("{extra}\n{rules}"))];
        let steady = play(Harness::new(versions[0].clone(), 1), &messages, |_| {});
        let reloaded = play(Harness::new(versions[0].clone(), 2), &messages, |harness| {
            harness.reload(versions[rng.usize(..2)].clone());
        });
        assert!(steady == reloaded, "seed {seed}\n{rules}");
    }
}

#[test]
fn saving_and_restoring_on_any_number_of_shards_changes_nothing() {
    for seed in seeds(30) {
        let mut rng = Rng::with_seed(seed);
        let rules = model::rules_text(&model::monitor(&mut rng));
        let messages = model::traffic(&mut rng, 80);
        let rulebook = harness::rulebook(&rules);
        let steady = play(Harness::new(rulebook.clone(), 1), &messages, |_| {});
        let restarted = play(Harness::new(rulebook, 2), &messages, |harness| {
            harness.restart(rng.usize(1..4));
        });
        assert!(steady == restarted, "seed {seed}\n{rules}");
    }
}
