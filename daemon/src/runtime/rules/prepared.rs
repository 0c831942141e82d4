//! Compiles and checks rules for the daemon, so that a reload does no slow work on the pipeline's
//! thread.

use std::sync::Arc;

use anyhow::{Result, bail};
use knomes_decode::Decoder;
use knomes_engine::Rulebook;
use knomes_rules::Source;

use super::desired_subscriptions::DesiredSubscriptions;
use super::load;

/// Everything that the pipeline needs to change to new rules.
pub(crate) struct PreparedRules {
    pub sources: Vec<Source>,
    pub decoder: Decoder,
    pub rulebook: Arc<Rulebook>,
    pub subscriptions: DesiredSubscriptions,
}

impl PreparedRules {
    /// Compiles rules, and refuses those that could never get a message. `old` are the rules that
    /// they will replace.
    pub(crate) fn compile(
        sources: Vec<Source>,
        alert_topic: &str,
        old: Option<&Rulebook>,
    ) -> Result<PreparedRules> {
        let rulebook = load::compile(&sources)?;
        let program = rulebook.program();
        if program.filters().next().is_none() {
            bail!("the rules listen to no topic");
        }
        let alert_prefix = format!("{alert_topic}/");
        for filter in program.filters() {
            if filter.to_string().starts_with(&alert_prefix) {
                bail!(
                    "the rules listen to {filter}, but messages under `alerts.topic` ({alert_topic}) are ignored"
                );
            }
        }
        let old_program = old.map_or(program, Rulebook::program);
        let subscriptions = DesiredSubscriptions::after_reload(old_program, program);
        Ok(PreparedRules { sources, decoder: Decoder::new(&rulebook), rulebook, subscriptions })
    }

    /// Does the same as [`Self::compile`] on a blocking thread, for rules that replace `old`.
    pub(crate) async fn compile_in_background(
        sources: Vec<Source>,
        alert_topic: String,
        old: Arc<Rulebook>,
    ) -> Result<PreparedRules> {
        let compile = move || PreparedRules::compile(sources, &alert_topic, Some(&old));
        tokio::task::spawn_blocking(compile).await?
    }
}
