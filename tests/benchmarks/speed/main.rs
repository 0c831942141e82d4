//! The monitor beside its peers, in one run. `docs/performance.md` has the method.
//!
//! `cargo bench --bench speed -- [engine] [replay] [scale] [live] [latency] [memory] [console] [cluster]`; with `--small`,
//! only enough to see that all contenders agree.

#![cfg(test)]

#[allow(dead_code, reason = "shared with the tests")]
#[path = "../../servers/broker.rs"]
mod broker;
mod by_hand;
mod client;
#[allow(dead_code, reason = "shared with the tests")]
#[path = "../../servers/daemon.rs"]
mod daemon;
mod latency;
mod live;
#[allow(dead_code, reason = "shared with the tests")]
#[path = "../../servers/nats.rs"]
mod nats;
mod offline;
#[allow(dead_code, reason = "shared with the tests")]
#[path = "../../servers/process.rs"]
mod process;
mod report;
#[allow(dead_code, reason = "shared with the tests")]
#[path = "../../support/mod.rs"]
mod support;
mod workload;

use process::{PATIENCE, Process, eventually, free_port, pause};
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

const PARTS: [(&str, Part); 8] = [
    ("engine", offline::engine),
    ("replay", offline::replay),
    ("scale", offline::scale),
    ("live", live::throughput),
    ("latency", latency::measure),
    ("memory", live::memory),
    ("console", live::console),
    ("cluster", live::cluster),
];

fn main() {
    let args: Vec<String> = std::env::args().skip(1).collect();
    if let [flag, recording] = &args[..]
        && flag == "--by-hand"
    {
        return by_hand::replay(recording);
    }
    let has = |word: &str| args.iter().any(|arg| arg == word);
    let (size, mut report) =
        (Size { divisor: if has("--small") { 100 } else { 1 } }, Report::default());
    let wants_all = !PARTS.iter().any(|(name, _)| has(name));
    PARTS
        .iter()
        .filter(|(name, _)| wants_all || has(name))
        .for_each(|(_, part)| part(size, &mut report));
    let plot = concat!(env!("CARGO_TARGET_TMPDIR"), "/speed.svg");
    std::fs::write(plot, report.plot()).unwrap();
    println!("\nThe plot is {plot}");
}
