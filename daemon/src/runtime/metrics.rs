//! The Prometheus metrics. No label ever holds text from a device.

use std::time::Duration;

pub(super) use knomes_outputs::WAITING_ALERTS;
use metrics::{counter, describe_counter, describe_gauge, describe_histogram, gauge};
use metrics_exporter_prometheus::{PrometheusBuilder, PrometheusHandle};

pub(super) const MESSAGES: &str = "knomes_messages_total";
pub(super) const UNMATCHED: &str = "knomes_unmatched_messages_total";
const BAD_MESSAGES: &str = "knomes_bad_messages_total";
pub(super) const LATENCY: &str = "knomes_message_latency_seconds";
pub(super) const INSTANCES: &str = "knomes_instances";
pub(super) const FAULTS: &str = "knomes_query_faults_total";
pub(super) const ALERTS: &str = "knomes_alerts_total";
pub(super) const WITHHELD_ALERTS: &str = "knomes_alerts_withheld_total";
pub(super) const FIRING: &str = "knomes_alerts_firing";
pub(super) const REPEATS: &str = "knomes_repeated_messages_total";
pub(super) const DEADLINES_WAITING: &str = "knomes_deadlines_waiting";
pub(super) const RELOADS: &str = "knomes_reloads_total";
pub(super) const LAST_RELOAD_SUCCESSFUL: &str = "knomes_last_reload_successful";
pub(super) const CONNECTED: &str = "knomes_broker_connected";
pub(super) const CONNECTIONS: &str = "knomes_broker_connections_total";
pub(super) const SUBSCRIPTIONS: &str = "knomes_subscriptions";
pub(super) const UTILISATION: &str = "knomes_engine_utilisation_ratio";
pub(super) const PREDICTED_UTILISATION: &str = "knomes_predicted_utilisation_ratio";
pub(super) const CLUSTER_NODES: &str = "knomes_cluster_nodes";
pub(super) const CLUSTER_PARTITIONS: &str = "knomes_cluster_partitions";
pub(super) const CLUSTER_BRIDGE: &str = "knomes_cluster_bridge";
const BUILD_INFO: &str = "knomes_build_info";

const LATENCY_BUCKETS: [f64; 10] =
    [0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.01, 0.05, 0.25, 1.0, 5.0];
/// Histogram samples pile up until the exporter is told to fold them in.
const UPKEEP_PERIOD: Duration = Duration::from_secs(1);

pub(super) fn install() -> anyhow::Result<PrometheusHandle> {
    let handle = PrometheusBuilder::new().set_buckets(&LATENCY_BUCKETS)?.install_recorder()?;
    declare();
    let upkeep = handle.clone();
    tokio::spawn(async move {
        loop {
            tokio::time::sleep(UPKEEP_PERIOD).await;
            upkeep.run_upkeep();
        }
    });
    Ok(handle)
}

/// Every series exists from the start, so that `increase()` sees its first step.
fn declare() {
    let counters = [
        (MESSAGES, "Messages received from the broker."),
        (UNMATCHED, "Messages on a topic that no declaration listens to."),
        (REPEATS, "Messages that the broker sent again, and that were not taken a second time."),
        (FAULTS, "Goals that met a limit or an error, and instances refused at the limit."),
        (CONNECTIONS, "Connections made to the broker for input."),
    ];
    for (name, help) in counters {
        describe_counter!(name, help);
        counter!(name).increment(0);
    }
    let labelled: [(_, _, &[_], _); 3] = [
        (
            BAD_MESSAGES,
            "reason",
            &["malformed", "no_key", "too_large", "bad_topic", "unknown_alias", "bad_time"],
            "Messages that could not be used in full.",
        ),
        (
            WITHHELD_ALERTS,
            "reason",
            &["grouped", "shelved"],
            "Alert records that were kept from the outputs.",
        ),
        (RELOADS, "result", &["success", "failure"], "Reloads of the rules."),
    ];
    for (name, label, values, help) in labelled {
        describe_counter!(name, help);
        values.iter().for_each(|value| counter!(name, label => *value).increment(0));
    }
    describe_counter!(ALERTS, "Alert records given to the outputs.");
    let lasting = ["missed", "anomaly", "shared", "system"]
        .into_iter()
        .flat_map(|kind| [(kind, "firing"), (kind, "resolved")]);
    for (kind, status) in lasting.chain(
        ["early", "unexpected", "anomaly", "rule", "shared", "system"].map(|kind| (kind, "once")),
    ) {
        counter!(ALERTS, "kind" => kind, "status" => status).increment(0);
    }
    let gauges = [
        (INSTANCES, 0, "Instances of all units."),
        (FIRING, 0, "Alerts that are firing."),
        (LAST_RELOAD_SUCCESSFUL, 1, "1 unless the last reload failed and older rules are running."),
        (CONNECTED, 0, "1 while the input connection to the broker is up."),
        (DEADLINES_WAITING, 1, "1 while the feed is lost or its backlog is being read."),
        (UTILISATION, 0, "The share of the last five seconds in which the engine worked."),
        (SUBSCRIPTIONS, 0, "Topic filters that the broker has granted."),
    ];
    gauges.into_iter().for_each(declare_gauge);
    describe_gauge!(
        PREDICTED_UTILISATION,
        "How busy the PEs of another machine would have been in the last five seconds."
    );
    describe_gauge!(BUILD_INFO, "Always 1, with the version as a label.");
    gauge!(BUILD_INFO, "version" => env!("CARGO_PKG_VERSION")).set(1);
    describe_histogram!(
        LATENCY,
        "From receiving the first message of a batch until its alerts are with the outputs."
    );
    metrics::histogram!(LATENCY).record_many(0.0, 0);
}

fn declare_gauge((name, first, help): (&'static str, u8, &'static str)) {
    describe_gauge!(name, help);
    gauge!(name).set(first);
}

pub(super) fn declare_cluster() {
    let gauges = [
        (CLUSTER_NODES, 0, "Nodes that this one hears, itself included."),
        (CLUSTER_PARTITIONS, 0, "Partitions that this node runs."),
        (CLUSTER_BRIDGE, 0, "1 while this node is the bridge."),
    ];
    gauges.into_iter().for_each(declare_gauge);
}

pub(super) fn count_bad_message(reason: &'static str) {
    counter!(BAD_MESSAGES, "reason" => reason).increment(1);
}
