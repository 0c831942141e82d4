//! The Prometheus metrics of the outputs.

use metrics::{counter, describe_counter, describe_gauge, gauge};

/// The name of the gauge of alerts that an output has yet to take. The daemon sets it.
pub const WAITING_ALERTS: &str = "knomes_alerts_waiting";
const DELIVERED_ALERTS: &str = "knomes_alerts_delivered_total";
const OUTPUT_FAILURES: &str = "knomes_output_failures_total";
const DROPPED_ALERTS: &str = "knomes_alerts_dropped_total";

/// Makes the output's metrics appear, at zero, before anything has been counted.
pub(crate) fn declare_output(output: &'static str) {
    let counters = [
        (DELIVERED_ALERTS, "Alerts that an output has taken."),
        (DROPPED_ALERTS, "Alerts that will never reach an output."),
        (OUTPUT_FAILURES, "Attempts to deliver that failed, and will be repeated."),
    ];
    for (name, help) in counters {
        describe_counter!(name, help);
        counter!(name, "output" => output).increment(0);
    }
    describe_gauge!(WAITING_ALERTS, "Alerts that an output has yet to take.");
    gauge!(WAITING_ALERTS, "output" => output).increment(0);
}

pub(crate) fn count_delivered_alerts(output: &'static str, count: usize) {
    counter!(DELIVERED_ALERTS, "output" => output).increment(count as u64);
}

pub(crate) fn count_dropped_alerts(output: &str, count: usize) {
    counter!(DROPPED_ALERTS, "output" => output.to_owned()).increment(count as u64);
}

pub(crate) fn count_output_failure(output: &'static str) {
    counter!(OUTPUT_FAILURES, "output" => output).increment(1);
}
