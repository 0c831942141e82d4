//! A worker thread that runs one shard, and the two bounded channels that give it backpressure.

use std::sync::Arc;
use std::thread::JoinHandle;

use crossbeam_channel::{Receiver, Sender, bounded};

use crate::compile::{Batch, Rulebook};
use crate::shard::{Shard, ShardReport, ShardSet};
use crate::types::EngineError;

/// How many batches a worker may be given before its first report is collected.
pub(super) const MAX_IN_FLIGHT: usize = 4;

// Each channel has room for all that can be outstanding, so no send blocks and none can deadlock.
/// The batches, with a `TakeShard` before them and a `ReturnShard` after them.
const REQUEST_CAPACITY: usize = MAX_IN_FLIGHT + 2;
/// The reports, and the returned shard.
const RESPONSE_CAPACITY: usize = MAX_IN_FLIGHT + 1;

enum WorkerRequest {
    TakeShard(Box<Shard>),
    Run(Arc<Rulebook>, Arc<Batch>),
    ReturnShard,
}

enum WorkerResponse {
    Report(ShardReport),
    Shard(Box<Shard>),
}

/// The engine's handle to a worker thread. The shard moves between the two, so it needs no lock.
pub(super) struct ShardThread {
    requests: Sender<WorkerRequest>,
    responses: Receiver<WorkerResponse>,
    thread: JoinHandle<()>,
}

impl ShardThread {
    /// Starts the thread, which has no shard yet.
    pub(super) fn spawn(index: usize) -> Result<ShardThread, EngineError> {
        let (requests, request_receiver) = bounded(REQUEST_CAPACITY);
        let (response_sender, responses) = bounded(RESPONSE_CAPACITY);
        let thread = std::thread::Builder::new()
            .name(format!("shard-{index}"))
            .spawn(move || serve(&request_receiver, &response_sender))
            .map_err(EngineError::Spawn)?;
        Ok(ShardThread { requests, responses, thread })
    }

    /// Moves a shard to the thread, which must not have one.
    pub(super) fn give_shard(&self, shard: Shard) -> Result<(), EngineError> {
        self.send(WorkerRequest::TakeShard(Box::new(shard)))
    }

    /// Queues a batch for the thread's shard, and does not wait for it.
    pub(super) fn submit(
        &self,
        rulebook: Arc<Rulebook>,
        batch: Arc<Batch>,
    ) -> Result<(), EngineError> {
        self.send(WorkerRequest::Run(rulebook, batch))
    }

    /// Waits for the report of the oldest batch.
    pub(super) fn receive_report(&self) -> Result<ShardReport, EngineError> {
        match self.responses.recv() {
            Ok(WorkerResponse::Report(report)) => Ok(report),
            Ok(WorkerResponse::Shard(_)) | Err(_) => Err(EngineError::ShardStopped),
        }
    }

    /// Moves the shard back to the calling thread. Every report must have been received.
    pub(super) fn take_shard(&self) -> Result<Shard, EngineError> {
        self.send(WorkerRequest::ReturnShard)?;
        match self.responses.recv() {
            Ok(WorkerResponse::Shard(shard)) => Ok(*shard),
            Ok(WorkerResponse::Report(_)) | Err(_) => Err(EngineError::ShardStopped),
        }
    }

    /// Closes the channels, which ends the thread, and waits for it.
    pub(super) fn stop(self) {
        drop(self.requests);
        drop(self.responses);
        // If the thread panicked, it has printed its message already.
        let _ = self.thread.join();
    }

    fn send(&self, request: WorkerRequest) -> Result<(), EngineError> {
        self.requests.send(request).map_err(|_| EngineError::ShardStopped)
    }
}

/// The thread's main loop: take a shard, run batches until the shard is wanted back, and repeat.
fn serve(requests: &Receiver<WorkerRequest>, responses: &Sender<WorkerResponse>) {
    while let Ok(WorkerRequest::TakeShard(mut shard)) = requests.recv() {
        while let Ok(WorkerRequest::Run(rulebook, batch)) = requests.recv() {
            let mut shard_set =
                ShardSet { shards: std::slice::from_mut(&mut shard), shared_timers: None };
            let report = shard_set.run(&rulebook, &batch);
            if responses.send(WorkerResponse::Report(report)).is_err() {
                return;
            }
        }
        if responses.send(WorkerResponse::Shard(shard)).is_err() {
            return;
        }
    }
}
