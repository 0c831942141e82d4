//! Drivers carry the messages of a query: over channels between threads, or in a deterministic
//! simulation with a seeded scheduler.

use std::collections::VecDeque;
use std::time::Duration;

use crossbeam_channel::{Receiver, Sender, unbounded};

use super::context::QueryContext;
use super::coordinator::Coordinator;
use super::message::{DataflowMessage, Party};
use super::worker::QueryWorker;
use crate::types::{EvalError, EvalErrorKind};

// No message tells a shard that a step has room again, or that another thread has ended the query.
// So an idle shard polls, with an exponential backoff between these intervals.
const MIN_POLL_INTERVAL: Duration = Duration::from_micros(50);
const MAX_POLL_INTERVAL: Duration = Duration::from_millis(2);

/// Runs each worker on a thread of its own, and the coordinator on this one.
pub(super) fn run_on_threads(
    workers: &mut [QueryWorker<'_>],
    coordinator: &mut Coordinator<'_>,
) -> Result<(), EvalError> {
    // The channels need no bound of their own: the backlog of each step limits what is in them.
    let (to_shards, inboxes): (Vec<Sender<DataflowMessage>>, Vec<Receiver<DataflowMessage>>) =
        workers.iter().map(|_| unbounded()).unzip();
    let (to_coordinator, from_shards) = unbounded();
    std::thread::scope(|scope| {
        let _end = EndOnDrop(coordinator.context);
        for (worker, inbox) in workers.iter_mut().zip(inboxes) {
            let to_shards = &to_shards;
            let to_coordinator = to_coordinator.clone();
            std::thread::Builder::new()
                .name(format!("query-{}", worker.shard))
                .spawn_scoped(scope, move || run_worker(worker, &inbox, to_shards, &to_coordinator))
                .map_err(|error| EvalErrorKind::NoThread(error.to_string()))?;
        }
        drop(to_coordinator);
        for message in from_shards {
            if let Some(phase) = coordinator.receive(message) {
                for shard in &to_shards {
                    send(shard, DataflowMessage::Barrier(phase));
                }
            } else if coordinator.context.is_over() {
                for shard in &to_shards {
                    send(shard, DataflowMessage::Stop);
                }
            }
        }
        Ok(())
    })
}

fn send(channel: &Sender<DataflowMessage>, message: DataflowMessage) {
    // If the receiver is gone, the query is over and the message is not needed.
    let _ = channel.send(message);
}

/// Ends the query when one thread stops for any reason, so that the others do not wait for it.
struct EndOnDrop<'a>(&'a QueryContext<'a>);

impl Drop for EndOnDrop<'_> {
    fn drop(&mut self) {
        self.0.end();
    }
}

fn run_worker(
    worker: &mut QueryWorker<'_>,
    inbox: &Receiver<DataflowMessage>,
    to_shards: &[Sender<DataflowMessage>],
    to_coordinator: &Sender<DataflowMessage>,
) {
    let _end = EndOnDrop(worker.context);
    let mut poll_interval = MIN_POLL_INTERVAL;
    while !worker.context.is_over() {
        for message in inbox.try_iter() {
            worker.receive(message);
        }
        let has_run = worker.run_round();
        for (to, message) in worker.outbox.drain(..) {
            match to {
                Party::Shard(shard) => send(&to_shards[shard], message),
                Party::Coordinator => send(to_coordinator, message),
            }
        }
        if has_run {
            poll_interval = MIN_POLL_INTERVAL;
            continue;
        }
        poll_interval = (poll_interval * 2).min(MAX_POLL_INTERVAL);
        if let Ok(message) = inbox.recv_timeout(poll_interval) {
            worker.receive(message);
        }
    }
}

/// Runs all parties on this thread. The messages from one party to another keep their order, and
/// the seed decides everything else.
pub(super) fn run_in_random_order(
    workers: &mut [QueryWorker<'_>],
    coordinator: &mut Coordinator<'_>,
    seed: u64,
) {
    let context = coordinator.context;
    let mut rng = fastrand::Rng::with_seed(seed);
    let shards = workers.len();
    let coordinator_index = Party::Coordinator.index(shards);
    // The messages in transit, by sender and then by receiver.
    let mut links: Vec<Vec<VecDeque<DataflowMessage>>> =
        (0..=shards).map(|_| (0..=shards).map(|_| VecDeque::new()).collect()).collect();
    while !context.is_over() || links.iter().any(|from| !from[coordinator_index].is_empty()) {
        let shard = rng.usize(..shards);
        if !context.is_over() {
            workers[shard].run_round();
        }
        for (to, message) in workers[shard].outbox.drain(..) {
            links[shard][to.index(shards)].push_back(message);
        }
        let peer = rng.usize(..shards);
        for (from, to) in [(shard, coordinator_index), (coordinator_index, shard), (peer, shard)] {
            let link = &mut links[from][to];
            let count = if shards == 1 { link.len() } else { rng.usize(..=link.len()) };
            let delivered: Vec<_> = link.drain(..count).collect();
            for message in delivered {
                if to != coordinator_index {
                    workers[to].receive(message);
                } else if let Some(phase) = coordinator.receive(message) {
                    for link in &mut links[coordinator_index][..shards] {
                        link.push_back(DataflowMessage::Barrier(phase));
                    }
                }
            }
        }
    }
}
