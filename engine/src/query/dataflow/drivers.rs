//! What carries messages between the shards of a query: threads, or a seeded scheduler.

use std::collections::VecDeque;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use crossbeam_channel::{Receiver, Sender, unbounded};

use super::worker::Worker;
use super::{Coordinator, Message};
use crate::types::{EvalError, EvalErrorKind};

/// Room in a queue, and the end of the query, come with no message. A shard looks this often.
const SHORTEST_NAP: Duration = Duration::from_micros(50);
const LONGEST_NAP: Duration = Duration::from_millis(2);

pub(super) fn on_threads(
    workers: &mut [Worker<'_>],
    asker: &mut Coordinator<'_>,
) -> Result<(), EvalError> {
    // The channels need no bound of their own: the backlog of each step limits what is in them.
    let (to_shards, inboxes): (Vec<Sender<Message>>, Vec<Receiver<Message>>) =
        workers.iter().map(|_| unbounded()).unzip();
    let (to_asker, from_shards) = unbounded();
    std::thread::scope(|scope| {
        let _end = EndOnDrop(asker.shared);
        for (worker, inbox) in workers.iter_mut().zip(inboxes) {
            let (to_shards, to_asker) = (&to_shards, to_asker.clone());
            let thread = std::thread::Builder::new().name(format!("query-{}", worker.index));
            let work = move || serve(worker, &inbox, to_shards, &to_asker);
            thread
                .spawn_scoped(scope, work)
                .map_err(|error| EvalErrorKind::NoThread(error.to_string()))?;
        }
        drop(to_asker);
        for message in from_shards {
            if let Some(order) = asker.receive(message) {
                to_shards.iter().for_each(|shard| drop(shard.send(Message::Order(order))));
            } else if asker.shared.is_over.load(Relaxed) {
                // Wakes the shards, so that they see the end at once.
                to_shards.iter().for_each(|shard| drop(shard.send(Message::Stop)));
            }
        }
        Ok(())
    })
}

/// However one thread ends, the others must not wait for it.
struct EndOnDrop<'a>(&'a super::Shared<'a>);

impl Drop for EndOnDrop<'_> {
    fn drop(&mut self) {
        self.0.is_over.store(true, Relaxed);
    }
}

fn serve(
    worker: &mut Worker<'_>,
    inbox: &Receiver<Message>,
    to_shards: &[Sender<Message>],
    to_asker: &Sender<Message>,
) {
    let (_end, mut nap) = (EndOnDrop(worker.shared), SHORTEST_NAP);
    while !worker.shared.is_over.load(Relaxed) {
        inbox.try_iter().for_each(|message| worker.receive(message));
        let has_run = worker.sweep();
        for (to, message) in worker.outbox.drain(..) {
            // Whoever is gone has seen the end of the query.
            let _ = to.map_or(to_asker, |shard| &to_shards[shard]).send(message);
        }
        nap = if has_run { SHORTEST_NAP } else { (nap * 2).min(LONGEST_NAP) };
        if !has_run && let Ok(message) = inbox.recv_timeout(nap) {
            worker.receive(message);
        }
    }
}

/// Messages between any two parties keep their order. All else is left to the seed.
pub(super) fn in_random_order(workers: &mut [Worker<'_>], asker: &mut Coordinator<'_>, seed: u64) {
    let (mut rng, shards) = (fastrand::Rng::with_seed(seed), workers.len());
    // By sender and then by receiver, with the asker last.
    let mut wires: Vec<Vec<VecDeque<Message>>> =
        (0..=shards).map(|_| (0..=shards).map(|_| VecDeque::new()).collect()).collect();
    while !asker.shared.is_over.load(Relaxed) || wires.iter().any(|from| !from[shards].is_empty()) {
        let shard = rng.usize(..shards);
        if !asker.shared.is_over.load(Relaxed) {
            workers[shard].sweep();
        }
        workers[shard]
            .outbox
            .drain(..)
            .for_each(|(to, message)| wires[shard][to.unwrap_or(shards)].push_back(message));
        for (from, to) in [(shard, shards), (shards, shard), (rng.usize(..shards), shard)] {
            let count = if shards == 1 {
                wires[from][to].len()
            } else {
                rng.usize(..=wires[from][to].len())
            };
            for message in wires[from][to].drain(..count).collect::<Vec<_>>() {
                if to < shards {
                    workers[to].receive(message);
                } else if let Some(order) = asker.receive(message) {
                    wires[shards][..shards]
                        .iter_mut()
                        .for_each(|wire| wire.push_back(Message::Order(order)));
                }
            }
        }
    }
}
