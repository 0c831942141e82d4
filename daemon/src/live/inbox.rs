//! The one queue into the pipeline. Messages and reloads keep their order in it.

use std::sync::Arc;

use crossbeam_channel::{Receiver, Sender};
use knomes_decode::Decoder;
use knomes_engine::{Rulebook, Time};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, oneshot};

use super::queries::Question;
use crate::mqtt::Publish;

/// An item takes one place for each started 8 KiB, so the queue is bounded in bytes too.
const PLACES: usize = 4096;
const BYTES_PER_PLACE: usize = 8 << 10;

pub(super) enum Item {
    Message(Time, Publish),
    /// The subscriptions stand, so from now on silence means something.
    Subscribed,
    Ask {
        goal: String,
        reply: oneshot::Sender<Result<Question, String>>,
    },
    /// The pipeline ends once it has dealt with all before this.
    Stop,
    Reload {
        rulebook: Arc<Rulebook>,
        decoder: Box<Decoder>,
        done: oneshot::Sender<()>,
    },
}

/// Dropping the permit frees the item's places.
pub(super) type Intake = Receiver<(Item, OwnedSemaphorePermit)>;

#[derive(Clone)]
pub(super) struct Inbox {
    sender: Sender<(Item, OwnedSemaphorePermit)>,
    places: Arc<Semaphore>,
}

pub(super) fn channel() -> (Inbox, Intake) {
    let (sender, intake) = crossbeam_channel::bounded(PLACES);
    (Inbox { sender, places: Arc::new(Semaphore::new(PLACES)) }, intake)
}

impl Inbox {
    /// Waits for room, which pushes back on the broker.
    pub(super) async fn send(&self, item: Item) {
        let bytes = if let Item::Message(_, message) = &item {
            message.topic.len() + message.payload.len()
        } else {
            0
        };
        let places = bytes.div_ceil(BYTES_PER_PLACE).clamp(1, PLACES) as u32;
        if let Ok(permit) = self.places.clone().acquire_many_owned(places).await {
            // It cannot be full. If the pipeline is gone, the daemon is ending anyway.
            let _ = self.sender.try_send((item, permit));
        }
    }
}
