//! The memory of windows at a low and at a high rate of messages.

use std::process::Command;

use knomes_decode::{Message, Origin};
use knomes_engine::{Options, Time};
use knomes_monitor::{FeedEvent, Monitor};
use knomes_rules::Source;

use crate::Size;
use crate::process_memory::{ANONYMOUS_RESIDENT, memory_kib};
use crate::report::Report;
use crate::support::finish;

/// The flag that makes this program measure one rate, so that each rate has a fresh heap.
pub(crate) const FLAG: &str = "--windows";

const INSTANCES: usize = 5000;
const SECONDS: usize = 3;
const BATCH_MESSAGES: usize = 250;

/// `count` is left out: it is exact, so its memory grows with the rate up to its bound.
const RULES: &str = r#"unit tank {
    value level on "tank/{tank}" is value.
    anomaly odd when avg(level over 2s) + stddev(level over 2s) + min(level over 2s)
        + max(level over 2s) + ago(level, 2s) + unchanged(level, 2s) < 0.
}"#;

pub(crate) fn memory(size: Size, _: &mut Report) {
    let instances = size.of(INSTANCES);
    println!("\nMemory for each of {instances} instances with six windows");
    for rate in [1, 100, 1000] {
        let mut command = Command::new(std::env::current_exe().unwrap());
        command.args([FLAG, &instances.to_string(), &rate.to_string()]);
        let bytes: u64 = finish(&mut command, b"").stdout.trim().parse().unwrap();
        println!("  {rate} messages a second for each: {bytes} bytes");
    }
}

/// Prints by how many bytes the heap has grown for each instance. Every sample is a new number.
pub(crate) fn measure(instances: usize, rate: usize) {
    let rulebook = knomes_monitor::compile(&[Source::new("windows.rbl", RULES)]).unwrap();
    let mut monitor = Monitor::new(rulebook, Options::default()).unwrap();
    let topics: Vec<String> = (0..instances).map(|tank| format!("tank/{tank}")).collect();
    let resident_kib = || memory_kib(std::process::id(), ANONYMOUS_RESIDENT).unwrap();
    let before_kib = resident_kib();
    for sample in 0..=SECONDS * rate {
        let time = Time((sample * 1_000_000 / rate) as i64);
        let payload = sample.to_string();
        for chunk in topics.chunks(BATCH_MESSAGES) {
            for topic in chunk {
                let message =
                    Message { time, topic, payload: payload.as_bytes(), origin: Origin::Live };
                monitor.stage.push(&FeedEvent::Message(message), &mut |_, _| ());
            }
            monitor.submit().unwrap();
        }
    }
    assert_eq!(monitor.engine.instances(), instances);
    println!("{}", (resident_kib() - before_kib) * 1024 / instances as u64);
}
