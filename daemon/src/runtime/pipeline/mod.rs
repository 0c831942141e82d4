//! The pipeline: a write-ahead journal with group commit, in front of a deterministic state
//! machine.
//!
//! One thread takes commands from the inbox and turns them into records. For each group of records,
//! it commits the journal, lets the feed acknowledge the messages, runs the engine, and dispatches
//! the alerts. These steps are serial on purpose: the next group does not start until the last one
//! has been dispatched. So an alert leaves only after the records that cause it are durable, and
//! between two commits the state is exactly what recovery would rebuild.

mod dedup;
mod dispatch;
mod event_loop;
mod folder_journal;
mod forecasts;
mod inbox;
mod journal;
mod reporter;
mod shared_alarms;
mod state;

pub(super) use self::event_loop::{Pipeline, Startup};
pub(super) use self::folder_journal::{FolderJournal, RecoveredFolder};
pub(super) use self::forecasts::Forecasts;
pub(super) use self::inbox::{
    AckSender, Inbox, InboxReceiver, MessageBatch, OperatorCommand, PipelineCommand,
};
pub(super) use self::journal::{CommitError, Durability, Journal, NoJournal};
pub(super) use self::shared_alarms::SharedAlarms;
pub(super) use self::state::{DaemonState, EngineMode, decode_record};
