//! The rules, the decoder and the engine together, in one process and on a virtual clock.

#![cfg(test)]

mod bench;
mod clauses;
mod conditions;
mod model;
mod monitor;
mod naive;
mod random;
mod reload;
