//! Lets an environment variable make a seeded test or a soak test run for longer.

use std::ops::Range;

/// The number in this variable, or `default` if the variable is not set.
pub(crate) fn count_from_env(variable: &str, default: u64) -> u64 {
    match std::env::var(variable) {
        Ok(text) => text.parse().unwrap_or_else(|_| panic!("{variable}={text} is not a count")),
        Err(_) => default,
    }
}

/// The seeds for a random test. `SEEDS` sets how many there are.
pub(crate) fn seeds(default: u64) -> Range<u64> {
    0..count_from_env("SEEDS", default)
}
