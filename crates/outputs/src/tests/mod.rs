//! The crate's tests. They need no outside server.

mod delivery;
mod encoding;
mod http;
mod mqtt;
mod outbox;

use std::sync::Arc;
use std::time::Duration;

use knomes_engine::{Alert, AlertKind, Status, Time};
use knomes_store::EncodedAlert;

use crate::{Backpressure, Outbox};

/// It is only reached when a test fails.
const TEST_TIMEOUT: Duration = Duration::from_secs(10);

fn alert(name: &str, status: Status) -> Alert {
    Alert::new(Time(1_500_000), status, AlertKind::Anomaly, name, "it is hot".into())
}

/// Returns an outbox that never waits in `enqueue`.
fn outbox_for(outputs: &[&str], max_alerts: usize) -> Outbox {
    let outbox = Outbox::new(max_alerts, Backpressure::ByCaller);
    outbox.set_outputs(outputs);
    outbox
}

fn encode(alert: &Alert) -> Arc<EncodedAlert> {
    let outbox = outbox_for(&["test"], 1);
    outbox.enqueue(alert);
    outbox.peek("test", 1, Duration::ZERO).alerts.remove(0)
}
