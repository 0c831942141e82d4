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
mod forecasts;
mod http;
mod inputs;
mod live;
mod memory;
mod nats;
mod outages;
mod outputs;
mod package;
mod process;
mod prolog;
mod prometheus;
mod queries;
mod real_time;
mod receiver;
mod record;
mod released;
mod reload;
mod safety;
mod service;
#[path = "../support/mod.rs"]
mod support;

use process::{PATIENCE, Process, eventually, free_port, pause, system_library};
use support::amount;
