//! The reload loop. A reload is atomic: the new rules are compiled first, and after any error the
//! old ones keep running.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use knomes_rules::Source;
use tokio::signal::unix::Signal;
use tokio::sync::{mpsc, oneshot};
use tokio::task::spawn_blocking;

use super::file_watcher::FileWatcher;
use crate::runtime::clock::system_time;
use crate::runtime::health::{Health, ReloadFailure};
use crate::runtime::pipeline::Inbox;
use crate::runtime::rules::load::InvalidRules;
use crate::runtime::rules::{PreparedRules, version_of_sources};
use crate::runtime::{metrics, systemd};

/// How often the rule files are polled.
const POLL_INTERVAL: Duration = Duration::from_millis(400);

/// A request for a reload. It gets the version of the rules that then run, or why they were
/// refused.
pub(crate) type ReloadReply = oneshot::Sender<Result<String, String>>;

/// Compiles changed rules, and hands them to the pipeline.
pub(crate) struct Reloader {
    pub alert_topic: String,
    pub health: Arc<Health>,
    pub inbox: Inbox,
    /// Whether `health` always has the latest rules, so that unchanged files need no reload. That
    /// is not so on a cluster's node, which may be behind the leader.
    pub knows_latest_rules: bool,
    pub requests: mpsc::Receiver<ReloadReply>,
}

enum ReloadEffect {
    Applied,
    Unchanged,
}

impl Reloader {
    /// Returns only if the daemon is stopping.
    pub(crate) async fn run(mut self, mut watcher: FileWatcher, mut hangup: Signal) {
        let mut is_requested = false;
        let mut reply: Option<ReloadReply> = None;
        loop {
            tokio::select! {
                _ = hangup.recv() => is_requested = true,
                Some(request) = self.requests.recv(), if reply.is_none() => {
                    is_requested = true;
                    reply = Some(request);
                }
                () = tokio::time::sleep(POLL_INTERVAL) => {}
            }
            let poll = spawn_blocking(move || {
                let read = watcher.read_if_due(is_requested);
                (watcher, read)
            });
            let Ok((returned_watcher, read)) = poll.await else { return };
            watcher = returned_watcher;
            let Some(read) = read else { continue };

            is_requested = false;
            systemd::notify_reloading();
            let outcome = match read {
                Ok(sources) => self.reload(sources).await,
                Err(error) => Err(error),
            };
            let response = match outcome {
                Ok(effect) => Ok(self.report_success(effect)),
                Err(error) => Err(self.report_failure(&error)),
            };
            systemd::notify_ready();
            if let Some(reply) = reply.take() {
                let _ = reply.send(response);
            }
        }
    }

    async fn reload(&self, sources: Vec<Source>) -> Result<ReloadEffect> {
        if self.knows_latest_rules && version_of_sources(&sources) == self.running_version() {
            return Ok(ReloadEffect::Unchanged);
        }
        let alert_topic = self.alert_topic.clone();
        let old = self.health.rulebook();
        let rules = PreparedRules::compile_in_background(sources, alert_topic, old).await?;
        self.inbox.reload(rules).await?.map_err(anyhow::Error::msg)?;
        Ok(ReloadEffect::Applied)
    }

    fn running_version(&self) -> String {
        self.health.rules.borrow().version.clone()
    }

    /// Returns the version of the running rules.
    fn report_success(&self, effect: ReloadEffect) -> String {
        self.health.reload_failure.send_replace(None);
        match effect {
            ReloadEffect::Applied => tracing::info!("reloaded the rules"),
            ReloadEffect::Unchanged => tracing::info!("reloaded the rules, which are unchanged"),
        }
        ::metrics::counter!(metrics::RELOADS, "result" => "success").increment(1);
        ::metrics::gauge!(metrics::LAST_RELOAD_SUCCESSFUL).set(1);
        self.running_version()
    }

    /// Returns the message for the user, which is the compiler's if the rules do not compile.
    fn report_failure(&self, error: &anyhow::Error) -> String {
        let message = match error.downcast_ref::<InvalidRules>() {
            Some(invalid) => invalid.messages.clone(),
            None => format!("{error:#}"),
        };
        let failure = ReloadFailure { time: system_time(), message: message.clone() };
        self.health.reload_failure.send_replace(Some(failure));
        tracing::error!("the reload failed, and the old rules keep running: {error:#}");
        ::metrics::counter!(metrics::RELOADS, "result" => "failure").increment(1);
        ::metrics::gauge!(metrics::LAST_RELOAD_SUCCESSFUL).set(0);
        message
    }
}
