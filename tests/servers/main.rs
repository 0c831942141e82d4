//! The real binary against a real Mosquitto. Run these with `tests/with-servers.sh`.

#![cfg(test)]

mod broker;
mod daemon;
mod live;
mod prolog;
mod queries;
mod real_time;
mod reload;
mod service;
#[path = "../support/mod.rs"]
mod support;

use std::process::Child;
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal};

/// Generous, since it is only reached when a test fails.
const PATIENCE: Duration = Duration::from_secs(30);

#[track_caller]
fn eventually(what: &str, mut is_so: impl FnMut() -> bool) {
    let start = Instant::now();
    while !is_so() {
        assert!(start.elapsed() < PATIENCE, "gave up waiting until {what}");
        std::thread::sleep(Duration::from_millis(20));
    }
}

/// A child that does not outlive its test.
struct Process(Child);

impl Process {
    fn signal(&self, signal: Signal) {
        rustix::process::kill_process(Pid::from_child(&self.0), signal).unwrap();
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}
