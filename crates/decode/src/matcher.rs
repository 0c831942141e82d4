//! The matcher: finds the declarations that listen to a message's topic, scans the payload for
//! their fields, and adds their goals to a batch.

use std::ops::Range;

use knomes_engine::{Batch, GoalId, InputGoals, Rulebook};
use knomes_rules::{Condition, Field, Filter, GLOBAL, Input, InputKind, Trigger, UnitId};

use crate::condition::{CompiledCondition, MessageView};
use crate::fields::{FieldSlot, FieldValues};
use crate::route::{
    CompiledTrigger, KeySource, KeyedListeners, Listener, ListenerKind, TopicRoute,
};
use crate::statistics::{MatchCounter, Statistics};
use crate::topics::TopicTree;
use crate::{Message, Outcome, payload};

/// Turns messages whose payloads are JSON or plain text into goals.
#[derive(Default)]
pub(crate) struct Matcher {
    /// Maps a topic to indices in `routes`.
    topics: TopicTree<usize>,
    routes: Vec<TopicRoute>,
    /// For each field slot, the number of messages that had the field.
    present: Vec<u64>,
    pub counts: ScanCounts,
    buffers: MatchBuffers,
}

/// The work that the matcher has done, for timing profiles.
#[derive(Default)]
pub(crate) struct ScanCounts {
    pub scanned_bytes: usize,
    pub conditions: usize,
}

/// Buffers that are reused, so that matching a message does not allocate.
#[derive(Default)]
struct MatchBuffers {
    routes: Vec<usize>,
    values: FieldValues<'static>,
    keys: String,
    goals: Vec<GoalId>,
    recipients: Vec<Recipient>,
}

/// An instance, with some of the goals that the current message has for it.
struct Recipient {
    unit: UnitId,
    /// A range of [`MatchBuffers::keys`].
    key: Range<usize>,
    /// A range of [`MatchBuffers::goals`].
    goals: Range<usize>,
}

impl Matcher {
    pub(crate) fn new(rulebook: &Rulebook) -> Matcher {
        let mut matcher = Matcher::default();
        let program = rulebook.program();
        for (order, (input, goals)) in program.inputs.iter().zip(rulebook.input_goals()).enumerate()
        {
            matcher.add_input(order, input, goals);
        }
        for (index, trigger) in program.triggers.iter().enumerate() {
            matcher.add_trigger(program.inputs.len() + index, trigger);
        }
        matcher
    }

    fn add_input(&mut self, order: usize, input: &Input, goals: &InputGoals) {
        let route = self.route_for(&input.filter);
        let mut counter = MatchCounter::default();
        let mut compile = |condition: &Condition| self.compile(route, condition, &mut counter);
        // The engine always gives an input the goals of its own kind.
        let kind = match &input.kind {
            InputKind::Event { when } => {
                let Some(occur) = goals.event() else { return };
                ListenerKind::Event { when: when.as_ref().map(compile), occur }
            }
            InputKind::State { when, until } => {
                let Some(goals) = goals.state() else { return };
                ListenerKind::State {
                    when: compile(when),
                    until: until.as_ref().map(compile),
                    goals,
                }
            }
        };
        let key = match &input.key {
            Some(field) => KeySource::Field(self.slot_for(route, field, &mut counter)),
            None if input.unit == GLOBAL => KeySource::Levels(Vec::new()),
            None => {
                let positions = input.filter.named_levels().map(|(position, _)| position);
                KeySource::Levels(positions.collect())
            }
        };
        self.routes[route].add_listener(input.unit, key, Listener { order, kind, counter });
    }

    fn add_trigger(&mut self, order: usize, trigger: &Trigger) {
        let route = self.route_for(&trigger.filter);
        let mut counter = MatchCounter::default();
        let mut compile = |condition: &Condition| self.compile(route, condition, &mut counter);
        let when = trigger.when.as_ref().map(&mut compile);
        let args = trigger.args.iter().map(compile).collect();
        let compiled = CompiledTrigger { order, when, predicate: trigger.predicate, args, counter };
        self.routes[route].triggers.push(compiled);
    }

    /// Returns the index of the filter's route, which is added if it is new.
    fn route_for(&mut self, filter: &Filter) -> usize {
        *self.topics.entry(filter).get_or_insert_with(|| {
            self.routes.push(TopicRoute::default());
            self.routes.len() - 1
        })
    }

    /// Returns the slot of a field in a route, which is added if it is new.
    fn slot_for(&mut self, route: usize, field: &Field, counter: &mut MatchCounter) -> FieldSlot {
        let mut slot_count = self.present.len();
        let slot = self.routes[route].fields.add(field, &mut slot_count);
        self.present.resize(slot_count, 0);
        counter.add_field(slot, field);
        slot
    }

    fn compile(
        &mut self,
        route: usize,
        condition: &Condition,
        counter: &mut MatchCounter,
    ) -> CompiledCondition {
        self.routes[route].conditions += 1;
        CompiledCondition::new(condition, &mut |field| self.slot_for(route, field, counter))
    }

    /// Returns the statistics of the inputs, and then those of the triggers.
    pub(crate) fn statistics(&self) -> Vec<Statistics> {
        let mut all = Vec::new();
        for route in &self.routes {
            let read = |counter: &MatchCounter| counter.statistics(route.messages, &self.present);
            for listener in route.groups.iter().flat_map(|group| &group.listeners) {
                all.push((listener.order, read(&listener.counter)));
            }
            for trigger in &route.triggers {
                all.push((trigger.order, read(&trigger.counter)));
            }
        }
        all.sort_unstable_by_key(|(order, _)| *order);
        all.into_iter().map(|(_, statistics)| statistics).collect()
    }

    /// Adds a message's goals to the batch. A message that matches nothing still moves the clock.
    pub(crate) fn add_goals(&mut self, message: &Message<'_>, batch: &mut Batch) -> Outcome {
        let buffers = &mut self.buffers;
        buffers.routes.clear();
        self.topics.matching(message.topic, &mut buffers.routes);
        if buffers.routes.is_empty() {
            batch.tick(message.time);
            return Outcome::Unmatched;
        }
        let matched = std::mem::take(&mut buffers.routes);
        for route in &matched {
            self.routes[*route].messages += 1;
        }
        let routes = || matched.iter().map(|route| &self.routes[*route]);

        let mut values = recycle(std::mem::take(&mut buffers.values));
        let mut is_well_formed = true;
        for route in routes() {
            self.counts.conditions += route.conditions;
            if !route.fields.is_empty() {
                self.counts.scanned_bytes += message.payload.len();
                is_well_formed &= payload::read_fields(message.payload, &route.fields, &mut values);
            }
        }
        for (slot, value) in &values {
            self.present[*slot] += u64::from(value.is_some());
        }

        let view = MessageView { message, values: &values };
        batch.message(message.time, message.topic, message.origin.is_retained());
        let has_keys = match &matched[..] {
            [route] if let [group] = &self.routes[*route].groups[..] => {
                group.add_goals(view, &mut buffers.keys, batch)
            }
            _ => buffers.add_merged_goals(routes().flat_map(|route| &route.groups), view, batch),
        };
        if routes().any(|route| !route.triggers.is_empty()) {
            let mut triggers: Vec<_> = routes().flat_map(|route| &route.triggers).collect();
            triggers.sort_unstable_by_key(|trigger| trigger.order);
            for trigger in triggers {
                trigger.add_goal(view, batch);
            }
        }

        buffers.routes = matched;
        buffers.values = recycle(values);
        match (is_well_formed, has_keys) {
            (false, _) => Outcome::Malformed,
            (true, false) => Outcome::NoKey,
            (true, true) => Outcome::Used,
        }
    }
}

/// Empties the list and changes its lifetime, so that it can borrow from another message. The
/// standard library collects in place here, so the allocation is kept.
fn recycle<'a>(mut values: FieldValues<'_>) -> FieldValues<'a> {
    values.clear();
    values.into_iter().map(|(slot, _)| (slot, None)).collect()
}

impl MatchBuffers {
    /// Adds the goals of several groups, merged so that the batch has each instance only once.
    /// Returns false if some group's key is missing.
    fn add_merged_goals<'a>(
        &mut self,
        groups: impl Iterator<Item = &'a KeyedListeners>,
        view: MessageView<'_>,
        batch: &mut Batch,
    ) -> bool {
        let MatchBuffers { keys, goals, recipients, .. } = self;
        keys.clear();
        goals.clear();
        recipients.clear();
        let mut has_keys = true;
        for group in groups {
            let key_start = keys.len();
            let goals_start = goals.len();
            if !group.key.write(view, keys) {
                has_keys = false;
                continue;
            }
            goals.extend(group.goals(view));
            recipients.push(Recipient {
                unit: group.unit,
                key: key_start..keys.len(),
                goals: goals_start..goals.len(),
            });
        }
        let instance = |recipient: &Recipient| (recipient.unit, &keys[recipient.key.clone()]);
        recipients.sort_by_key(instance);
        for same_instance in recipients.chunk_by(|a, b| instance(a) == instance(b)) {
            let (unit, key) = instance(&same_instance[0]);
            let merged = same_instance.iter().flat_map(|recipient| &goals[recipient.goals.clone()]);
            batch.address(unit, key, merged.copied());
        }
        has_keys
    }
}
