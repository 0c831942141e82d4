//! Differential tests: seeded random monitors, run in every way that must give the same alerts.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use fastrand::Rng;
use knomes_engine::{Alert, AlertValue, DetailedAlert, Rulebook};
use knomes_monitor::FeedEvent;
use knomes_rules::Value;

use crate::harness::{self, Harness};
use crate::model::{self, Form, Forms, Input, Model};
use crate::naive::{self, Record};
use crate::run_length::seeds;

/// How many forms, reasons and rare events the naive monitor and `add_forms_behind` can name.
const COUNTED_FORMS: usize = 37;

/// A random monitor with its traffic.
struct Case {
    rng: Rng,
    forms: Forms,
    model: Model,
    inputs: Vec<Input>,
    /// What a failure prints.
    description: String,
}

impl Case {
    fn new(seed: u64, forms: Forms, messages: usize) -> Case {
        let mut rng = Rng::with_seed(seed);
        let model = model::monitor(&mut rng, forms);
        let inputs = model::traffic(&mut rng, forms, messages);
        let description = format!("seed {seed} of {forms:?}\n{}", model::rules_text(&model));
        Case { rng, forms, model, inputs, description }
    }

    /// As many cases of each kind as there are seeds.
    fn of_both_kinds(default_seeds: u64, messages: usize) -> impl Iterator<Item = Case> {
        seeds(default_seeds).flat_map(move |seed| {
            [Forms::Signals, Forms::All].map(|forms| Case::new(seed, forms, messages))
        })
    }

    fn rulebook(&self) -> Arc<Rulebook> {
        Arc::new(Rulebook::new(model::program(&self.model, "")).unwrap())
    }

    /// Returns the alerts for the inputs. `between` is called after each input.
    fn play(
        &mut self,
        mut harness: Harness,
        mut between: impl FnMut(&mut Harness, &mut Rng),
    ) -> Vec<DetailedAlert> {
        for input in &self.inputs {
            let seconds = input.time().into();
            match input {
                Input::Message(message) => {
                    let topic = message.topic();
                    let payload = message.payload();
                    harness.push(&harness::message(
                        seconds,
                        &topic,
                        payload.as_bytes(),
                        message.origin,
                    ));
                }
                Input::Lost(_) => harness.push(&FeedEvent::PauseTimers(harness::at(seconds))),
                Input::Back(_) => harness.push(&FeedEvent::ResumeTimers(harness::at(seconds))),
            }
            between(&mut harness, &mut self.rng);
        }
        harness.detailed_alerts()
    }

    #[track_caller]
    fn assert_same<T: PartialEq + std::fmt::Debug>(&self, what: &str, left: &[T], right: &[T]) {
        if left != right {
            let place = (0..).find(|&place| left.get(place) != right.get(place)).unwrap();
            let description = &self.description;
            panic!(
                "{what} first differ at\n{:?}\n{:?}\n{description}",
                left.get(place),
                right.get(place)
            );
        }
    }

    /// Checks that the engine agrees with the naive monitor at 1, 2 and 5 shards, and across a
    /// snapshot at a random place.
    fn compare_with_naive(&mut self) -> naive::Outcome {
        let rulebook = self.rulebook();
        let [one, two, five] = [1, 2, 5].map(|shards| {
            self.play(Harness::new(rulebook.clone(), shards), |harness, rng| {
                if rng.u8(..8) == 0 {
                    harness.end_batch();
                }
            })
        });
        self.assert_same("1 and 2 shards", &one, &two);
        self.assert_same("1 and 5 shards", &one, &five);
        let description = &self.description;
        assert!(one.is_sorted_by_key(|record| record.alert.time), "time goes back: {description}");
        let ids: BTreeSet<_> = one.iter().map(|record| record.alert.id).collect();
        assert_eq!(ids.len(), one.len(), "an id repeats: {description}");

        let mut actual: Vec<_> = one.iter().map(|alert| record(&self.model, alert)).collect();
        let mut expected = naive::run(&self.model, &self.inputs);
        actual.sort();
        expected.records.sort();
        self.assert_same("the engine and the naive monitor", &actual, &expected.records);

        let mut places = (0..self.inputs.len()).rev();
        let restart_at = self.rng.usize(..self.inputs.len());
        let restarted = self.play(Harness::new(rulebook, 2), |harness, rng| {
            if places.next() == Some(restart_at) {
                harness.restart(rng.choice([1, 2, 5]).unwrap());
            }
        });
        self.assert_same("a steady and a restarted run", &one, &restarted);
        expected
    }
}

fn record(model: &Model, DetailedAlert { alert, details }: &DetailedAlert) -> Record {
    let Alert { time, status, kind, name, unit, key, signal, suspects, summary, .. } =
        alert.clone();
    let mut values = BTreeMap::new();
    for (name, reading) in &details.values {
        if let Some((_, Form::Value { .. })) = model::find(model, name)
            && let AlertValue::Value(term) = reading
            && let Some(value) = Value::from_attribute(term)
        {
            value.write_key(values.entry(name.to_string()).or_default());
        }
    }
    Record {
        seconds: time.as_seconds() as u32,
        status: status.as_str().into(),
        kind: kind.into(),
        name: name.into(),
        unit: unit.map(String::from),
        key: key.map(String::from),
        signal: signal.unwrap().into(),
        suspects: suspects.into_iter().map(String::from).collect(),
        reason: details.reason.map(|reason| reason.as_str()),
        said: Some(summary).filter(|summary| summary.starts_with("said ")),
        values,
    }
}

#[test]
fn the_engine_agrees_with_the_naive_evaluator_at_1_2_and_5_shards() {
    let mut seen = BTreeMap::<_, usize>::new();
    for seed in seeds(150) {
        for record in Case::new(seed, Forms::Signals, 120).compare_with_naive().records {
            *seen.entry((record.kind, record.status)).or_default() += 1;
        }
    }
    assert!(
        seen.len() == 7 && seen.values().all(|count| *count > 200),
        "some kind of alert is hardly tested: {seen:?}"
    );
}

#[test]
fn values_and_windows_agree_with_the_naive_evaluator() {
    let mut seen = BTreeMap::<_, usize>::new();
    for seed in seeds(60) {
        let mut case = Case::new(seed, Forms::All, 150);
        let outcome = case.compare_with_naive();
        for (what, count) in outcome.counts {
            *seen.entry(what).or_default() += count;
        }
        for record in outcome.records.iter().filter(|record| record.kind == "anomaly") {
            let mut forms = BTreeSet::new();
            if record.status == "firing" {
                model::add_forms_behind(&case.model, &record.name, &mut forms);
                forms.extend(record.said.as_ref().map(|_| "say"));
                forms.extend(record.values.keys().next().map(|_| "values"));
            }
            for what in forms.into_iter().chain(record.reason) {
                *seen.entry(what).or_default() += 1;
            }
        }
    }
    assert!(
        seen.len() == COUNTED_FORMS && seen.values().all(|count| *count > 20),
        "some form hardly ever takes effect: {seen:#?}"
    );
}

#[test]
fn specialised_code_does_what_the_clauses_do() {
    for mut case in Case::of_both_kinds(12, 60) {
        let specialised = case.rulebook();
        let general = Arc::new(Rulebook::unspecialised(model::program(&case.model, "")).unwrap());
        case.assert_same(
            "general goals and none",
            &specialised.general_goals().collect::<Vec<_>>(),
            &[],
        );
        let specialised = case.play(Harness::new(specialised, 1), |_, _| {});
        let general = case.play(Harness::new(general, 1), |_, _| {});
        case.assert_same("bytecode and clauses", &specialised, &general);
    }
}

/// For each input, a time before the next one at which no timer is due, if there is such a time.
fn silences(inputs: &[Input]) -> Vec<Option<f64>> {
    let mut is_lost = false;
    let mut times = Vec::new();
    for (index, input) in inputs.iter().enumerate() {
        if !matches!(input, Input::Message(_)) {
            is_lost = matches!(input, Input::Lost(_));
        }
        let has_gap = inputs.get(index + 1).is_some_and(|next| next.time() > input.time());
        times.push(if has_gap && !is_lost { Some(f64::from(input.time()) + 0.5) } else { None });
    }
    times
}

#[test]
fn reloading_the_same_declarations_changes_nothing() {
    // Further declarations in front move every unit, column, window and timer to another number.
    let extra = r#"state extra on "x" when value for 1s.
        value level on "x" is value expires after 1s.
        state steady when unchanged(level, 1s).
        unit other { state s on "y/{k}" when value for 1s. }"#;
    for mut case in Case::of_both_kinds(20, 80) {
        let moved = Arc::new(Rulebook::new(model::program(&case.model, extra)).unwrap());
        let versions = [case.rulebook(), moved];
        let steady = case.play(Harness::new(versions[0].clone(), 1), |_, _| {});
        let mut silences = silences(&case.inputs).into_iter();
        let has_windows = case.forms == Forms::All;
        let reloaded = case.play(Harness::new(versions[0].clone(), 2), |harness, rng| {
            // A reload moves a window that is due in that very microsecond, just ahead of its timer.
            if has_windows {
                let Some(seconds) = silences.next().unwrap() else { return };
                harness.push(&FeedEvent::Tick(harness::at(seconds)));
            }
            harness.reload(versions[rng.usize(..2)].clone());
        });
        case.assert_same("a steady and a reloaded run", &steady, &reloaded);
    }
}

#[test]
fn saving_and_restoring_on_any_number_of_shards_changes_nothing() {
    for mut case in Case::of_both_kinds(20, 80) {
        let rulebook = case.rulebook();
        let steady = case.play(Harness::new(rulebook.clone(), 1), |_, _| {});
        let restarted = case.play(Harness::new(rulebook, 2), |harness, rng| {
            harness.restart(rng.usize(1..4));
        });
        case.assert_same("a steady and a restarted run", &steady, &restarted);
    }
}
