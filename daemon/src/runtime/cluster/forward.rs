//! Request forwarding: only the leader writes to the log, so followers send it their reloads and
//! their operators' commands.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use async_nats::{Message, Request, RequestErrorKind};
use bytes::Bytes;
use futures_util::StreamExt;
use knomes_alarms::ActionError;
use serde::{Deserialize, Serialize};
use tokio::sync::watch;

use super::nats::Nats;
use crate::runtime::control::ControlBus;
use crate::runtime::health::Health;
use crate::runtime::pipeline::{Inbox, OperatorCommand, PipelineCommand};
use crate::runtime::rules::{PreparedRules, StoredRules, to_sources, to_stored};

const SUBJECT: &str = "errands";
const ATTEMPT_TIMEOUT: Duration = Duration::from_secs(5);
/// A request is sent again for this long, which is enough for a new leader to take over.
const FAILOVER_TIMEOUT: Duration = Duration::from_secs(30);
/// A follower waits this long for its own replica to show a request's effect.
const REPLICATION_TIMEOUT: Duration = Duration::from_secs(5);

/// This and the two types below are sent with postcard, so their order of fields and variants is
/// fixed.
#[derive(Serialize, Deserialize)]
enum ForwardedRequest {
    Operator(OperatorCommand),
    Reload(StoredRules),
}

#[derive(Serialize, Deserialize)]
enum ForwardedResult {
    Operator(Result<(), ActionError>),
    Reload(Result<(), String>),
}

#[derive(Serialize, Deserialize)]
struct LeaderReply {
    result: ForwardedResult,
    /// A replica that has had this commit shows the request's effect.
    commit: u64,
}

/// Both ends of forwarding.
#[derive(Clone)]
pub(super) struct Forwarder {
    pub nats: Nats,
    pub health: Arc<Health>,
    pub control: Arc<ControlBus>,
    pub inbox: Inbox,
    pub alert_topic: String,
    /// The number of the last commit that this node's replica has had.
    pub applied_commit: watch::Receiver<u64>,
}

impl Forwarder {
    /// Every node listens for requests, and the one that has the lease answers.
    pub(super) async fn serve_followers(self) -> Result<()> {
        let mut messages = self.nats.client.subscribe(self.nats.subject(SUBJECT)).await?;
        while let Some(message) = messages.next().await {
            if self.control.lease.is_valid()
                && let Some(reply_subject) = message.reply
                && let Ok(request) = postcard::from_bytes(&message.payload)
                && let Ok(result) = self.execute(request).await
            {
                let reply = LeaderReply { result, commit: *self.applied_commit.borrow() };
                let payload = postcard::to_stdvec(&reply)?;
                let _ = self.nats.client.publish(reply_subject, payload.into()).await;
            }
        }
        Ok(())
    }

    async fn execute(&self, request: ForwardedRequest) -> Result<ForwardedResult> {
        match request {
            ForwardedRequest::Operator(command) => {
                Ok(ForwardedResult::Operator(self.inbox.operate(command).await?))
            }
            ForwardedRequest::Reload(stored) => {
                let rules = PreparedRules::compile_in_background(
                    to_sources(&stored),
                    self.alert_topic.clone(),
                    self.health.rulebook(),
                );
                Ok(ForwardedResult::Reload(self.inbox.reload(rules.await?).await?))
            }
        }
    }

    /// Has the leader carry out a command from a follower's inbox, and replies to its sender.
    pub(super) async fn forward_to_leader(mut self, command: PipelineCommand) {
        match command {
            PipelineCommand::Operator { command, reply } => {
                let outcome = self.call_leader(&ForwardedRequest::Operator(command)).await;
                if let Ok(ForwardedResult::Operator(result)) = outcome {
                    let _ = reply.send(result);
                }
            }
            PipelineCommand::Reload { rules, reply } => {
                let request = ForwardedRequest::Reload(to_stored(&rules.sources));
                let result = match self.call_leader(&request).await {
                    Ok(ForwardedResult::Reload(result)) => result,
                    Ok(ForwardedResult::Operator(_)) => return,
                    Err(error) => Err(format!("{error:#}")),
                };
                let _ = reply.send(result);
            }
            // These are left over from this node's time as the leader. The broker sends the
            // messages again, to the new leader.
            PipelineCommand::Messages(_)
            | PipelineCommand::Tick(_)
            | PipelineCommand::PauseTimers(_)
            | PipelineCommand::ResumeTimers(_)
            | PipelineCommand::RaiseSystemAlert { .. }
            | PipelineCommand::ResolveSystemAlert { .. }
            | PipelineCommand::NewSession
            | PipelineCommand::Subscribed(_) => {}
            // A follower handles these itself.
            PipelineCommand::Inspect(_) | PipelineCommand::Stop => {}
        }
    }

    /// Returns once this node's own replica shows the effect, so that a user reads their own
    /// writes.
    async fn call_leader(&mut self, request: &ForwardedRequest) -> Result<ForwardedResult> {
        let message = self.send_with_retries(postcard::to_stdvec(request)?.into()).await?;
        let LeaderReply { result, commit } = postcard::from_bytes(&message.payload)?;
        let replicated = self.applied_commit.wait_for(|applied| *applied >= commit);
        let _ = tokio::time::timeout(REPLICATION_TIMEOUT, replicated).await;
        Ok(result)
    }

    /// Retries are safe, because a request that is carried out twice does no harm.
    async fn send_with_retries(&self, payload: Bytes) -> Result<Message> {
        let start = Instant::now();
        loop {
            let request = Request::new().payload(payload.clone()).timeout(Some(ATTEMPT_TIMEOUT));
            let reply = self.nats.client.send_request(self.nats.subject(SUBJECT), request).await;
            let has_timed_out =
                reply.as_ref().is_err_and(|error| error.kind() == RequestErrorKind::TimedOut);
            if !has_timed_out || start.elapsed() >= FAILOVER_TIMEOUT {
                return reply
                    .context("the bridge has not confirmed it, though it may yet take effect");
            }
        }
    }
}
