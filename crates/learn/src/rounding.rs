//! Rounds timeouts and limits to the numbers that a person would write in a rule.

/// A step may take twice as long as it ever did, and at least this much longer.
const MIN_STEP_MARGIN_SECONDS: f64 = 0.5;
const ROUND_NUMBERS: [f64; 13] =
    [1.0, 1.5, 2.0, 2.5, 3.0, 4.0, 5.0, 8.0, 10.0, 15.0, 20.0, 30.0, 45.0];
const SECONDS_PER_DAY: f64 = 86_400.0;
const MAX_DAYS: f64 = 36_500.0;
/// A float has about this many decimal digits.
const MAX_DIGITS: f64 = 15.0;

/// The timeout for a step whose longest delay was this many seconds.
pub(crate) fn step_timeout(longest_delay: f64) -> String {
    timeout((2.0 * longest_delay).max(longest_delay + MIN_STEP_MARGIN_SECONDS))
}

/// Rounds a duration up, and writes it with its unit.
pub(crate) fn timeout(seconds: f64) -> String {
    for (unit_seconds, unit) in [(1.0, "s"), (60.0, "m"), (3600.0, "h")] {
        if let Some(number) = ROUND_NUMBERS.iter().find(|number| *number * unit_seconds >= seconds)
        {
            return format!("{number}{unit}");
        }
    }
    format!("{}d", (seconds / SECONDS_PER_DAY).ceil().min(MAX_DAYS))
}

/// Applies `round` at the largest power of ten that is no more than `slack`.
pub(crate) fn number(value: f64, slack: f64, round: fn(f64) -> f64) -> f64 {
    let decimals = -(slack.log10().floor().clamp(-MAX_DIGITS, MAX_DIGITS) as i32);
    let power = 10f64.powi(decimals.abs());
    let rounded =
        if decimals > 0 { round(value * power) / power } else { round(value / power) * power };
    // Adding zero turns -0 into 0.
    rounded + 0.0
}

/// Converts seconds to a key that can be sorted by.
pub(crate) fn whole_micros(seconds: f64) -> u64 {
    (seconds * 1e6) as u64
}
