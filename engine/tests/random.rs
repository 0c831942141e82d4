//! Seeded random monitors, run in every way that must give the same alerts.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use fastrand::Rng;
use knomes_decode::Origin;
use knomes_engine::{Alert, Rulebook};

use crate::harness::{self, Harness};
use crate::model::{self, Message};
use crate::naive::{self, Record};
use crate::run_length::seeds;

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
    (
        time.as_seconds() as u32,
        status.as_str().into(),
        kind.into(),
        name.into(),
        unit.map(String::from),
        key.map(String::from),
        signal.unwrap().into(),
        suspects.into_iter().map(String::from).collect(),
    )
}

#[test]
fn the_engine_agrees_with_the_naive_evaluator_at_1_2_and_5_shards() {
    let mut seen = BTreeMap::<_, usize>::new();
    for seed in seeds(150) {
        let mut rng = Rng::with_seed(seed);
        let (model, messages) = (model::monitor(&mut rng), model::traffic(&mut rng, 120));
        let rules = model::rules_text(&model);
        let rulebook = harness::rulebook(&rules);
        let [one, two, five] = [1, 2, 5].map(|shards| {
            play(Harness::new(rulebook.clone(), shards), &messages, |harness| {
                if rng.u8(..8) == 0 {
                    harness.end_batch();
                }
            })
        });
        assert!(one == two && one == five, "seed {seed}: the number of shards matters\n{rules}");
        assert!(one.is_sorted_by_key(|alert| alert.time), "seed {seed}: time goes back");
        assert_eq!(
            one.iter().map(|alert| alert.id).collect::<BTreeSet<_>>().len(),
            one.len(),
            "seed {seed}: an id repeats"
        );

        let (mut actual, mut expected) =
            (one.iter().map(record).collect::<Vec<_>>(), naive::run(&model, &messages));
        actual.sort();
        expected.sort();
        let difference = actual.iter().zip(&expected).find(|(actual, expected)| actual != expected);
        assert!(
            actual == expected,
            "seed {seed}: engine and naive first differ at {difference:?}\n{rules}"
        );
        actual
            .into_iter()
            .for_each(|(_, status, kind, ..)| *seen.entry((kind, status)).or_default() += 1);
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
        let (rules, messages) =
            (model::rules_text(&model::monitor(&mut rng)), model::traffic(&mut rng, 60));
        let (specialised, general) = (
            harness::rulebook(&rules),
            Arc::new(Rulebook::unspecialised(harness::program(&rules)).unwrap()),
        );
        assert_eq!(
            specialised.general_goals().collect::<Vec<_>>(),
            [] as [&knomes_rules::Term; 0],
            "seed {seed}"
        );
        let [specialised, general] = [specialised, general]
            .map(|rulebook| play(Harness::new(rulebook, 1), &messages, |_| {}));
        assert!(specialised == general, "seed {seed}\n{rules}");
    }
}

#[test]
fn reloading_the_same_declarations_changes_nothing() {
    for seed in seeds(30) {
        let mut rng = Rng::with_seed(seed);
        let (rules, messages) =
            (model::rules_text(&model::monitor(&mut rng)), model::traffic(&mut rng, 80));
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
        let (rules, messages) =
            (model::rules_text(&model::monitor(&mut rng)), model::traffic(&mut rng, 80));
        let rulebook = harness::rulebook(&rules);
        let steady = play(Harness::new(rulebook.clone(), 1), &messages, |_| {});
        let restarted = play(Harness::new(rulebook, 2), &messages, |harness| {
            harness.restart(rng.usize(1..4));
        });
        assert!(steady == restarted, "seed {seed}\n{rules}");
    }
}
