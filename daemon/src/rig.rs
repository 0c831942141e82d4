//! The real decoder and engine on a virtual clock, fed one entry at a time.

use std::sync::Arc;

use anyhow::Result;
use knomes_decode::{Outcome, Reader};
use knomes_engine::{Batch, Engine, Options, Output, Question, Rulebook};

use crate::recording::Entry;
use crate::usage::{self, Usage};

const BATCH_INPUTS: usize = 1024;

pub(crate) struct Rig<'a> {
    rulebook: &'a Rulebook,
    reader: Reader,
    engine: Engine,
    batch: Batch,
    /// What has come so far. Whoever feeds much takes from it as they go.
    pub output: Output,
}

impl<'a> Rig<'a> {
    pub(crate) fn new(rulebook: &'a Arc<Rulebook>, options: Options) -> Result<Rig<'a>> {
        Ok(Rig {
            rulebook,
            reader: Reader::new(rulebook),
            engine: Engine::new(rulebook.clone(), options)?,
            batch: Batch::default(),
            output: Output::default(),
        })
    }

    /// `report` gets the topic of each message that was not simply used.
    pub(crate) fn feed(
        &mut self,
        entry: &Entry<'_>,
        report: &mut dyn FnMut(&str, Outcome),
    ) -> Result<()> {
        match entry {
            Entry::Tick(time) => self.reader.tick(*time, &mut self.batch, report),
            Entry::Message(message) => self.reader.read(message, &mut self.batch, report),
        }
        if self.batch.len() >= BATCH_INPUTS {
            self.engine.submit(std::mem::take(&mut self.batch), &mut self.output)?;
        }
        Ok(())
    }

    /// Brings out the last alerts, and says how often each declaration took effect.
    pub(crate) fn finish(&mut self) -> Result<Vec<Usage<'a>>> {
        self.reader.finish(&mut self.batch, &mut |_, _| {});
        self.engine.submit(std::mem::take(&mut self.batch), &mut self.output)?;
        self.engine.drain(&mut self.output)?;
        let tallies = self.engine.survey(&Question::Tallies, &mut self.output)?.tallies;
        Ok(usage::of(self.rulebook.program(), self.reader.statistics(), &tallies))
    }
}
