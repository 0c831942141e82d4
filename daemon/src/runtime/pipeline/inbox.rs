//! The one queue into the pipeline. Messages, time and reloads keep their order in it.

use std::collections::BTreeSet;
use std::sync::Arc;

use crossbeam_channel::{Receiver, Sender};
use knomes_alarms::{AlarmId, Deed, Refusal};
use knomes_decode::Origin;
use knomes_engine::Time;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc, oneshot};

use crate::runtime::pipeline::state::State;
use crate::runtime::rules::prepared::Rules;
use knomes_mqtt::Publish;

/// An item takes one place for each started 8 KiB, so the queue is bounded in bytes too.
const PLACES: usize = 1024;
const BYTES_PER_PLACE: usize = 8 << 10;

/// Takes the packet ids of messages that may now be acknowledged. The inbox bounds how many there can be.
pub(crate) type Acknowledger = mpsc::UnboundedSender<Vec<u16>>;

pub(crate) enum Item {
    Messages(Arrival),
    /// Nothing else arrived until then.
    Tick(Time),
    /// The feed has not been heard since then.
    Hold(Time),
    /// The feed is whole, and any backlog has been read.
    Release(Time),
    /// Raises a system alert with this summary unless it is firing, or resolves it.
    Trouble(&'static str, Option<String>),
    NewSession,
    Subscribed(BTreeSet<String>),
    Reload {
        rules: Box<Rules>,
        done: oneshot::Sender<Result<(), String>>,
    },
    Inspect(Box<Look>),
    Order(Order, oneshot::Sender<Result<(), Refusal>>),
    /// The pipeline ends once it has dealt with all before this.
    Stop,
}

/// It must change nothing that is stored.
pub(crate) type Look = dyn FnOnce(&mut State) -> anyhow::Result<()> + Send;

/// An operator's. It is carried out for all of the alarms, or for none.
#[derive(serde::Serialize, serde::Deserialize)]
pub(crate) struct Order {
    pub alarms: Vec<AlarmId>,
    pub deed: Deed,
    pub by: Option<String>,
    pub comment: Option<String>,
}

/// What one read from the broker brought.
pub(crate) struct Arrival {
    pub time: Time,
    pub messages: Vec<Publish>,
    /// What those that are retained count as.
    pub stored: Origin,
    /// Of those messages and of any that were left out, in the order that they came.
    pub packet_ids: Vec<u16>,
    pub acknowledger: Acknowledger,
}

/// Dropping the permit frees the item's places.
pub(crate) type Intake = Receiver<(Item, OwnedSemaphorePermit)>;

#[derive(Clone)]
pub(crate) struct Inbox {
    sender: Sender<(Item, OwnedSemaphorePermit)>,
    places: Arc<Semaphore>,
}

pub(crate) fn channel() -> (Inbox, Intake) {
    let (sender, intake) = crossbeam_channel::bounded(PLACES);
    (Inbox { sender, places: Arc::new(Semaphore::new(PLACES)) }, intake)
}

impl Inbox {
    /// Waits for room, which pushes back on the broker.
    pub(crate) async fn send(&self, item: Item) {
        let messages =
            if let Item::Messages(arrival) = &item { &arrival.messages[..] } else { &[] };
        let bytes = |message: &Publish| {
            size_of::<Publish>()
                + message.topic.len()
                + message.payload.as_ref().map_or(0, |payload| payload.len())
        };
        let places =
            messages.iter().map(bytes).sum::<usize>().div_ceil(BYTES_PER_PLACE).clamp(1, PLACES)
                as u32;
        if let Ok(permit) = self.places.clone().acquire_many_owned(places).await {
            // It cannot be full. If the pipeline is gone, the daemon is ending anyway.
            let _ = self.sender.try_send((item, permit));
        }
    }
}
