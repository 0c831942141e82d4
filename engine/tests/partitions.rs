//! Partitions, merged, give what one engine does: the same ids, in the same order.

use std::sync::Arc;

use fastrand::Rng;
use knomes_decode::{Message, Origin, Reader};
use knomes_engine::{Alert, Batch, Engine, Output, Partition, Rulebook, Spread, Time};

use crate::bench::{self, Bench};
use crate::model;
use crate::random::seeds;

type Traffic = Vec<(u32, String, String, bool)>;

/// Now and then a partition moves, by the bytes of its snapshot.
fn merged(rules: &Arc<Rulebook>, traffic: &Traffic, rng: &mut Rng) -> Vec<Alert> {
    let count = rng.usize(1..6);
    let new = |index| Partition::new(rules.clone(), index, count, 1000);
    let (mut partitions, mut reader) = (Vec::from_iter((0..count).map(new)), Reader::new(rules));
    let (mut engine, mut output) = (Engine::merging(rules.clone()).unwrap(), Output::default());
    for messages in traffic.chunks(rng.usize(1..20)) {
        let mut batch = Batch::default();
        for (seconds, topic, payload, retained) in messages {
            let (time, origin) = (Time(i64::from(*seconds) * 1_000_000), Origin::new(*retained));
            reader.read(
                &Message { time, topic, payload: payload.as_bytes(), origin },
                &mut batch,
                &mut |_, _| {},
            );
        }
        engine.supply(
            partitions.iter_mut().map(|partition| partition.run(&batch, &mut output.faults)),
        );
        engine.submit(batch, &mut output).unwrap();
        let index = rng.usize(..count);
        let bytes = postcard::to_stdvec(&partitions[index].save()).unwrap();
        partitions[index] = new(index);
        partitions[index].restore(postcard::from_bytes(&bytes).unwrap());
    }
    assert!(output.faults.is_empty(), "{:?}", output.faults);
    output.alerts
}

/// Returns the number of alerts.
fn compare(rules: &Arc<Rulebook>, traffic: &Traffic, rng: &mut Rng) -> usize {
    let mut bench = Bench::new(rules.clone(), 1);
    for (seconds, topic, payload, retained) in traffic {
        bench.deliver((*seconds).into(), topic, payload.as_bytes(), *retained);
    }
    let alone = bench.alerts();
    assert!(merged(rules, traffic, rng) == alone, "{traffic:?}");
    alone.len()
}

#[test]
fn random_monitors_give_the_same_alerts() {
    let alerts = seeds(40).map(|seed| {
        let mut rng = Rng::with_seed(seed);
        let rules = bench::rulebook(&model::rules_text(&model::monitor(&mut rng)));
        let messages = model::traffic(&mut rng, 120).into_iter();
        compare(
            &rules,
            &messages.map(|it| (it.time, it.topic(), it.payload(), it.retained)).collect(),
            &mut rng,
        )
    });
    assert!(alerts.sum::<usize>() > 500);
}

#[test]
fn clauses_run_where_their_state_is() {
    let unit = r#"unit tank { state full on "t/{tank}" when value > 4. anomaly spill when full. }
        on "t/{key}" call note(key, value). tell(Key) :- level(Key, N), alert(level, is(Key, N))."#;
    let own =
        r#"note(Key, N) :- level(Key, "N"), state(Key, _, full, true), after(2s, tell(Key))."#;
    let crossing = r#"note(Key, N) :- level(Key, "N"), after(1s, total). total :- aggregate_all(sum(N), level(_, N), S), alert(sum, S)."#;
    let reading =
        r#"note(Key, N) :- level(Key, "N"), state(Other, _, full, true), alert(full, Other)."#;
    let rulebooks =
        [own, crossing, reading].map(|clauses| bench::rulebook(&format!("{unit} {clauses}")));
    assert!(matches!(
        rulebooks.each_ref().map(|it| it.spread()),
        [Spread::All, Spread::InstancesOnly(_), Spread::Nothing(_)]
    ));
    for (rules, seed) in rulebooks.iter().flat_map(|rules| seeds(5).map(move |seed| (rules, seed)))
    {
        let mut rng = Rng::with_seed(seed);
        let traffic = (0..100)
            .map(|n| (2 * n, format!("t/{}", rng.u8(..9)), rng.u8(..9).to_string(), false))
            .collect();
        assert!(compare(rules, &traffic, &mut rng) > 50);
    }
}
