//! The reference monitor for differential tests. It follows the manual word for word, with no
//! clauses and no timer queue. After every message or timer, it checks every declaration of every
//! instance. It keeps whole histories, and shares no code with the engine.

mod alerts;
mod scripts;
mod signals;
mod values;
mod windows;

use std::collections::{BTreeMap, BTreeSet};

use knomes_decode::Origin;

use crate::model::{self, Datum, Form, Input, Message, Model, Signal, Test, Topic, Unit};
pub(crate) use alerts::Record;
use scripts::Run;
use windows::History;

/// The unit's index and the key. The global instance is `(0, "")`, and so comes first.
type Id = (usize, &'static str);
const GLOBAL: Id = (0, "");

#[derive(Default)]
struct Instance {
    /// What each state, context and value is now.
    values: BTreeMap<String, Option<Datum>>,
    last_known: BTreeMap<String, bool>,
    /// The states on a topic that have had a reading.
    heard: BTreeSet<String>,
    /// Whether the `until` of each derived state is true.
    until_holds: BTreeMap<String, bool>,
    /// What the inputs of each derived state and window were when it was last computed.
    inputs: BTreeMap<String, Vec<Option<Datum>>>,
    samples: BTreeMap<String, Vec<Datum>>,
    /// By the text of the window.
    histories: BTreeMap<String, History>,
    runs: BTreeMap<usize, Run>,
    /// When each is due, in watched time.
    timers: BTreeMap<Timer, u32>,
    /// By name, and by step for a script.
    firing: BTreeMap<(String, usize), Record>,
    /// What the value after `per` was when each anomaly fired.
    fired_for: BTreeMap<String, Option<Datum>>,
}

/// In the order that they fire at a tie, each with its unit's and its own index.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Timer {
    /// The next minute, in which schedules may change. This one is due in calendar time.
    Calendar,
    /// The instance stops being provisional. This one and the next two fire together.
    Settle,
    Expiry(usize, usize),
    /// The index is among the windows of the whole model.
    Window(usize),
    Delay(usize, usize),
    OffDelay(usize, usize),
    Deadline(usize, usize),
    Forget,
}

impl Timer {
    fn is_joint(self) -> bool {
        matches!(self, Timer::Settle | Timer::Expiry(..) | Timer::Window(_))
    }
}

struct Naive<'a> {
    model: &'a Model,
    windows: Vec<windows::Declared<'a>>,
    instances: BTreeMap<Id, Instance>,
    outcome: Outcome,
    now: u32,
    lost_at: Option<u32>,
    back_at: Option<u32>,
    /// The length of all outages that have ended.
    lost_seconds: u32,
    is_quiet: bool,
    is_creating: bool,
    signals: BTreeSet<Signal>,
    /// The values on a topic that this message has given a sample.
    sampled: BTreeSet<String>,
    /// The counts that have taken their signal from this message or timer.
    counted: BTreeSet<(Id, usize)>,
    /// The windows that this timer moves.
    ticking: BTreeSet<(Id, usize)>,
}

#[derive(Default)]
pub(crate) struct Outcome {
    pub records: Vec<Record>,
    /// How often each of the rarer things happened, to show that a test reaches them.
    pub counts: BTreeMap<&'static str, usize>,
}

pub(crate) fn run(model: &Model, inputs: &[Input]) -> Outcome {
    let mut naive = Naive {
        model,
        windows: windows::declared(model),
        instances: BTreeMap::new(),
        outcome: Outcome::default(),
        now: inputs[0].time(),
        lost_at: None,
        back_at: None,
        lost_seconds: 0,
        is_quiet: false,
        is_creating: false,
        signals: BTreeSet::new(),
        sampled: BTreeSet::new(),
        counted: BTreeSet::new(),
        ticking: BTreeSet::new(),
    };
    let listed = model
        .iter()
        .enumerate()
        .flat_map(|(index, unit)| unit.listed.iter().map(move |key| (index, *key)));
    let mut forms = model.iter().flat_map(|unit| &unit.declared).map(|(_, form)| form);
    let settles_late = !naive.windows.is_empty()
        || forms
            .any(|form| matches!(form, Form::Value { .. } | Form::State { default: Some(_), .. }));
    for id in [GLOBAL].into_iter().chain(listed) {
        naive.create_instance(id);
        if settles_late {
            naive.start_timer(id, Timer::Settle, 0);
        }
        naive.signals = BTreeSet::from([born()]);
        naive.react(id, None);
    }
    naive.await_next_minute();
    for input in inputs {
        while let Some((due, timer, id)) = naive.next_timer_before(input.time()) {
            naive.now = due;
            naive.fire(id, timer);
        }
        naive.now = input.time();
        match input {
            Input::Message(message) => naive.receive(message),
            Input::Lost(time) => naive.lost_at = Some(*time),
            Input::Back(time) => {
                naive.lost_seconds += time - naive.lost_at.take().unwrap();
                naive.back_at = Some(*time);
            }
        }
    }
    naive.outcome
}

fn born() -> Signal {
    Signal { name: "born".into(), truth: true }
}

fn test(Test(field, limit): &Test, message: &Message) -> Option<bool> {
    message.fields[*field].map(|value| value > *limit)
}

fn key_of(topic: &Topic, unit: usize, message: &Message) -> Option<&'static str> {
    let is_filtered = topic.filter.is_some_and(|filter| test(&filter, message) != Some(true));
    if is_filtered || topic.channel.is_some_and(|channel| channel != message.channel) {
        None
    } else if topic.is_keyed_by_id {
        message.id
    } else if unit == GLOBAL.0 {
        Some(GLOBAL.1)
    } else {
        Some(message.key)
    }
}

/// The message, if it is for this topic and this instance.
fn matching<'m>(topic: &Topic, id: Id, message: Option<&'m Message>) -> Option<&'m Message> {
    message.filter(|message| key_of(topic, id.0, message) == Some(id.1))
}

impl<'a> Naive<'a> {
    fn unit(&self, id: Id) -> &'a Unit {
        &self.model[id.0]
    }

    fn instance(&mut self, id: Id) -> &mut Instance {
        self.instances.get_mut(&id).unwrap()
    }

    /// The declaration that has this name. `born` has none.
    fn form(&self, name: &str) -> Option<&'a Form> {
        Some(model::find(self.model, name)?.1)
    }

    fn count(&mut self, what: &'static str) {
        *self.outcome.counts.entry(what).or_default() += 1;
    }

    /// The time without the outages.
    fn watched(&self) -> u32 {
        self.lost_at.unwrap_or(self.now) - self.lost_seconds
    }

    fn restart_timer(&mut self, id: Id, timer: Timer, seconds: u32) {
        let due = self.watched() + seconds;
        self.instance(id).timers.insert(timer, due);
    }

    /// Starts a timer, unless it is running.
    fn start_timer(&mut self, id: Id, timer: Timer, seconds: u32) {
        if !self.instances[&id].timers.contains_key(&timer) {
            self.restart_timer(id, timer, seconds);
        }
    }

    fn stop_timer(&mut self, id: Id, timer: Timer) {
        self.instance(id).timers.remove(&timer);
    }

    /// Forgets what the last message or timer gave.
    fn clear_moment(&mut self) {
        self.signals.clear();
        self.sampled.clear();
        self.counted.clear();
        self.ticking.clear();
    }

    fn await_next_minute(&mut self) {
        let due = (self.now / 60 + 1) * 60;
        self.instance(GLOBAL).timers.insert(Timer::Calendar, due);
    }

    fn create_instance(&mut self, id: Id) {
        self.instances.insert(id, Instance::default());
        let was_quiet = std::mem::replace(&mut self.is_quiet, true);
        self.clear_moment();
        for (name, form) in &self.unit(id).declared {
            match form {
                Form::State { default, .. } => self.set(id, name, *default),
                Form::Value { source, default } => {
                    self.initialise_value(id, name, source, *default)
                }
                Form::Event(..) | Form::Derived(_) | Form::Context { .. } | Form::Schedule(_) => {}
            }
        }
        self.is_creating = true;
        self.update_declared(id, None);
        self.is_creating = false;
        self.is_quiet = was_quiet;
    }

    /// Whether the instance has only defaults so far, which nothing may remember.
    fn is_provisional(&self, id: Id) -> bool {
        self.is_creating || self.instances[&id].timers.contains_key(&Timer::Settle)
    }

    /// Fires the instance's joint timers that are due now. An expiry does not join a message.
    fn join_timers(&mut self, id: Id, message: Option<&Message>) {
        let now = self.watched();
        for (timer, due) in self.instances[&id].timers.clone() {
            let may_join =
                timer.is_joint() && !(message.is_some() && matches!(timer, Timer::Expiry(..)));
            if due > now || !may_join {
                continue;
            }
            self.stop_timer(id, timer);
            if let Timer::Expiry(_, index) = timer {
                self.expire(id, index);
            } else if let Timer::Window(index) = timer {
                self.count(if message.is_some() {
                    "window moved with a message"
                } else {
                    "window moved in silence"
                });
                self.ticking.insert((id, index));
            }
        }
    }

    fn receive(&mut self, message: &Message) {
        self.is_quiet = message.origin != Origin::Live;
        let mut addressed = BTreeSet::new();
        for (index, unit) in self.model.iter().enumerate().skip(1) {
            for topic in unit.declared.iter().filter_map(|(_, form)| form.topic()) {
                addressed.extend(key_of(topic, index, message).map(|key| (index, key)));
            }
        }
        self.clear_moment();
        let mut global_topics = self.model[0].declared.iter().filter_map(|(_, form)| form.topic());
        if !addressed.is_empty() || global_topics.any(|topic| key_of(topic, 0, message).is_some()) {
            self.join_timers(GLOBAL, Some(message));
        }
        self.react(GLOBAL, Some(message));
        self.broadcast_to_units(Some(message), &addressed, |id| addressed.contains(&id));
        self.is_quiet = false;
    }

    fn broadcast_to_units(
        &mut self,
        message: Option<&Message>,
        addressed: &BTreeSet<Id>,
        joins: impl Fn(Id) -> bool,
    ) {
        let global_signals = self.signals.clone();
        let global_samples = self.sampled.clone();
        for id in self.instances.keys().skip(1).chain(addressed).copied().collect::<BTreeSet<_>>() {
            let is_new = !self.instances.contains_key(&id);
            if is_new {
                self.create_instance(id);
            }
            self.signals = global_signals.clone();
            self.sampled = global_samples.clone();
            if is_new {
                self.signals.insert(born());
            }
            if joins(id) {
                self.join_timers(id, message);
            }
            if addressed.contains(&id) {
                self.restart_forgetting(id);
            }
            self.react(id, message);
        }
    }

    fn restart_forgetting(&mut self, id: Id) {
        if let Some(seconds) = self.unit(id).forget {
            self.restart_timer(id, Timer::Forget, seconds);
        }
    }

    /// The first timer that fires before an input at this time, with its calendar time.
    fn next_timer_before(&self, time: u32) -> Option<(u32, Timer, Id)> {
        let all = self.instances.iter().flat_map(|(id, instance)| {
            instance.timers.iter().map(|(timer, due)| (*due, *timer, *id))
        });
        let ready = all.filter_map(|(due, timer, id)| {
            if timer == Timer::Calendar {
                return if due <= time { Some((due, timer, id)) } else { None };
            }
            let due = due + self.lost_seconds;
            if due < self.lost_at.unwrap_or(time) { Some((due, timer, id)) } else { None }
        });
        // Among the joint timers of one moment, the global instance's come first.
        ready.min_by_key(|&(due, timer, id)| {
            (due, if timer.is_joint() { Timer::Settle } else { timer }, id)
        })
    }

    fn fire(&mut self, id: Id, timer: Timer) {
        self.clear_moment();
        if !timer.is_joint() {
            self.stop_timer(id, timer);
        }
        match timer {
            Timer::Calendar => self.await_next_minute(),
            Timer::Delay(_, index) => self.end_delay(id, index),
            Timer::OffDelay(_, index) => {
                self.count("off-delay");
                self.set(id, &self.unit(id).declared[index].0, Some(false));
            }
            Timer::Settle | Timer::Expiry(..) | Timer::Window(_) => self.join_timers(id, None),
            Timer::Deadline(_, index) => return self.miss_step(id, index),
            Timer::Forget => return self.forget_if_unused(id),
        }
        self.react(id, None);
        if id == GLOBAL {
            self.broadcast_to_units(None, &BTreeSet::new(), |_| timer.is_joint());
        }
    }

    fn forget_if_unused(&mut self, id: Id) {
        let Instance { runs, firing, .. } = &self.instances[&id];
        if self.unit(id).listed.contains(&id.1) || !runs.is_empty() || !firing.is_empty() {
            self.restart_forgetting(id);
        } else {
            self.instances.remove(&id);
        }
    }

    fn react(&mut self, id: Id, message: Option<&Message>) {
        self.update_declared(id, message);
        self.follow_scripts(id);
        for anomaly in &self.unit(id).anomalies {
            self.check_anomaly(id, anomaly);
        }
    }
}
