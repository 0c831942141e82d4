//! The matcher: finds the declarations that listen to a message's topic, scans the payload for
//! their fields, and adds their goals to a batch.

use std::ops::Range;

use knomes_engine::{Batch, CompiledListener, ListenerGoals, Rulebook, Semantics};
use knomes_rules::{
    CallStatement, Expr, GLOBAL, MessageExpr, MessageOperand, Tables, TopicPattern, UnitId,
};

use crate::condition::{CompiledCondition, MessageView, Operand, Test};
use crate::fields::{FieldTree, FieldValues};
use crate::key::{KeySource, ShortestKeys};
use crate::listener::{Listener, ListenerKind};
use crate::problems::PayloadProblems;
use crate::route::{CompiledTrigger, TopicRoute};
use crate::selection::{MAX_LIST_ITEMS, MAX_TOPIC_READ_MIB, ScanContext};
use crate::statistics::{MatchCounter, Statistics};
use crate::text_cache::TextCache;
use crate::topics::TopicTree;
use crate::unknowns::Unknowns;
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
    pub semantics: Semantics,
    pub counts: ScanCounts,
    pub unknowns: Unknowns,
    pub problems: PayloadProblems,
    /// The routes that match the current message.
    matched: Vec<usize>,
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
    values: FieldValues<'static>,
    keys: String,
    texts: TextCache,
    recipients: Vec<Recipient>,
    shortest_keys: ShortestKeys,
}

/// An instance, with one group of listeners that the current message reaches it through.
struct Recipient {
    unit: UnitId,
    /// A range of [`MatchBuffers::keys`].
    key: Range<usize>,
    route: usize,
    /// The position of the group in its route.
    group: usize,
}

impl Matcher {
    pub(crate) fn new(rulebook: &Rulebook) -> Matcher {
        let mut matcher = Matcher::default();
        let Tables { listeners, calls, .. } = rulebook.program().tables();
        for (order, (input, compiled)) in listeners.iter().zip(rulebook.listeners()).enumerate() {
            matcher.add_input(order, input, compiled);
            matcher.watch_input(input);
        }
        for (index, call) in calls.iter().enumerate() {
            matcher.add_trigger(listeners.len() + index, call);
            matcher.watch_trigger(call);
        }
        matcher
    }

    fn add_input(
        &mut self,
        order: usize,
        input: &knomes_rules::Listener,
        compiled: &CompiledListener,
    ) {
        let route = self.route_for(&input.topic);
        let mut counter = MatchCounter::default();
        let mut compile = |condition: &MessageExpr| self.compile(route, condition, &mut counter);
        let guard = input.guard.as_ref().map(&mut compile);
        let kind = match (&input.kind, compiled.goals) {
            (knomes_rules::ListenerKind::Event { when }, ListenerGoals::Event(occur)) => {
                ListenerKind::Event { when: when.as_ref().map(compile).map(Test::new), occur }
            }
            (
                knomes_rules::ListenerKind::State { when, until, .. },
                ListenerGoals::State(goals),
            ) => ListenerKind::State {
                when: Test::new(compile(when)),
                until: until.as_ref().map(compile).map(Test::new),
                goals,
            },
            (knomes_rules::ListenerKind::Value { expr }, ListenerGoals::Value(goals)) => {
                ListenerKind::Value { expr: compile(expr), goals }
            }
            // The engine always gives a listener the goals of its own kind.
            _ => return,
        };
        // A field that is only shown is not missed when a message lacks it.
        let mut uncounted = MatchCounter::default();
        let mut readings = Vec::new();
        for (reading, id) in input.readings.iter().zip(&compiled.readings) {
            if let Operand::Slot(slot) | Operand::Has(slot) =
                self.operand(route, &reading.operand, &mut uncounted)
            {
                readings.push((*id, slot));
            }
        }
        let key = self.key_source(route, input, &mut counter);
        self.routes[route].add_listener(
            input.unit,
            key,
            guard,
            Listener { order, kind, readings, counter },
        );
    }

    pub(crate) fn key_source(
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

    /// Returns the fields that are read on a topic, in one tree for each route.
    pub(crate) fn field_trees(&self, topic: &str) -> Vec<&FieldTree> {
        let mut routes = Vec::new();
        self.topics.matching(topic, &mut routes);
        routes.into_iter().map(|route| &self.routes[route].fields).collect()
    }

    /// Returns the index of the topic's route, which is added if it is new.
    pub(crate) fn route_for(&mut self, topic: &TopicPattern) -> usize {
        *self.topics.pattern_entry(topic).get_or_insert_with(|| {
            self.routes.push(TopicRoute::default());
            self.routes.len() - 1
        })
    }

    /// Resolves a leaf. A field or a selection that is new to the route gets a slot.
    pub(crate) fn operand(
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
        self.buffers.texts.intern_constants(condition);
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
        let matched = &mut self.matched;
        matched.clear();
        self.topics.matching(message.topic, matched);
        if matched.is_empty() {
            batch.tick(message.time);
            return Outcome::Unmatched;
        }

        let mut values = payload::recycle(std::mem::take(&mut buffers.values));
        let context = ScanContext::new(message, self.semantics);
        let mut is_well_formed = true;
        let mut has_triggers = false;
        for index in &*matched {
            let route = &mut self.routes[*index];
            route.messages += 1;
            has_triggers |= !route.triggers.is_empty();
            self.counts.conditions += route.conditions;
            if !route.fields.is_empty() {
                self.counts.scanned_bytes += message.payload.len();
                is_well_formed &=
                    payload::read_fields(message.payload, &route.fields, &mut values, &context);
            }
        }
        let matched = &*matched;
        let routes = || matched.iter().map(|route| &self.routes[*route]);
        if context.overlong_lists.get() > 0 {
            is_well_formed = false;
            let problem = if context.is_over_topic_limit() {
                format!(
                    "a list gives no value, because the conditions on its items would read over \
                    {MAX_TOPIC_READ_MIB} MiB of the topic"
                )
            } else {
                format!("a list has over {MAX_LIST_ITEMS} items, so it gives no value")
            };
            self.problems.add(message.topic, problem);
        }
        self.unknowns.observe_items(&context.item_results, message);
        for (slot, value) in &values {
            self.present[*slot] += u64::from(value.is_some());
        }

        let view = MessageView { message, values: &values };
        let groups = || routes().flat_map(|route| &route.groups);
        if self.has_multi_level_keys {
            buffers.shortest_keys.find(groups().map(|group| (group.unit, &group.key)));
        }
        for route in matched {
            self.unknowns.observe(*route, view, &buffers.shortest_keys);
        }
        batch.message(message.time, message.topic, message.origin.is_retained());
        let has_keys = match &matched[..] {
            [route] if let [group] = &self.routes[*route].groups[..] => {
                group.add_goals(view, &mut buffers.keys, &mut buffers.texts, batch)
            }
            _ => buffers.add_merged_goals(&self.routes, matched, view, batch),
        };
        if has_triggers {
            let mut triggers: Vec<_> = routes().flat_map(|route| &route.triggers).collect();
            triggers.sort_unstable_by_key(|trigger| trigger.order);
            for trigger in triggers {
                trigger.add_goal(view, batch);
            }
        }

        buffers.values = payload::recycle(values);
        match (is_well_formed, has_keys) {
            (false, _) => Outcome::Malformed,
            (true, false) => Outcome::NoKey,
            (true, true) => Outcome::Used,
        }
    }
}

impl MatchBuffers {
    /// Adds the goals of several groups, merged so that the batch has each instance only once.
    /// Returns false if some group's key is missing.
    fn add_merged_goals(
        &mut self,
        routes: &[TopicRoute],
        matched: &[usize],
        view: MessageView<'_>,
        batch: &mut Batch,
    ) -> bool {
        let MatchBuffers { keys, texts, recipients, shortest_keys, .. } = self;
        keys.clear();
        recipients.clear();
        let mut has_keys = true;
        for &route in matched {
            for (position, group) in routes[route].groups.iter().enumerate() {
                if shortest_keys.has_shorter(group.unit, group.key.omitted_levels)
                    || !group.accepts(view)
                {
                    continue;
                }
                let key_start = keys.len();
                if !group.key.write(view, keys) {
                    has_keys = false;
                    continue;
                }
                let key = key_start..keys.len();
                recipients.push(Recipient { unit: group.unit, key, route, group: position });
            }
        }
        let instance = |recipient: &Recipient| (recipient.unit, &keys[recipient.key.clone()]);
        recipients.sort_by_key(instance);
        for same_instance in recipients.chunk_by(|a, b| instance(a) == instance(b)) {
            let (unit, key) = instance(&same_instance[0]);
            batch.begin_address(unit, key);
            for recipient in same_instance {
                routes[recipient.route].groups[recipient.group].deliver(view, texts, batch);
            }
        }
        has_keys
    }
}
