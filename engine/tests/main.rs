//! The rules, the decoder and the engine together, in one process and on a virtual clock.

#![cfg(test)]

mod asking;
mod bench;
mod clauses;
mod conditions;
mod datalog;
mod diagnosis;
mod effects;
mod grouping_oracle;
#[path = "../../tests/support/lee.rs"]
mod lee;
mod model;
mod monitor;
mod naive;
mod outages;
mod papers;
mod partitions;
mod payloads;
mod profile;
mod queries;
mod random;
mod reload;
mod sharing;
