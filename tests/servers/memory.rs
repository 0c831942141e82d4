//! Keys that come and go leave nothing behind. Set `MESSAGES=10000000` for the long form.

use std::io::Write;
use std::process::{Command, Stdio};

use crate::broker::Mosquitto;
use crate::daemon::Daemon;
use crate::process_memory::{ANONYMOUS_RESIDENT, memory_kib};
use crate::{Process, count_from_env, eventually};

const RULES: &str = r#"unit job forget after 100ms {
    event start on "jobs" key id when step == 0. event done on "jobs" key id when step == 1.
    state hot on "jobs" key id when t > 90. anomaly overheat when hot.
    script work: start -> done within 20s.
}"#;
/// The allocator keeps memory that a burst needed for a moment. Small bursts keep that noise low.
const BURST: u64 = 2_500;
/// The alarm table keeps up to 10,000 ended alarms. A longer run raises no more, or it would
/// measure how that table fills.
const ALARMS: u64 = 400;
const MAX_GROWTH_KIB: u64 = 8192;

#[test]
fn memory_is_flat() {
    let broker = Mosquitto::started();
    let daemon = Daemon::durable(&broker.url(), RULES, &[("KNOMES_SHARDS", "2")]);
    let bursts = count_from_env("MESSAGES", 400_000) / BURST;
    // This is even, so that a job is hot at its start and has cooled when it is done.
    let messages_per_alarm = 2 * (bursts * BURST / 2 / ALARMS);
    let mut command = Command::new("mosquitto_pub");
    command.args(["-h", "127.0.0.1", "-p", &broker.port.to_string(), "-t", "jobs", "-l"]);
    let mut publisher = Process(command.stdin(Stdio::piped()).spawn().unwrap());
    let mut sizes = Vec::new();
    for burst in 0..bursts {
        let line = |n: u64| {
            format!(
                "{{\"id\":\"{:0>80}\",\"step\":{},\"t\":{}}}\n",
                n / 2,
                n % 2,
                if n.is_multiple_of(messages_per_alarm) { 95 } else { 20 }
            )
        };
        let lines: String = (burst * BURST..(burst + 1) * BURST).map(line).collect();
        publisher.0.stdin.as_mut().unwrap().write_all(lines.as_bytes()).unwrap();
        eventually("the burst is taken", || {
            daemon.metric("knomes_messages_total") == ((burst + 1) * BURST) as f64
        });
        // A busy daemon would otherwise hold the keys of several bursts, which is no leak.
        daemon.await_metric("knomes_instances 0");
        sizes.push(memory_kib(daemon.process.0.id(), ANONYMOUS_RESIDENT).unwrap());
    }
    let peaks: Vec<u64> = sizes
        .chunks(sizes.len().div_ceil(4))
        .map(|quarter| *quarter.iter().max().unwrap())
        .collect();
    println!("the peaks of each quarter, in KiB: {peaks:?}");
    assert!(peaks[3] < peaks[0] + MAX_GROWTH_KIB, "{peaks:?}");
}
