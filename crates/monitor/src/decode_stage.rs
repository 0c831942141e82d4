//! The first stage of a monitor: decodes what the feed gives into a batch of goals.

use knomes_decode::{Decoder, Message, Outcome};
use knomes_engine::{Batch, Rulebook, Time};

/// Something that a broker connection, a journal or a recording gives to a monitor.
#[derive(Clone, Copy)]
pub enum FeedEvent<'a> {
    /// A message has arrived.
    Message(Message<'a>),
    /// Nothing else has arrived up to this time.
    Tick(Time),
    /// The feed is lost, so timers stand still from this time.
    PauseTimers(Time),
    /// The feed is back and its backlog has been read, so timers run again.
    ResumeTimers(Time),
}

/// Gets the topic and the outcome of each message that was unmatched or had a problem.
pub type OutcomeFn<'a> = &'a mut dyn FnMut(&str, Outcome);

/// A decoder and the batch that it is filling.
///
/// It also works apart from an engine: on its own thread in `replay`, and in front of the
/// partitions of a cluster.
pub struct DecodeStage {
    /// The decoder of the current rules.
    pub decoder: Decoder,
    /// The goals that no engine has been given yet.
    pub batch: Batch,
}

impl DecodeStage {
    /// Creates a stage for these rules, with an empty batch.
    pub fn new(rulebook: &Rulebook) -> DecodeStage {
        DecodeStage { decoder: Decoder::new(rulebook), batch: Batch::default() }
    }

    /// Decodes an event and adds its goals to the batch.
    #[inline]
    pub fn push(&mut self, event: &FeedEvent<'_>, report: OutcomeFn<'_>) {
        let DecodeStage { decoder, batch } = self;
        match event {
            FeedEvent::Message(message) => decoder.read(message, batch, report),
            FeedEvent::Tick(time) => decoder.tick(*time, batch, report),
            FeedEvent::PauseTimers(time) => decoder.pause(*time, batch, report),
            FeedEvent::ResumeTimers(time) => decoder.resume(*time, batch, report),
        }
    }

    /// Ends the input: the messages in the reorder buffer go into the batch.
    pub fn finish(&mut self, report: OutcomeFn<'_>) {
        self.decoder.finish(&mut self.batch, report);
    }

    /// Returns the batch, and starts an empty one.
    pub fn take_batch(&mut self) -> Batch {
        std::mem::take(&mut self.batch)
    }

    /// Changes to the decoder of new rules, which inherits the state of the old one.
    pub fn replace_decoder(&mut self, decoder: Decoder) {
        let old = std::mem::replace(&mut self.decoder, decoder);
        self.decoder.inherit(old);
    }
}
