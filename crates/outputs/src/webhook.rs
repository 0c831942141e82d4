//! The webhook output, which posts each alert separately and in order.

use std::sync::Arc;

use knomes_store::EncodedAlert;
use serde_json::Value;

use crate::http::{Endpoint, PostOutcome};
use crate::output::AlertOutput;

/// Posts each alert's JSON to an endpoint, with the alert's id as the `Idempotency-Key`.
pub struct Webhook(pub Endpoint);

impl AlertOutput for Webhook {
    const NAME: &'static str = "webhook";
    const MAX_BATCH: usize = 1;

    async fn deliver(&mut self, alerts: &[Arc<EncodedAlert>]) -> anyhow::Result<Vec<String>> {
        let mut rejections = Vec::new();
        for alert in alerts {
            let fields: Value = serde_json::from_str(&alert.json)?;
            let outcome = self.0.post_alerts(alert.json.clone(), fields["id"].as_str()).await?;
            if let PostOutcome::Rejected(reason) = outcome {
                rejections.push(reason);
            }
        }
        Ok(rejections)
    }
}
