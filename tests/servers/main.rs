//! The real binary against a real Mosquitto. Run these with `tests/with-servers.sh`.

#![cfg(test)]

mod alarms;
mod broker;
mod browser;
mod cluster;
mod console;
mod daemon;
mod durability;
mod faults;
mod http;
mod inputs;
mod live;
mod memory;
mod nats;
mod outages;
mod outputs;
mod package;
mod predictions;
mod process;
#[allow(dead_code, reason = "shared with the benchmarks")]
#[path = "../support/process_memory.rs"]
mod process_memory;
mod prolog;
mod prometheus;
mod queries;
mod real_time;
mod receiver;
mod record;
mod released;
mod reload;
mod safety;
mod samples;
mod service;
#[path = "../support/mod.rs"]
mod support;
mod upgrade;
mod values;

use process::{Process, WAIT_TIMEOUT, eventually, free_port, sleep_ms, system_library};
use support::run_length::count_from_env;
