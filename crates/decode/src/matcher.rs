//! The matcher: finds the declarations that listen to a message's topic, scans the payload for
//! their fields, and adds their goals to a batch.

use std::ops::Range;

use knomes_engine::{Batch, GoalId, InputGoals, Rulebook};
use knomes_rules::{
    CallStatement, Expr, GLOBAL, MessageExpr, MessageOperand, Tables, TopicPattern, UnitId,
};

use crate::condition::{CompiledCondition, MessageView, Operand};
use crate::fields::FieldValues;
use crate::key::KeySource;
use crate::route::{CompiledTrigger, KeyedListeners, Listener, ListenerKind, TopicRoute};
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
    /// Whether some key has a `{name}+`.
    has_multi_level_keys: bool,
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
    /// For each unit, the largest [`KeySource::omitted_levels`] among the topics that match.
    shortest_keys: Vec<Option<usize>>,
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
        let Tables { listeners, calls, .. } = rulebook.program().tables();
        for (order, (input, goals)) in listeners.iter().zip(rulebook.listener_goals()).enumerate() {
            matcher.add_input(order, input, goals);
        }
        for (index, call) in calls.iter().enumerate() {
            matcher.add_trigger(listeners.len() + index, call);
        }
        matcher
    }

    fn add_input(&mut self, order: usize, input: &knomes_rules::Listener, goals: &InputGoals) {
        let route = self.route_for(&input.topic);
        let mut counter = MatchCounter::default();
        let mut compile = |condition: &MessageExpr| self.compile(route, condition, &mut counter);
        let guard = input.guard.as_ref().map(&mut compile);
        // The engine always gives an input the goals of its own kind.
        let kind = match &input.kind {
            knomes_rules::ListenerKind::Event { when } => {
                let Some(occur) = goals.event() else { return };
                ListenerKind::Event { when: when.as_ref().map(compile), occur }
            }
            knomes_rules::ListenerKind::State { when, until } => {
                let Some(goals) = goals.state() else { return };
                ListenerKind::State {
                    when: compile(when),
                    until: until.as_ref().map(compile),
                    goals,
                }
            }
        };
        let key = self.key_source(route, input, &mut counter);
        self.routes[route].add_listener(input.unit, key, guard, Listener { order, kind, counter });
    }

    fn key_source(
        &mut self,
        route: usize,
        input: &knomes_rules::Listener,
        counter: &mut MatchCounter,
    ) -> KeySource {
        let mut parts = Vec::new();
        for part in &input.key {
            parts.push(self.operand(route, part, counter));
        }
        if parts.is_empty() && input.unit != GLOBAL {
            parts.extend(input.topic.named_levels().map(|level| Operand::Level(level.position)));
        }
        let key = KeySource::new(parts, &input.topic);
        self.has_multi_level_keys |= key.omitted_levels.is_some();
        key
    }

    fn add_trigger(&mut self, order: usize, call: &CallStatement) {
        let route = self.route_for(&call.topic);
        let mut counter = MatchCounter::default();
        let mut compile = |condition: &MessageExpr| self.compile(route, condition, &mut counter);
        let guard = call.guard.as_ref().map(&mut compile);
        let when = call.when.as_ref().map(&mut compile);
        let args = call.args.iter().map(compile).collect();
        let predicate = call.predicate;
        let compiled = CompiledTrigger { order, guard, when, predicate, args, counter };
        self.routes[route].triggers.push(compiled);
    }

    /// Returns the index of the topic's route, which is added if it is new.
    fn route_for(&mut self, topic: &TopicPattern) -> usize {
        *self.topics.pattern_entry(topic).get_or_insert_with(|| {
            self.routes.push(TopicRoute::default());
            self.routes.len() - 1
        })
    }

    /// Resolves a leaf. A field or a selection that is new to the route gets a slot.
    fn operand(
        &mut self,
        route: usize,
        leaf: &MessageOperand,
        counter: &mut MatchCounter,
    ) -> Operand {
        Operand::new(leaf, &mut |path| {
            let mut slot_count = self.present.len();
            let slot = self.routes[route].fields.add(path, &mut slot_count);
            self.present.resize(slot_count, 0);
            counter.add_field(slot, path);
            slot
        })
    }

    fn compile(
        &mut self,
        route: usize,
        condition: &MessageExpr,
        counter: &mut MatchCounter,
    ) -> CompiledCondition {
        self.routes[route].conditions += 1;
        condition.map(&mut |leaf| Expr::Leaf(self.operand(route, leaf, counter)))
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
            _ => {
                let groups = || routes().flat_map(|route| &route.groups);
                if self.has_multi_level_keys {
                    buffers.find_shortest_keys(groups());
                }
                buffers.add_merged_goals(groups(), view, batch)
            }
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
    fn find_shortest_keys<'a>(&mut self, groups: impl Iterator<Item = &'a KeyedListeners>) {
        self.shortest_keys.clear();
        for KeyedListeners { unit, key, .. } in groups {
            if self.shortest_keys.len() <= *unit {
                self.shortest_keys.resize(unit + 1, None);
            }
            self.shortest_keys[*unit] = self.shortest_keys[*unit].max(key.omitted_levels);
        }
    }

    /// Adds the goals of several groups, merged so that the batch has each instance only once.
    /// Returns false if some group's key is missing.
    fn add_merged_goals<'a>(
        &mut self,
        groups: impl Iterator<Item = &'a KeyedListeners>,
        view: MessageView<'_>,
        batch: &mut Batch,
    ) -> bool {
        let MatchBuffers { keys, goals, recipients, shortest_keys, .. } = self;
        keys.clear();
        goals.clear();
        recipients.clear();
        let mut has_keys = true;
        for group in groups {
            let omitted_levels = group.key.omitted_levels;
            let is_longer = omitted_levels.is_some() && omitted_levels < shortest_keys[group.unit];
            if is_longer || !group.accepts(view) {
                continue;
            }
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
