//! Rules that the daemon can run, made ready away from the pipeline's thread.

use std::sync::Arc;

use anyhow::{Result, bail};
use knomes_decode::Reader;
use knomes_engine::Rulebook;
use knomes_rules::Source;

use crate::runtime::feed::subscriptions::Wishes;
use crate::runtime::load;

pub(crate) struct Rules {
    pub sources: Vec<Source>,
    pub reader: Reader,
    pub rulebook: Arc<Rulebook>,
    pub wishes: Wishes,
}

impl Rules {
    /// `old` are those that they are to replace.
    pub(crate) fn compile(
        sources: Vec<Source>,
        alert_topic: &str,
        old: Option<&Rulebook>,
    ) -> Result<Rules> {
        let rulebook = load::compile(&sources)?;
        if rulebook.program().filters().next().is_none() {
            bail!("the rules listen to no topic");
        }
        let prefix = format!("{alert_topic}/");
        if let Some(deaf) =
            rulebook.program().filters().find(|filter| filter.to_string().starts_with(&prefix))
        {
            bail!(
                "the rules listen to {deaf}, but messages under `alerts.topic` ({alert_topic}) are ignored"
            );
        }
        let wishes = Wishes::after_reload(old.unwrap_or(&rulebook).program(), rulebook.program());
        Ok(Rules { sources, reader: Reader::new(&rulebook), rulebook, wishes })
    }
}
