//! From one message to the goals that it injects.

use std::ops::Range;

use knomes_engine::{Batch, Reading, Rulebook, TaskId, Time};
use knomes_rules::{Condition, Field, Filter, GLOBAL, Input, InputKind, PredicateId, UnitId};
use serde::{Deserialize, Serialize};

use crate::Outcome;
use crate::condition::{Expression, Facts};
use crate::fields::FieldTree;
use crate::payload::{self, Found};
use crate::statistics::{Counter, Statistics};
use crate::topics::{TopicTree, level};

/// MQTT's limit on a topic. A key from a payload gets no more, since it is kept in memory.
const MAX_KEY_BYTES: usize = 65_535;

#[derive(Clone, Copy)]
pub struct Message<'a> {
    pub time: Time,
    pub topic: &'a str,
    pub payload: &'a [u8],
    pub origin: Origin,
}

/// Part of a stored format.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Origin {
    Live,
    /// From the broker's store, on subscribing.
    Retained,
    /// The same, when we were listening already. It may be old news, so it sets only unknown states.
    Recalled,
}

impl Origin {
    pub fn new(is_retained: bool) -> Origin {
        if is_retained { Origin::Retained } else { Origin::Live }
    }

    #[inline]
    pub fn is_retained(self) -> bool {
        self != Origin::Live
    }
}

pub(crate) struct Matcher {
    /// Leads to the index of a route.
    topics: TopicTree<usize>,
    routes: Vec<Route>,
    /// By slot: the messages that had the field.
    present: Vec<u64>,
    /// Bytes of payloads scanned, and conditions evaluated.
    pub effort: (usize, usize),
    work: Work,
}

/// All that listens to one filter.
#[derive(Default)]
struct Route {
    fields: FieldTree,
    audiences: Vec<Audience>,
    triggers: Vec<Trigger>,
    conditions: usize,
    messages: u64,
}

/// The inputs of one unit that find their key in the same way.
struct Audience {
    unit: UnitId,
    key: Key,
    listeners: Vec<Listener>,
}

#[derive(PartialEq)]
enum Key {
    /// The topic's levels at these positions. The global instance has none.
    Levels(Vec<usize>),
    Field(usize),
}

struct Listener {
    /// Its place among all inputs.
    order: usize,
    test: Test,
    counter: Counter,
}

enum Test {
    Event { when: Option<Expression>, occur: TaskId },
    State { when: Expression, until: Option<Expression>, observe: [[Option<TaskId>; 3]; 3] },
}

struct Trigger {
    /// Its place among all triggers.
    order: usize,
    when: Option<Expression>,
    predicate: PredicateId,
    args: Vec<Expression>,
    counter: Counter,
}

/// Kept between messages, so that decoding one need not allocate.
#[derive(Default)]
struct Work {
    routes: Vec<usize>,
    found: Found<'static>,
    keys: String,
    tasks: Vec<TaskId>,
    /// Unit, place in `keys`, and place in `tasks`.
    addresses: Vec<(UnitId, Range<usize>, Range<usize>)>,
}

impl Matcher {
    pub(crate) fn new(rulebook: &Rulebook) -> Matcher {
        let mut decoder = Matcher {
            topics: TopicTree::default(),
            routes: Vec::new(),
            present: Vec::new(),
            effort: (0, 0),
            work: Work::default(),
        };
        let program = rulebook.program();
        for (order, (input, reading)) in program.inputs.iter().zip(rulebook.readings()).enumerate()
        {
            decoder.add_input(order, input, reading);
        }
        for (order, trigger) in (program.inputs.len()..).zip(&program.triggers) {
            let (route, mut counter) = (decoder.route(&trigger.filter), Counter::default());
            let mut expression = |condition| decoder.expression(route, condition, &mut counter);
            let when = trigger.when.as_ref().map(&mut expression);
            let (predicate, args) =
                (trigger.predicate, trigger.args.iter().map(expression).collect());
            decoder.routes[route].triggers.push(Trigger { order, when, predicate, args, counter });
        }
        decoder
    }

    /// Those of the inputs, and then those of the triggers.
    pub(crate) fn statistics(&self) -> Vec<Statistics> {
        let mut all = Vec::new();
        for route in &self.routes {
            let listeners = route.audiences.iter().flat_map(|audience| &audience.listeners);
            let counters = listeners.map(|it| (it.order, &it.counter));
            let counters = counters.chain(route.triggers.iter().map(|it| (it.order, &it.counter)));
            all.extend(
                counters
                    .map(|(order, counter)| (order, counter.read(route.messages, &self.present))),
            );
        }
        all.sort_unstable_by_key(|(order, _)| *order);
        all.into_iter().map(|(_, statistics)| statistics).collect()
    }

    fn route(&mut self, filter: &Filter) -> usize {
        *self.topics.entry(filter).get_or_insert_with(|| {
            self.routes.push(Route::default());
            self.routes.len() - 1
        })
    }

    fn slot(&mut self, route: usize, field: &Field, counter: &mut Counter) -> usize {
        let mut slots = self.present.len();
        let slot = self.routes[route].fields.add(field, &mut slots);
        self.present.resize(slots, 0);
        counter.watch(slot, field);
        slot
    }

    fn expression(
        &mut self,
        route: usize,
        condition: &Condition,
        counter: &mut Counter,
    ) -> Expression {
        self.routes[route].conditions += 1;
        Expression::new(condition, &mut |field| self.slot(route, field, counter))
    }

    fn add_input(&mut self, order: usize, input: &Input, reading: &Reading) {
        let (route, mut counter) = (self.route(&input.filter), Counter::default());
        let mut expression =
            |condition: &Condition| self.expression(route, condition, &mut counter);
        let test = match (&input.kind, reading) {
            (InputKind::Event { when }, Reading::Event(occur)) => {
                Test::Event { when: when.as_ref().map(expression), occur: *occur }
            }
            (InputKind::State { when, until }, Reading::State(observe)) => Test::State {
                when: expression(when),
                until: until.as_ref().map(expression),
                observe: *observe,
            },
            _ => return,
        };
        let key = match &input.key {
            Some(field) => Key::Field(self.slot(route, field, &mut counter)),
            None if input.unit == GLOBAL => Key::Levels(Vec::new()),
            None => {
                Key::Levels(input.filter.named_levels().map(|(position, _)| position).collect())
            }
        };
        let (listener, audiences) =
            (Listener { order, test, counter }, &mut self.routes[route].audiences);
        match audiences
            .iter_mut()
            .find(|audience| audience.unit == input.unit && audience.key == key)
        {
            Some(audience) => audience.listeners.push(listener),
            None => audiences.push(Audience { unit: input.unit, key, listeners: vec![listener] }),
        }
    }

    /// Adds the message to the batch. Even one that nothing listens to moves the clock.
    pub(crate) fn decode(&mut self, message: &Message<'_>, batch: &mut Batch) -> Outcome {
        let work = &mut self.work;
        work.routes.clear();
        self.topics.matching(message.topic, &mut work.routes);
        if work.routes.is_empty() {
            batch.tick(message.time);
            return Outcome::Unmatched;
        }
        let matched = std::mem::take(&mut work.routes);
        matched.iter().for_each(|route| self.routes[*route].messages += 1);
        let routes = || matched.iter().map(|route| &self.routes[*route]);
        let mut found = recycled(std::mem::take(&mut work.found));
        let mut is_well_formed = true;
        for route in routes() {
            self.effort.1 += route.conditions;
            if !route.fields.is_empty() {
                self.effort.0 += message.payload.len();
                is_well_formed &= payload::read(message.payload, &route.fields, &mut found);
            }
        }
        found.iter().for_each(|(slot, value)| self.present[*slot] += u64::from(value.is_some()));
        let facts = Facts { message, found: &found };
        batch.message(message.time, message.topic, message.origin.is_retained());
        let has_keys = match &matched[..] {
            [route] if let [audience] = &self.routes[*route].audiences[..] => {
                audience.address(facts, &mut work.keys, batch)
            }
            _ => work.address(routes().flat_map(|route| &route.audiences), facts, batch),
        };
        if routes().any(|route| !route.triggers.is_empty()) {
            let mut triggers: Vec<&Trigger> = routes().flat_map(|route| &route.triggers).collect();
            triggers.sort_unstable_by_key(|trigger| trigger.order);
            triggers.into_iter().for_each(|trigger| trigger.inject(facts, batch));
        }
        (work.routes, work.found) = (matched, recycled(found));
        match (is_well_formed, has_keys) {
            (false, _) => Outcome::Malformed,
            (true, false) => Outcome::NoKey,
            (true, true) => Outcome::Used,
        }
    }
}

/// An empty list in the same allocation, free to borrow from another message.
fn recycled<'a>(mut found: Found<'_>) -> Found<'a> {
    found.clear();
    found.into_iter().map(|(slot, _)| (slot, None)).collect()
}

impl Work {
    /// Gives each instance all its goals as one. Returns false if some key was missing.
    fn address<'a>(
        &mut self,
        audiences: impl Iterator<Item = &'a Audience>,
        facts: Facts<'_>,
        batch: &mut Batch,
    ) -> bool {
        let Work { keys, tasks, addresses, .. } = self;
        keys.clear();
        tasks.clear();
        addresses.clear();
        let mut has_keys = true;
        for audience in audiences {
            let (first_key, first_task) = (keys.len(), tasks.len());
            if audience.key.write(facts, keys).is_none() {
                has_keys = false;
                continue;
            }
            tasks.extend(audience.goals(facts));
            addresses.push((audience.unit, first_key..keys.len(), first_task..tasks.len()));
        }
        let instance =
            |(unit, key, _): &(UnitId, Range<usize>, Range<usize>)| (*unit, &keys[key.clone()]);
        addresses.sort_by_key(instance);
        for parts in addresses.chunk_by(|a, b| instance(a) == instance(b)) {
            let (unit, key) = instance(&parts[0]);
            batch.address(
                unit,
                key,
                parts.iter().flat_map(|(.., range)| &tasks[range.clone()]).copied(),
            );
        }
        has_keys
    }
}

impl Audience {
    #[inline]
    fn goals(&self, facts: Facts<'_>) -> impl Iterator<Item = TaskId> {
        self.listeners.iter().filter_map(move |listener| listener.goal(facts))
    }

    /// For a message that has no other audience. Returns false if the key is missing.
    #[inline]
    fn address(&self, facts: Facts<'_>, key: &mut String, batch: &mut Batch) -> bool {
        key.clear();
        self.key
            .write(facts, key)
            .map(|()| batch.address(self.unit, key, self.goals(facts)))
            .is_some()
    }
}

impl Key {
    #[inline]
    fn write(&self, facts: Facts<'_>, key: &mut String) -> Option<()> {
        let start = key.len();
        match self {
            Key::Field(slot) => Expression::Field(*slot).value(facts)?.write_key(key),
            Key::Levels(positions) => {
                for (index, position) in positions.iter().enumerate() {
                    key.extend((index > 0).then_some('/'));
                    key.push_str(level(facts.message.topic, *position)?);
                }
            }
        }
        (key.len() - start <= MAX_KEY_BYTES).then_some(())
    }
}

impl Listener {
    #[inline]
    fn goal(&self, facts: Facts<'_>) -> Option<TaskId> {
        match &self.test {
            Test::Event { .. } if facts.message.origin.is_retained() => None,
            Test::Event { when, occur } => {
                self.counter.count(truth(when, facts))?.then_some(*occur)
            }
            Test::State { when, until, observe } => {
                let ends =
                    usize::from(until.as_ref().is_some_and(|it| it.truth(facts) == Some(true)));
                observe[if facts.message.origin == Origin::Recalled { 2 } else { ends }]
                    [self.counter.count(when.truth(facts)).map_or(2, usize::from)]
            }
        }
    }
}

impl Trigger {
    /// A goal with an unknown argument is not injected.
    fn inject(&self, facts: Facts<'_>, batch: &mut Batch) {
        if facts.message.origin != Origin::Recalled
            && self.counter.count(truth(&self.when, facts)) == Some(true)
            && let Some(args) =
                self.args.iter().map(|arg| Some(arg.value(facts)?.to_term())).collect()
        {
            batch.call(self.predicate, args);
        }
    }
}

/// True if there is no condition.
#[inline]
fn truth(condition: &Option<Expression>, facts: Facts<'_>) -> Option<bool> {
    condition.as_ref().map_or(Some(true), |condition| condition.truth(facts))
}
