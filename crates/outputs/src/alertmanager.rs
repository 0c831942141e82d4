//! The output to Prometheus Alertmanager.
//!
//! Alertmanager forgets an alert at its `endsAt`, so those that are firing are sent again and
//! again.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Result;
use jiff::Timestamp;
use knomes_store::EncodedAlert;
use serde_json::{Map, Value, json};

use crate::http::{Endpoint, PostOutcome};
use crate::outbox::Outbox;
use crate::output::AlertOutput;
use crate::values_json;

/// A firing alert stays active for this many resend intervals, so a few failed posts do not end it.
const ACTIVE_INTERVALS: u32 = 4;

/// Labels identify an alert, so every field that can differ between its records is an annotation.
const LABELS: &[&str] = &["alertname", "kind", "unit", "key", "signal", "severity"];
const ANNOTATIONS: &[&str] =
    &["summary", "suspects", "cause", "cleared", "note", "id", "values", "reason"];
/// An annotation must be text, so these lists are joined with commas.
const LIST_FIELDS: &[&str] = &["suspects", "cause", "cleared"];

/// Posts alerts to version 2 of Alertmanager's API.
pub struct Alertmanager {
    endpoint: Endpoint,
    resend_interval: Duration,
    once_duration: Duration,
    last_resend: Option<Instant>,
}

impl Alertmanager {
    /// The path that the endpoint's URL must end with.
    pub const PATH: &str = "/api/v2/alerts";

    /// Firing alerts are sent again every `resend_interval`. An alert with the status `once` is
    /// active for `once_duration`. That must be longer than Alertmanager's `group_wait`, or nobody
    /// is notified.
    pub fn new(
        endpoint: Endpoint,
        resend_interval: Duration,
        once_duration: Duration,
    ) -> Alertmanager {
        Alertmanager { endpoint, resend_interval, once_duration, last_resend: None }
    }

    async fn post(&self, alerts: &[Arc<EncodedAlert>]) -> Result<PostOutcome> {
        let now = Timestamp::now();
        let body =
            alerts.iter().map(|alert| self.convert(alert, now)).collect::<Result<Value>>()?;
        self.endpoint.post_alerts(body.to_string(), None).await
    }

    /// Converts our JSON of an alert to Alertmanager's.
    fn convert(&self, alert: &EncodedAlert, now: Timestamp) -> Result<Value> {
        let mut fields: Value = serde_json::from_str(&alert.json)?;
        for &name in LIST_FIELDS {
            let items = fields[name].as_array().into_iter().flatten();
            let parts: Vec<&str> = items.filter_map(Value::as_str).collect();
            fields[name] = parts.join(", ").into();
        }
        fields["values"] = values_json::describe(&fields["values"]).join(", ").into();
        fields["alertname"] = fields["name"].clone();

        // Alertmanager's clock decides what has ended, so a time in the future is moved to now.
        let time = fields["time"].as_str().and_then(|time| time.parse().ok());
        let starts_at = time.map_or(now, |time| now.min(time));
        let ends_at = match fields["status"].as_str() {
            Some("firing") => now.checked_add(self.resend_interval * ACTIVE_INTERVALS)?,
            Some("resolved") => starts_at,
            _ => now.checked_add(self.once_duration)?,
        };
        Ok(json!({
            "labels": non_empty_texts(&fields, LABELS),
            "annotations": non_empty_texts(&fields, ANNOTATIONS),
            "startsAt": format!("{starts_at:.3}"),
            "endsAt": format!("{ends_at:.3}"),
        }))
    }
}

fn non_empty_texts(fields: &Value, names: &[&str]) -> Map<String, Value> {
    let mut texts = Map::new();
    for &name in names {
        if fields[name].as_str().is_some_and(|text| !text.is_empty()) {
            texts.insert(name.into(), fields[name].clone());
        }
    }
    texts
}

impl AlertOutput for Alertmanager {
    const NAME: &'static str = "alertmanager";
    const MAX_BATCH: usize = 200;

    async fn deliver(&mut self, alerts: &[Arc<EncodedAlert>]) -> Result<Vec<String>> {
        let mut rejections = Vec::new();
        // A rejection does not say which alert is at fault, and the batch may only be too large.
        // So the alerts are then sent one at a time.
        if let PostOutcome::Rejected(_) = self.post(alerts).await? {
            for single in alerts.chunks(1) {
                if let PostOutcome::Rejected(reason) = self.post(single).await? {
                    rejections.push(reason);
                }
            }
        }
        Ok(rejections)
    }

    /// Sends the firing alerts again.
    async fn on_idle(&mut self, outbox: &Outbox) -> Result<()> {
        if self.last_resend.is_none_or(|last| last.elapsed() >= self.resend_interval)
            && let Some(firing) = outbox.firing_if_caught_up(Self::NAME)
        {
            for batch in firing.chunks(Self::MAX_BATCH) {
                self.deliver(batch).await?;
            }
            self.last_resend = Some(Instant::now());
        }
        Ok(())
    }
}
