//! Posts each alert by itself, in order.

use std::sync::Arc;

use knomes_store::Letter;

use super::{Endpoint, Output};

pub struct Webhook(pub Endpoint);

impl Output for Webhook {
    const NAME: &'static str = "webhook";
    const MOST_AT_ONCE: usize = 1;

    async fn deliver(&mut self, letters: &[Arc<Letter>]) -> anyhow::Result<Vec<String>> {
        let mut refusals = Vec::new();
        for letter in letters {
            let alert: serde_json::Value = serde_json::from_str(&letter.json)?;
            refusals.extend(self.0.post(letter.json.clone(), alert["id"].as_str()).await?);
        }
        Ok(refusals)
    }
}
