//! Keeps the broker's subscriptions in step with the rules, with no message lost or doubled.

use std::collections::{BTreeSet, VecDeque};

use anyhow::Result;
use knomes_rules::{InputKind, Program};

use knomes_mqtt::{Connection, RetainHandling};

/// What the rules want to hear.
#[derive(Clone, Default)]
pub(crate) struct Wishes {
    pub filters: BTreeSet<String>,
    /// To be subscribed to again, so that new states get their retained values.
    renewed: BTreeSet<String>,
}

impl Wishes {
    pub(crate) fn after_reload(old: &Program, new: &Program) -> Wishes {
        let filters = knomes_decode::subscriptions(new.filters());
        let states =
            new.inputs.iter().filter(|input| matches!(input.kind, InputKind::State { .. }));
        let fresh = states.filter(|state| !new.has_unchanged(old, &state.vertex));
        Wishes {
            renewed: knomes_decode::serving(&filters, fresh.map(|state| &state.filter)),
            filters,
        }
    }
}

pub(crate) struct Subscriptions {
    wishes: Wishes,
    /// What the broker has granted to our session.
    pub held: BTreeSet<String>,
    /// What it may or may not hold: an answer never came, or it may have crashed since.
    doubtful: BTreeSet<String>,
    /// The filter of each request that has had no answer.
    asked: VecDeque<String>,
}

impl Subscriptions {
    pub(crate) fn new(
        wishes: Wishes,
        held: BTreeSet<String>,
        doubtful: BTreeSet<String>,
    ) -> Subscriptions {
        Subscriptions { wishes, held, doubtful, asked: VecDeque::new() }
    }

    pub(crate) fn wish(&mut self, mut wishes: Wishes) {
        wishes.renewed.extend(&self.wishes.renewed & &wishes.filters);
        self.wishes = wishes;
    }

    pub(crate) fn connected(&mut self, has_session: bool) {
        self.doubtful.extend(self.asked.drain(..).chain(self.held.iter().cloned()));
        if !has_session {
            (self.held, self.doubtful) = Default::default();
        }
    }

    /// Asks for what may be missing, and only then gives up what is no longer wanted.
    pub(crate) fn request(&mut self, connection: &mut Connection) -> Result<()> {
        let Wishes { filters, renewed } = &self.wishes;
        self.doubtful.extend(self.asked.iter().cloned());
        let settled = &self.held - &self.doubtful;
        for filter in &(filters - &settled) | renewed {
            let retain_handling = if renewed.contains(&filter) {
                RetainHandling::OnEverySubscribe
            } else {
                RetainHandling::OnNewSubscribe
            };
            connection.subscribe(&filter, retain_handling)?;
            self.asked.push_back(filter);
        }
        for filter in &(&self.held | &self.doubtful) - filters {
            connection.unsubscribe(&filter)?;
            self.asked.push_back(filter);
        }
        Ok(())
    }

    /// Says whether the broker now holds the filter of the oldest request.
    pub(crate) fn answered(&mut self, is_held: bool) {
        let Some(filter) = self.asked.pop_front() else { return };
        self.wishes.renewed.remove(&filter);
        self.doubtful.remove(&filter);
        self.held.remove(&filter);
        self.held.extend(is_held.then_some(filter));
    }

    pub(crate) fn are_answered(&self) -> bool {
        self.asked.is_empty()
    }

    pub(crate) fn refused(&self) -> Vec<&str> {
        self.wishes.filters.difference(&self.held).map(String::as_str).collect()
    }
}
