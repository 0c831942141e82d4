//! The real binary against a real Mosquitto. Run these with `tests/with-servers.sh`.

#![cfg(test)]

mod alarms;
mod broker;
mod browser;
mod console;
mod daemon;
mod durability;
mod faults;
mod forecasts;
mod http;
mod inputs;
mod live;
mod memory;
mod outages;
mod outputs;
mod process;
mod prolog;
mod queries;
mod real_time;
mod receiver;
mod record;
mod reload;
mod safety;
mod service;
#[path = "../support/mod.rs"]
mod support;

use process::{PATIENCE, Process, eventually, free_port, pause, system_library};
use support::amount;
