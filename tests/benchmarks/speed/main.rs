//! The monitor beside its peers, in one run. `docs/performance.md` has the method.
//!
//! `cargo bench --bench speed -- [engine] [replay] [scale] [live] [latency] [memory] [windows] [console] [cluster]`; with `--small`,
//! only enough to see that all contenders agree.

#![cfg(test)]

#[allow(dead_code, reason = "shared with the tests")]
#[path = "../../servers/broker.rs"]
mod broker;
mod client;
#[allow(dead_code, reason = "shared with the tests")]
#[path = "../../servers/daemon.rs"]
mod daemon;
mod hand_written;
mod latency;
mod live;
#[allow(dead_code, reason = "shared with the tests")]
#[path = "../../servers/nats.rs"]
mod nats;
mod offline;
#[allow(dead_code, reason = "shared with the tests")]
#[path = "../../servers/process.rs"]
mod process;
#[allow(dead_code, reason = "shared with the tests")]
#[path = "../../support/process_memory.rs"]
mod process_memory;
mod report;
#[allow(dead_code, reason = "shared with the tests")]
#[path = "../../support/mod.rs"]
mod support;
mod windows;
mod workload;

use process::{Process, WAIT_TIMEOUT, eventually, free_port, sleep_ms};
use report::Report;

/// How much of each workload to run.
#[derive(Clone, Copy)]
struct Size {
    divisor: usize,
}

impl Size {
    fn of(self, full: usize) -> usize {
        full.div_ceil(self.divisor)
    }
}

type Part = fn(Size, &mut Report);

const PARTS: [(&str, Part); 9] = [
    ("engine", offline::engine),
    ("replay", offline::replay),
    ("scale", offline::scale),
    ("live", live::throughput),
    ("latency", latency::measure),
    ("memory", live::memory),
    ("windows", windows::memory),
    ("console", live::console),
    ("cluster", live::cluster),
];

fn main() {
    let args: Vec<String> = std::env::args().skip(1).collect();
    if let [flag, recording] = &args[..]
        && flag == "--by-hand"
    {
        hand_written::replay(recording);
        return;
    }
    if let [flag, instances, rate] = &args[..]
        && flag == windows::FLAG
    {
        windows::measure(instances.parse().unwrap(), rate.parse().unwrap());
        return;
    }
    let has = |word: &str| args.iter().any(|arg| arg == word);
    let size = Size { divisor: if has("--small") { 100 } else { 1 } };
    let mut report = Report::default();
    let wants_all = !PARTS.iter().any(|(name, _)| has(name));
    for (name, part) in PARTS {
        if wants_all || has(name) {
            part(size, &mut report);
        }
    }
    let plot = concat!(env!("CARGO_TARGET_TMPDIR"), "/speed.svg");
    std::fs::write(plot, report.plot()).unwrap();
    println!("\nThe plot is {plot}");
}
