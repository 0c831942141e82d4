//! Regression tests that hold the real binary to what has been released. See `README.md`.

#![cfg(test)]

mod alerts;
mod commands;
mod daemon;
mod formats;
mod json;
mod metrics;
mod routes;
mod settings;
#[allow(dead_code)]
#[path = "../support/mod.rs"]
mod support;
