//! The inbox: the one bounded queue into the pipeline, which gives backpressure to the broker.
//!
//! Messages, time, reloads and operators' commands keep their order in it.

use std::collections::BTreeSet;
use std::sync::Arc;

use crossbeam_channel::{Receiver, Sender};
use knomes_alarms::{ActionError, ActionKind, AlarmId};
use knomes_decode::Origin;
use knomes_engine::Time;
use knomes_mqtt::Publish;
use tokio::sync::oneshot::error::RecvError;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc, oneshot};

use super::state::DaemonState;
use crate::runtime::rules::PreparedRules;

/// A command needs one permit for each 8 KiB or part of it, so the queue is bounded in bytes too.
const MAX_PERMITS: usize = 1024;
const BYTES_PER_PERMIT: usize = 8 << 10;

/// Something for the pipeline to do.
pub(crate) enum PipelineCommand {
    Messages(MessageBatch),
    /// Nothing else arrived up to this time.
    Tick(Time),
    /// The broker has not been heard since this time.
    PauseTimers(Time),
    /// The feed works again, and its backlog has been read.
    ResumeTimers(Time),
    /// Raises a system alert, unless it is firing already.
    RaiseSystemAlert {
        name: &'static str,
        summary: String,
    },
    /// Resolves a system alert, if it is firing.
    ResolveSystemAlert {
        name: &'static str,
    },
    /// The broker has started a new session.
    NewSession,
    /// The broker has granted exactly these filters.
    Subscribed(BTreeSet<String>),
    /// Changes the rules. The reply says why, if they are refused.
    Reload {
        rules: Box<PreparedRules>,
        reply: oneshot::Sender<Result<(), String>>,
    },
    /// Runs a function on the state, between two commits.
    Inspect(Box<InspectFn>),
    /// The reply is sent once the command is in the journal.
    Operator {
        command: OperatorCommand,
        reply: oneshot::Sender<Result<(), ActionError>>,
    },
    /// Ends the pipeline, once it has handled all commands before this one.
    Stop,
}

/// Reads the state. It must change nothing that is stored, because it is not journalled.
pub(crate) type InspectFn = dyn FnOnce(&mut DaemonState) -> anyhow::Result<()> + Send;

/// An operator's request to act on some alarms. It is carried out for all of them, or for none.
///
/// A cluster's nodes send it to each other with postcard, so the order of the fields is fixed.
#[derive(serde::Serialize, serde::Deserialize)]
pub(crate) struct OperatorCommand {
    pub alarms: Vec<AlarmId>,
    pub kind: ActionKind,
    pub by: Option<String>,
    pub comment: Option<String>,
}

/// The messages of one read from the broker.
pub(crate) struct MessageBatch {
    /// When they arrived.
    pub time: Time,
    pub messages: Vec<Publish>,
    /// The origin of those that have the retain flag.
    pub retained_origin: Origin,
    /// The ids to acknowledge, in order of arrival. They include those of ignored messages.
    pub packet_ids: Vec<u16>,
    pub ack_sender: AckSender,
}

/// Gives the feed the packet ids that may now get their PUBACK. The inbox bounds their number.
pub(crate) type AckSender = mpsc::UnboundedSender<Vec<u16>>;

/// The pipeline's end of the inbox. Dropping a command's permit makes room for more.
pub(crate) type InboxReceiver = Receiver<(PipelineCommand, OwnedSemaphorePermit)>;

/// The sending end of the inbox.
#[derive(Clone)]
pub(crate) struct Inbox {
    sender: Sender<(PipelineCommand, OwnedSemaphorePermit)>,
    permits: Arc<Semaphore>,
}

impl Inbox {
    /// Creates an empty inbox, and returns both its ends.
    pub(crate) fn channel() -> (Inbox, InboxReceiver) {
        let (sender, receiver) = crossbeam_channel::bounded(MAX_PERMITS);
        let inbox = Inbox { sender, permits: Arc::new(Semaphore::new(MAX_PERMITS)) };
        (inbox, receiver)
    }

    /// Waits until there is room, and queues the command.
    pub(crate) async fn send(&self, command: PipelineCommand) {
        let needed = permits_for(&command);
        if let Ok(permit) = self.permits.clone().acquire_many_owned(needed).await {
            // With a permit, the channel has room. If the pipeline is gone, the daemon is stopping.
            let _ = self.sender.try_send((command, permit));
        }
    }

    /// Sends new rules and waits for the pipeline's reply. The outer error means that none came.
    pub(crate) async fn reload(
        &self,
        rules: PreparedRules,
    ) -> Result<Result<(), String>, RecvError> {
        let (reply, replied) = oneshot::channel();
        self.send(PipelineCommand::Reload { rules: Box::new(rules), reply }).await;
        replied.await
    }

    /// Sends an operator's command and waits for the reply. The outer error means that none came.
    pub(crate) async fn operate(
        &self,
        command: OperatorCommand,
    ) -> Result<Result<(), ActionError>, RecvError> {
        let (reply, replied) = oneshot::channel();
        self.send(PipelineCommand::Operator { command, reply }).await;
        replied.await
    }
}

fn permits_for(command: &PipelineCommand) -> u32 {
    let PipelineCommand::Messages(batch) = command else { return 1 };
    let bytes: usize = batch.messages.iter().map(bytes_in_memory).sum();
    bytes.div_ceil(BYTES_PER_PERMIT).clamp(1, MAX_PERMITS) as u32
}

fn bytes_in_memory(message: &Publish) -> usize {
    let payload_bytes = message.payload.as_ref().map_or(0, |payload| payload.len());
    size_of::<Publish>() + message.topic.len() + payload_bytes
}
