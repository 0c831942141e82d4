//! The Prometheus metrics: their names, help texts and first values. No label ever has text from a
//! device in it, so the number of series is bounded.

use std::time::Duration;

use knomes_engine::{AlertKind, Status};
pub(super) use knomes_outputs::WAITING_ALERTS;
use metrics::{counter, describe_counter, describe_gauge, describe_histogram, gauge};
use metrics_exporter_prometheus::{PrometheusBuilder, PrometheusHandle};

pub(super) const MESSAGES: &str = "knomes_messages_total";
pub(super) const UNMATCHED_MESSAGES: &str = "knomes_unmatched_messages_total";
pub(super) const BAD_MESSAGES: &str = "knomes_bad_messages_total";
pub(super) const DUPLICATE_MESSAGES: &str = "knomes_repeated_messages_total";
pub(super) const LATENCY: &str = "knomes_message_latency_seconds";
pub(super) const INSTANCES: &str = "knomes_instances";
pub(super) const EVAL_ERRORS: &str = "knomes_query_faults_total";
pub(super) const ALERTS: &str = "knomes_alerts_total";
pub(super) const WITHHELD_ALERTS: &str = "knomes_alerts_withheld_total";
pub(super) const FIRING_ALERTS: &str = "knomes_alerts_firing";
pub(super) const TIMERS_PAUSED: &str = "knomes_deadlines_waiting";
pub(super) const RELOADS: &str = "knomes_reloads_total";
pub(super) const LAST_RELOAD_SUCCESSFUL: &str = "knomes_last_reload_successful";
pub(super) const CONNECTED: &str = "knomes_broker_connected";
pub(super) const CONNECTIONS: &str = "knomes_broker_connections_total";
pub(super) const SUBSCRIPTIONS: &str = "knomes_subscriptions";
pub(super) const UTILISATION: &str = "knomes_engine_utilisation_ratio";
pub(super) const PREDICTED_UTILISATION: &str = "knomes_predicted_utilisation_ratio";
pub(super) const CLUSTER_NODES: &str = "knomes_cluster_nodes";
pub(super) const CLUSTER_PARTITIONS: &str = "knomes_cluster_partitions";
pub(super) const CLUSTER_LEADER: &str = "knomes_cluster_bridge";
const BUILD_INFO: &str = "knomes_build_info";

const LATENCY_BUCKETS_SECONDS: [f64; 10] =
    [0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.01, 0.05, 0.25, 1.0, 5.0];
/// The exporter keeps every sample of a histogram until its upkeep adds them to the buckets.
const UPKEEP_INTERVAL: Duration = Duration::from_secs(1);

/// Installs the process's recorder, and returns the handle that renders `/metrics`.
pub(super) fn install() -> anyhow::Result<PrometheusHandle> {
    let builder = PrometheusBuilder::new().set_buckets(&LATENCY_BUCKETS_SECONDS)?;
    let handle = builder.install_recorder()?;
    // Every series exists from the start, so that `increase()` sees its first step.
    declare_counters();
    declare_alert_counters();
    declare_gauges();
    declare_latency();
    let upkeep = handle.clone();
    tokio::spawn(async move {
        loop {
            tokio::time::sleep(UPKEEP_INTERVAL).await;
            upkeep.run_upkeep();
        }
    });
    Ok(handle)
}

/// Adds the series that only a cluster's node has.
pub(super) fn declare_cluster() {
    declare_gauge(CLUSTER_NODES, 0, "Nodes that this one hears, itself included.");
    declare_gauge(CLUSTER_PARTITIONS, 0, "Partitions that this node runs.");
    declare_gauge(CLUSTER_LEADER, 0, "1 while this node is the bridge.");
}

fn declare_counters() {
    declare_counter(MESSAGES, "Messages received from the broker.");
    declare_counter(UNMATCHED_MESSAGES, "Messages on a topic that no declaration listens to.");
    declare_counter(
        DUPLICATE_MESSAGES,
        "Messages that the broker sent again, and that were not taken a second time.",
    );
    declare_counter(
        EVAL_ERRORS,
        "Goals that met a limit or an error, and instances refused at the limit.",
    );
    declare_counter(CONNECTIONS, "Connections made to the broker for input.");

    describe_counter!(BAD_MESSAGES, "Messages that could not be used in full.");
    for reason in ["malformed", "no_key", "too_large", "bad_topic", "unknown_alias", "bad_time"] {
        counter!(BAD_MESSAGES, "reason" => reason).increment(0);
    }
    describe_counter!(RELOADS, "Reloads of the rules.");
    for result in ["success", "failure"] {
        counter!(RELOADS, "result" => result).increment(0);
    }
}

fn declare_alert_counters() {
    use AlertKind::{Anomaly, Early, Missed, Rule, Shared, System, Unexpected};

    describe_counter!(WITHHELD_ALERTS, "Alert records that were kept from the outputs.");
    for reason in ["grouped", "shelved"] {
        counter!(WITHHELD_ALERTS, "reason" => reason).increment(0);
    }
    describe_counter!(ALERTS, "Alert records given to the outputs.");
    let declare = |kind: AlertKind, status: Status| {
        counter!(ALERTS, "kind" => kind.as_str(), "status" => status.as_str()).increment(0);
    };
    for kind in [Missed, Anomaly, Shared, System] {
        declare(kind, Status::Firing);
        declare(kind, Status::Resolved);
    }
    for kind in [Early, Unexpected, Anomaly, Rule, Shared, System] {
        declare(kind, Status::Once);
    }
}

fn declare_gauges() {
    declare_gauge(INSTANCES, 0, "Instances of all units.");
    declare_gauge(FIRING_ALERTS, 0, "Alerts that are firing.");
    declare_gauge(
        LAST_RELOAD_SUCCESSFUL,
        1,
        "1 unless the last reload failed and older rules are running.",
    );
    declare_gauge(CONNECTED, 0, "1 while the input connection to the broker is up.");
    declare_gauge(TIMERS_PAUSED, 1, "1 while the feed is lost or its backlog is being read.");
    declare_gauge(UTILISATION, 0, "The share of the last five seconds in which the engine worked.");
    declare_gauge(SUBSCRIPTIONS, 0, "Topic filters that the broker has granted.");
    describe_gauge!(
        PREDICTED_UTILISATION,
        "How busy the PEs of another machine would have been in the last five seconds."
    );
    describe_gauge!(BUILD_INFO, "Always 1, with the version as a label.");
    gauge!(BUILD_INFO, "version" => env!("CARGO_PKG_VERSION")).set(1);
}

fn declare_latency() {
    describe_histogram!(
        LATENCY,
        "From receiving the first message of a batch until its alerts are with the outputs."
    );
    metrics::histogram!(LATENCY).record_many(0.0, 0);
}

fn declare_counter(name: &'static str, help: &'static str) {
    describe_counter!(name, help);
    counter!(name).increment(0);
}

fn declare_gauge(name: &'static str, first_value: u8, help: &'static str) {
    describe_gauge!(name, help);
    gauge!(name).set(first_value);
}
