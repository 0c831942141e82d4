//! The arithmetic of calibration: stopwatch, median and non-negative least squares.

use std::time::Instant;

use anyhow::Result;
use knomes_engine::profile::Micros;

pub(super) const MICROS_PER_SECOND: f64 = 1e6;
/// How often a measurement is repeated, unless it is very noisy.
pub(super) const REPEATS: usize = 3;
const FIT_ROUNDS: usize = 2_000;

/// Runs `work`. Returns how many microseconds it took, and its result.
pub(super) fn timed<T>(work: impl FnOnce() -> T) -> (f64, T) {
    let start = Instant::now();
    let result = work();
    (start.elapsed().as_secs_f64() * MICROS_PER_SECOND, result)
}

/// `values` must not be empty.
pub(super) fn median(values: impl IntoIterator<Item = f64>) -> f64 {
    let mut values: Vec<f64> = values.into_iter().collect();
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

/// Takes a measurement [`REPEATS`] times, and returns all results.
pub(super) fn repeat<T>(mut measure: impl FnMut() -> Result<T>) -> Result<Vec<T>> {
    (0..REPEATS).map(|_| measure()).collect()
}

/// How often each of `N` kinds of operation was done, and how long they took together.
#[derive(Clone, Copy)]
pub(super) struct Observation<const N: usize> {
    pub counts: [f64; N],
    pub micros: f64,
}

/// Finds the cost of each kind of operation, by non-negative least squares of the relative error.
///
/// It uses coordinate descent: each step finds the best value of one cost, with the others fixed.
pub(super) fn fit<const N: usize>(
    observations: impl IntoIterator<Item = Observation<N>>,
) -> [Micros; N] {
    // Each row is scaled so that perfect costs predict 1 for it.
    let rows: Vec<[f64; N]> = observations
        .into_iter()
        .map(|Observation { counts, micros }| counts.map(|count| count / micros))
        .collect();
    let mut costs = [0.0; N];
    for _ in 0..FIT_ROUNDS {
        for index in 0..N {
            let mut gradient = 0.0;
            let mut curvature = 0.0;
            for row in &rows {
                let predicted: f64 = row.iter().zip(costs).map(|(count, cost)| count * cost).sum();
                gradient += row[index] * (1.0 - predicted);
                curvature += row[index].powi(2);
            }
            costs[index] = (costs[index] + gradient / curvature).max(0.0);
        }
    }
    costs.map(Micros)
}

/// Rounds a cost to three significant digits. A negative cost becomes zero.
pub(super) fn rounded(micros: f64) -> Micros {
    Micros(format!("{:.2e}", micros.max(0.0)).parse().unwrap_or(0.0))
}
