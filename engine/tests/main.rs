//! The rules, the decoder and the engine together, in one process and on a virtual clock.

#![cfg(test)]

mod clauses;
mod conditions;
mod datalog;
mod diagnosis;
mod effects;
mod grouping_oracle;
mod harness;
#[path = "../../tests/support/lee.rs"]
mod lee;
#[path = "../../tests/support/manual_page.rs"]
mod manual_page;
mod model;
mod monitor;
mod naive;
mod outages;
mod papers;
mod partitions;
mod payloads;
mod profile;
mod queries;
mod query_harness;
mod raised_alerts;
mod random;
mod reload;
#[path = "../../tests/support/run_length.rs"]
mod run_length;
mod sharing;
mod values;
