//! The merged reports of partitions give the alerts of one engine: the same ids, in the same order.

use std::sync::Arc;

use fastrand::Rng;
use knomes_decode::Origin;
use knomes_engine::{Alert, Partition, Partitionability, Rulebook};
use knomes_monitor::{FeedEvent, Monitor};

use crate::harness::{self, Harness};
use crate::model::{self, Forms, Input};
use crate::run_length::seeds;

const MAX_INSTANCES: usize = 1000;

#[derive(Debug)]
struct Publication {
    seconds: u32,
    topic: String,
    payload: String,
    origin: Origin,
}

impl Publication {
    fn event(&self) -> FeedEvent<'_> {
        harness::message(self.seconds.into(), &self.topic, self.payload.as_bytes(), self.origin)
    }
}

/// Runs the traffic on a random number of partitions. After each batch, one partition is rebuilt
/// from the bytes of its snapshot, as when it moves to another node.
fn merged(rules: &Arc<Rulebook>, traffic: &[Publication], rng: &mut Rng) -> Vec<Alert> {
    let count = rng.usize(1..6);
    let new_partition = |index| Partition::new(rules.clone(), index, count, MAX_INSTANCES);
    let mut partitions: Vec<Partition> = (0..count).map(new_partition).collect();
    let mut leader = Monitor::merging(rules.clone()).unwrap();
    for batch in traffic.chunks(rng.usize(1..20)) {
        for publication in batch {
            leader.stage.push(&publication.event(), &mut |_, _| {});
        }
        let reports = partitions
            .iter_mut()
            .map(|partition| partition.run(&leader.stage.batch, &mut leader.output.faults));
        leader.engine.supply(reports);
        leader.submit().unwrap();
        let index = rng.usize(..count);
        let bytes = postcard::to_stdvec(&partitions[index].save()).unwrap();
        partitions[index] = new_partition(index);
        partitions[index].restore(postcard::from_bytes(&bytes).unwrap());
    }
    assert!(leader.output.faults.is_empty(), "{:?}", leader.output.faults);
    leader.output.alerts
}

/// Checks that partitions give the alerts of one engine, and returns the number of alerts.
fn compare(rules: &Arc<Rulebook>, traffic: &[Publication], rng: &mut Rng) -> usize {
    let mut harness = Harness::new(rules.clone(), 1);
    for publication in traffic {
        harness.push(&publication.event());
    }
    let alone = harness.alerts();
    assert!(merged(rules, traffic, rng) == alone, "{traffic:?}");
    alone.len()
}

#[test]
fn random_monitors_give_the_same_alerts() {
    let mut alerts = 0;
    for (seed, forms) in seeds(20).flat_map(|seed| [(seed, Forms::Signals), (seed, Forms::All)]) {
        let mut rng = Rng::with_seed(seed);
        let program = model::program(&model::monitor(&mut rng, forms), "");
        let rules = Arc::new(Rulebook::new(program).unwrap());
        let mut traffic = Vec::new();
        for input in model::traffic(&mut rng, forms, 120) {
            let Input::Message(message) = input else { continue };
            traffic.push(Publication {
                seconds: message.time,
                topic: message.topic(),
                payload: message.payload(),
                origin: message.origin,
            });
        }
        alerts += compare(&rules, &traffic, &mut rng);
    }
    assert!(alerts > 500);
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
    let raising = r#"note(Key, N) :- level(Key, "N"), N > 4, !, raise(high(Key), info, N), after(9s, tell(Key)).
        note(Key, _) :- clear(high(Key))."#;
    let raising_any = r#"note(Key, N) :- level(Key, "N"), raise(N, info, Key), clear(Key)."#;
    let compile = |clauses| harness::rulebook(&format!("{unit} {clauses}"));
    let own = compile(own);
    let crossing = compile(crossing);
    let reading = compile(reading);
    let raising = compile(raising);
    let raising_any = compile(raising_any);
    assert!(matches!(raising.partitionability(), Partitionability::All));
    assert!(matches!(raising_any.partitionability(), Partitionability::InstancesOnly(_)));
    assert!(matches!(own.partitionability(), Partitionability::All));
    assert!(matches!(crossing.partitionability(), Partitionability::InstancesOnly(_)));
    assert!(matches!(reading.partitionability(), Partitionability::Nothing(_)));
    for rules in [own, crossing, reading, raising, raising_any] {
        for seed in seeds(5) {
            let mut rng = Rng::with_seed(seed);
            let mut traffic = Vec::new();
            for n in 0..100 {
                let topic = format!("t/{}", rng.u8(..9));
                let payload = rng.u8(..9).to_string();
                traffic.push(Publication { seconds: 2 * n, topic, payload, origin: Origin::Live });
            }
            assert!(compare(&rules, &traffic, &mut rng) > 50);
        }
    }
}
