//! Posts each alert by itself, in order.

use std::sync::Arc;

use knomes_store::EncodedAlert;

use super::{AlertOutput, Endpoint};

pub struct Webhook(pub Endpoint);

impl AlertOutput for Webhook {
    const NAME: &'static str = "webhook";
    const MAX_BATCH: usize = 1;

    async fn deliver(&mut self, letters: &[Arc<EncodedAlert>]) -> anyhow::Result<Vec<String>> {
        let mut refusals = Vec::new();
        for letter in letters {
            let alert: serde_json::Value = serde_json::from_str(&letter.json)?;
            refusals.extend(self.0.post(letter.json.clone(), alert["id"].as_str()).await?);
        }
        Ok(refusals)
    }
}
