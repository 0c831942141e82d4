//! Posts alerts to Prometheus Alertmanager, which keeps each only until its `endsAt`.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Result;
use jiff::Timestamp;
use knomes_store::EncodedAlert;
use serde_json::{Map, Value, json};

use super::{AlertOutput, Endpoint, Outbox};

/// A firing alert outlasts this many periods, so that a few failed posts do not end it.
const PERIODS_OF_GRACE: u32 = 4;

pub struct Alertmanager {
    endpoint: Endpoint,
    resend: Duration,
    /// How long a `once` alert is active. It must outlast `group_wait`, or nobody is told.
    hold: Duration,
    resent: Option<Instant>,
}

impl Alertmanager {
    pub const PATH: &str = "/api/v2/alerts";

    pub fn new(endpoint: Endpoint, resend: Duration, hold: Duration) -> Alertmanager {
        Alertmanager { endpoint, resend, hold, resent: None }
    }

    async fn post(&self, letters: &[Arc<EncodedAlert>]) -> Result<Option<String>> {
        let now = Timestamp::now();
        let alerts =
            letters.iter().map(|letter| self.convert(letter, now)).collect::<Result<Value>>()?;
        self.endpoint.post(alerts.to_string(), None).await
    }

    /// Labels are the alert's identity, so all that can differ between its records is an annotation.
    fn convert(&self, letter: &EncodedAlert, now: Timestamp) -> Result<Value> {
        let mut alert: Value = serde_json::from_str(&letter.json)?;
        for field in ["suspects", "cause", "cleared"] {
            let parts = alert[field].as_array().into_iter().flatten().filter_map(Value::as_str);
            alert[field] = Vec::from_iter(parts).join(", ").into();
        }
        alert["alertname"] = alert["name"].clone();
        let pick = |fields: &[&str]| -> Map<String, Value> {
            let filled = fields
                .iter()
                .filter(|field| alert[**field].as_str().is_some_and(|text| !text.is_empty()));
            filled.map(|field| (field.to_string(), alert[*field].clone())).collect()
        };
        // Its clock decides what has ended, so none of our times may lie ahead of ours.
        let time = alert["time"]
            .as_str()
            .and_then(|time| time.parse().ok())
            .map_or(now, |time| now.min(time));
        let ends = match alert["status"].as_str() {
            Some("firing") => now.checked_add(self.resend * PERIODS_OF_GRACE)?,
            Some("resolved") => time,
            _ => now.checked_add(self.hold)?,
        };
        Ok(json!({
            "labels": pick(&["alertname", "kind", "unit", "key", "signal", "severity"]),
            "annotations": pick(&["summary", "suspects", "cause", "cleared", "note", "id"]),
            "startsAt": format!("{time:.3}"),
            "endsAt": format!("{ends:.3}"),
        }))
    }
}

impl AlertOutput for Alertmanager {
    const NAME: &'static str = "alertmanager";
    const MAX_BATCH: usize = 200;

    async fn deliver(&mut self, letters: &[Arc<EncodedAlert>]) -> Result<Vec<String>> {
        let mut refusals = Vec::new();
        // An objection does not say which alert it is to, and may only be to the size of the post.
        if self.post(letters).await?.is_some() {
            for letter in letters.chunks(1) {
                refusals.extend(self.post(letter).await?);
            }
        }
        Ok(refusals)
    }

    async fn on_idle(&mut self, outbox: &Outbox) -> Result<()> {
        if self.resent.is_none_or(|resent| resent.elapsed() >= self.resend)
            && let Some(firing) = outbox.firing_if_current(Self::NAME)
        {
            for letters in firing.chunks(Self::MAX_BATCH) {
                self.deliver(letters).await?;
            }
            self.resent = Some(Instant::now());
        }
        Ok(())
    }
}
