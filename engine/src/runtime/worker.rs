//! A thread that owns a shard, and the two bounded queues that lead to it.

use std::sync::Arc;
use std::thread::JoinHandle;

use crossbeam_channel::{Receiver, Sender, bounded};

use crate::compile::{Batch, Rulebook};
use crate::shard::{Shard, ShardReport, ShardSet};
use crate::types::EngineError;

/// How many batches a shard may be given before its first report is collected.
pub(crate) const MAX_IN_FLIGHT: usize = 4;

enum Command {
    Own(Box<Shard>),
    Run(Arc<Rulebook>, Arc<Batch>),
    Lend,
}

enum Reply {
    Ran(ShardReport),
    Lent(Box<Shard>),
}

pub(crate) struct Worker {
    commands: Sender<Command>,
    replies: Receiver<Reply>,
    thread: JoinHandle<()>,
}

impl Worker {
    pub(crate) fn spawn(index: usize) -> Result<Worker, EngineError> {
        // Each queue has room for all that can be outstanding, so no send waits and none deadlocks.
        let (commands, inbox) = bounded(MAX_IN_FLIGHT + 2);
        let (outbox, replies) = bounded(MAX_IN_FLIGHT + 1);
        let thread = std::thread::Builder::new()
            .name(format!("shard-{index}"))
            .spawn(move || serve(&inbox, &outbox));
        Ok(Worker { commands, replies, thread: thread.map_err(EngineError::Spawn)? })
    }

    pub(crate) fn give(&self, shard: Shard) -> Result<(), EngineError> {
        self.send(Command::Own(Box::new(shard)))
    }

    pub(crate) fn run(
        &self,
        rulebook: Arc<Rulebook>,
        batch: Arc<Batch>,
    ) -> Result<(), EngineError> {
        self.send(Command::Run(rulebook, batch))
    }

    pub(crate) fn report(&self) -> Result<ShardReport, EngineError> {
        let Ok(Reply::Ran(report)) = self.replies.recv() else {
            return Err(EngineError::ShardStopped);
        };
        Ok(report)
    }

    /// Every report must have been collected.
    pub(crate) fn borrow(&self) -> Result<Shard, EngineError> {
        self.send(Command::Lend)?;
        let Ok(Reply::Lent(shard)) = self.replies.recv() else {
            return Err(EngineError::ShardStopped);
        };
        Ok(*shard)
    }

    pub(crate) fn stop(self) {
        drop((self.commands, self.replies));
        // A thread that panicked has said so already.
        let _ = self.thread.join();
    }

    fn send(&self, command: Command) -> Result<(), EngineError> {
        self.commands.send(command).map_err(|_| EngineError::ShardStopped)
    }
}

fn serve(inbox: &Receiver<Command>, outbox: &Sender<Reply>) {
    while let Ok(Command::Own(mut shard)) = inbox.recv() {
        while let Ok(Command::Run(rulebook, batch)) = inbox.recv() {
            let report = ShardSet { shards: std::slice::from_mut(&mut shard), shared_timers: None }
                .run(&rulebook, &batch);
            if outbox.send(Reply::Ran(report)).is_err() {
                return;
            }
        }
        if outbox.send(Reply::Lent(shard)).is_err() {
            return;
        }
    }
}
