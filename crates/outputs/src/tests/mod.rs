//! The crate's tests. They need no outside server.

mod delivery;
mod encoding;
mod http;
mod mqtt;
mod outbox;

use std::sync::Arc;
use std::time::Duration;

use knomes_engine::{
    Alert, AlertDetails, AlertKind, AlertValue, DetailedAlert, ResolveReason, Status, Time,
};
use knomes_rules::{Number, Term, Value};
use knomes_store::EncodedAlert;

use crate::{Backpressure, Outbox};

/// It is only reached when a test fails.
const TEST_TIMEOUT: Duration = Duration::from_secs(10);

fn alert(name: &str, status: Status) -> Alert {
    Alert::new(Time(1_500_000), status, AlertKind::Anomaly, name, "it is hot".into())
}

/// A resolved alert with every kind of reading.
fn alert_with_readings() -> DetailedAlert {
    let integer = |int| Value::to_attribute(Some(&Value::Number(Number::Int(int))));
    let fields = vec![
        ("id".into(), integer(u64::MAX.into())),
        ("mode.name".into(), Value::to_attribute(Some(&Value::Text("true".into())))),
        ("ok".into(), Value::to_attribute(Some(&Value::Bool(false)))),
    ];
    let values = vec![
        ("actual".into(), AlertValue::Value(Term::Float(262.5))),
        ("avg(load over 10m)".into(), AlertValue::Value(Term::text("unknown"))),
        ("open".into(), AlertValue::Fields(fields)),
    ];
    let details = AlertDetails { values, reason: Some(ResolveReason::ModeEnded) };
    DetailedAlert { alert: alert("hot", Status::Resolved), details }
}

/// Returns an outbox that never waits in `enqueue`.
fn outbox_for(outputs: &[&str], max_alerts: usize) -> Outbox {
    let outbox = Outbox::new(max_alerts, Backpressure::ByCaller);
    outbox.set_outputs(outputs);
    outbox
}

fn encode(alert: &Alert) -> Arc<EncodedAlert> {
    encode_detailed(&alert.clone().into())
}

fn encode_detailed(alert: &DetailedAlert) -> Arc<EncodedAlert> {
    let outbox = outbox_for(&["test"], 1);
    outbox.enqueue(alert);
    outbox.peek("test", 1, Duration::ZERO).alerts.remove(0)
}
