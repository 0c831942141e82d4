//! Routes: the compiled declarations that listen to one topic filter, and the goals that they
//! choose for a message.

use knomes_engine::Batch;
use knomes_rules::{PredicateId, UnitId};

use crate::Origin;
use crate::condition::{CompiledCondition, MessageView};
use crate::fields::FieldTree;
use crate::key::KeySource;
use crate::listener::Listener;
use crate::statistics::MatchCounter;
use crate::text_cache::TextCache;

/// All the declarations that listen to one topic filter.
#[derive(Default)]
pub(crate) struct TopicRoute {
    /// The fields that any of the declarations reads.
    pub fields: FieldTree,
    pub groups: Vec<KeyedListeners>,
    pub triggers: Vec<CompiledTrigger>,
    /// The number of conditions in the declarations.
    pub conditions: usize,
    /// The number of messages that have matched the filter.
    pub messages: u64,
}

/// The listeners of one unit that have the same key and the same `where` condition.
pub(crate) struct KeyedListeners {
    pub unit: UnitId,
    pub key: KeySource,
    pub guard: Option<CompiledCondition>,
    pub listeners: Vec<Listener>,
}

/// A compiled `on … call` declaration.
pub(crate) struct CompiledTrigger {
    /// The position among the program's triggers, counted on from the last input.
    pub order: usize,
    pub guard: Option<CompiledCondition>,
    pub when: Option<CompiledCondition>,
    pub predicate: PredicateId,
    pub args: Vec<CompiledCondition>,
    pub counter: MatchCounter,
}

impl TopicRoute {
    pub(crate) fn add_listener(
        &mut self,
        unit: UnitId,
        key: KeySource,
        guard: Option<CompiledCondition>,
        listener: Listener,
    ) {
        let is_same = |group: &&mut KeyedListeners| {
            group.unit == unit && group.key == key && group.guard == guard
        };
        match self.groups.iter_mut().find(is_same) {
            Some(group) => group.listeners.push(listener),
            None => {
                self.groups.push(KeyedListeners { unit, key, guard, listeners: vec![listener] })
            }
        }
    }
}

impl KeyedListeners {
    /// Whether the message passes the `where` condition.
    #[inline]
    pub(crate) fn accepts(&self, view: MessageView<'_>) -> bool {
        optional_truth(&self.guard, view) == Some(true)
    }

    /// Gives the instance that was addressed last what the listeners make of the message.
    #[inline]
    pub(crate) fn deliver(&self, view: MessageView<'_>, texts: &mut TextCache, batch: &mut Batch) {
        for listener in &self.listeners {
            listener.deliver(view, texts, batch);
        }
    }

    /// The fast path for a message that reaches only this group. `key` is a scratch buffer.
    /// Returns false if the key is missing.
    #[inline]
    pub(crate) fn add_goals(
        &self,
        view: MessageView<'_>,
        key: &mut String,
        texts: &mut TextCache,
        batch: &mut Batch,
    ) -> bool {
        if !self.accepts(view) {
            return true;
        }
        key.clear();
        if !self.key.write(view, key) {
            return false;
        }
        batch.begin_address(self.unit, key);
        self.deliver(view, texts, batch);
        true
    }
}

impl CompiledTrigger {
    /// Adds the trigger's goal to the batch, if its condition is true and all arguments are known.
    pub(crate) fn add_goal(&self, view: MessageView<'_>, batch: &mut Batch) {
        if view.message.origin == Origin::Recalled
            || optional_truth(&self.guard, view) != Some(true)
        {
            return;
        }
        let truth = optional_truth(&self.when, view);
        self.counter.count(truth);
        if truth != Some(true) {
            return;
        }
        let args = self.args.iter().map(|arg| Some(arg.value(view)?.to_term()));
        if let Some(args) = args.collect() {
            batch.call(self.predicate, args);
        }
    }
}

/// Evaluates a `when` or a `where` condition. A declaration without one matches every message.
#[inline]
fn optional_truth(condition: &Option<CompiledCondition>, view: MessageView<'_>) -> Option<bool> {
    match condition {
        Some(condition) => condition.truth(view),
        None => Some(true),
    }
}
