//! The reference monitor for differential tests. It follows the manual word for word, with no
//! clauses and no timer queue. After every message or timer, it checks every declaration of every
//! instance.

use std::collections::{BTreeMap, BTreeSet};

use crate::model::{
    Form, Formula, Link, Message, Model, Script, Signal, Step, Test, Topic, Unit, signals_text,
};

/// The fields of an alert that the engine and the reference must agree on.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Record {
    pub seconds: u32,
    pub status: String,
    pub kind: String,
    pub name: String,
    pub unit: Option<String>,
    pub key: Option<String>,
    pub signal: String,
    pub suspects: BTreeSet<String>,
}

/// The unit's index and the key. The global instance is `(0, "")`, and so comes first.
type Id = (usize, &'static str);
const GLOBAL: Id = (0, "");

#[derive(Default)]
struct Instance {
    values: BTreeMap<String, Option<bool>>,
    last_known: BTreeMap<String, bool>,
    runs: BTreeMap<usize, Run>,
    timers: BTreeMap<Timer, u32>,
    /// By name, and by step for a script.
    firing: BTreeMap<(String, usize), Record>,
}

struct Run {
    awaits: usize,
    since: u32,
    cause: Signal,
}

/// In the order that they fire at a tie, each with its unit's and its own index.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Timer {
    Delay(usize, usize),
    Deadline(usize, usize),
    Forget,
}

/// What can advance a run. One message's events take at most one step.
#[derive(Clone, Copy, PartialEq)]
enum Advance {
    OnEventsAndStates,
    OnStatesOnly,
}

struct Naive<'a> {
    model: &'a Model,
    instances: BTreeMap<Id, Instance>,
    records: Vec<Record>,
    now: u32,
    is_quiet: bool,
    signals: BTreeSet<Signal>,
}

pub(crate) fn run(model: &Model, messages: &[Message]) -> Vec<Record> {
    let mut naive = Naive {
        model,
        instances: BTreeMap::new(),
        records: Vec::new(),
        now: messages[0].time,
        is_quiet: false,
        signals: BTreeSet::new(),
    };
    let listed = model
        .iter()
        .enumerate()
        .flat_map(|(index, unit)| unit.listed.iter().map(move |key| (index, *key)));
    for id in [GLOBAL].into_iter().chain(listed) {
        naive.create_instance(id);
        naive.signals = BTreeSet::from([born()]);
        naive.react(id, None);
    }
    for message in messages {
        naive.fire_timers_before(message.time);
        naive.receive(message);
    }
    naive.records
}

fn born() -> Signal {
    Signal { name: "born".into(), truth: true }
}

fn test(Test(field, limit): &Test, message: &Message) -> Option<bool> {
    message.fields[*field].map(|value| value > *limit)
}

fn key_of(topic: &Topic, unit: usize, message: &Message) -> Option<&'static str> {
    if topic.channel.is_some_and(|channel| channel != message.channel) {
        None
    } else if topic.is_keyed_by_id {
        message.id
    } else if unit == GLOBAL.0 {
        Some(GLOBAL.1)
    } else {
        Some(message.key)
    }
}

impl<'a> Naive<'a> {
    fn unit(&self, id: Id) -> &'a Unit {
        &self.model[id.0]
    }

    fn instance(&mut self, id: Id) -> &mut Instance {
        self.instances.get_mut(&id).unwrap()
    }

    fn create_instance(&mut self, id: Id) {
        self.instances.insert(id, Instance::default());
        let was_quiet = std::mem::replace(&mut self.is_quiet, true);
        self.signals.clear();
        self.update_signals(id, None);
        self.is_quiet = was_quiet;
    }

    fn receive(&mut self, message: &Message) {
        self.now = message.time;
        self.is_quiet = message.retained;
        let mut addressed = BTreeSet::new();
        for (index, unit) in self.model.iter().enumerate().skip(1) {
            for (_, form) in &unit.signals {
                if let Form::Event(topic, _) | Form::State { topic, .. } = form {
                    addressed.extend(key_of(topic, index, message).map(|key| (index, key)));
                }
            }
        }
        self.signals.clear();
        self.react(GLOBAL, Some(message));
        self.broadcast_to_units(Some(message), &addressed);
        self.is_quiet = false;
    }

    fn broadcast_to_units(&mut self, message: Option<&Message>, addressed: &BTreeSet<Id>) {
        let global_signals = self.signals.clone();
        for id in self.instances.keys().skip(1).chain(addressed).copied().collect::<BTreeSet<_>>() {
            let is_new = !self.instances.contains_key(&id);
            if is_new {
                self.create_instance(id);
            }
            self.signals = global_signals.clone();
            if is_new {
                self.signals.insert(born());
            }
            if addressed.contains(&id) {
                self.restart_forgetting(id);
            }
            self.react(id, message);
        }
    }

    fn restart_forgetting(&mut self, id: Id) {
        if let Some(due) = self.unit(id).forget.map(|delay| self.now + delay) {
            self.instance(id).timers.insert(Timer::Forget, due);
        }
    }

    fn fire_timers_before(&mut self, time: u32) {
        loop {
            let all = self.instances.iter().flat_map(|(id, instance)| {
                instance.timers.iter().map(|(timer, due)| (*due, *timer, *id))
            });
            let Some((due, timer, id)) = all.min().filter(|(due, ..)| *due < time) else { return };
            self.now = due;
            self.signals.clear();
            self.instance(id).timers.remove(&timer);
            match timer {
                Timer::Delay(_, index) => {
                    self.set(id, &self.unit(id).signals[index].0, Some(true));
                    self.react(id, None);
                    if id == GLOBAL {
                        self.broadcast_to_units(None, &BTreeSet::new());
                    }
                }
                Timer::Deadline(_, index) => {
                    let Run { awaits, cause, .. } = &self.instances[&id].runs[&index];
                    let script = &self.unit(id).scripts[index];
                    let step = *awaits;
                    let record = self.step_record(id, "firing", "missed", script, step, cause);
                    self.raise(id, (script.name.clone(), step), record);
                }
                Timer::Forget => {
                    let Instance { runs, firing, .. } = &self.instances[&id];
                    if self.unit(id).listed.contains(&id.1)
                        || !runs.is_empty()
                        || !firing.is_empty()
                    {
                        self.restart_forgetting(id);
                    } else {
                        self.instances.remove(&id);
                    }
                }
            }
        }
    }

    fn react(&mut self, id: Id, message: Option<&Message>) {
        self.update_signals(id, message);
        let mut taken = BTreeSet::from([born()]);
        for (index, script) in self.unit(id).scripts.iter().enumerate() {
            self.follow(id, index, script, &mut taken);
        }
        for signal in self.signals.clone().difference(&taken) {
            let has_step =
                |script: &&Script| script.steps.iter().any(|step| step.signals.contains(signal));
            if let Some(script) =
                self.unit(id).scripts.iter().filter(|script| !script.lenient).find(has_step)
            {
                let signal = std::slice::from_ref(signal);
                self.records.push(self.record(
                    id,
                    "once",
                    "unexpected",
                    &script.name,
                    signal,
                    self.upstream(id, signal, None),
                ));
            }
        }
        for anomaly in &self.unit(id).anomalies {
            let when = std::slice::from_ref(&anomaly.when);
            let record = |status| {
                self.record(id, status, "anomaly", &anomaly.name, when, vec![anomaly.suspect])
            };
            let once = record("once");
            let firing = record("firing");
            let is_enabled = self.all_hold(id, &anomaly.list);
            if self.is_event(&anomaly.when) {
                if is_enabled && self.signals.contains(&anomaly.when) {
                    self.records.push(once);
                }
            } else if is_enabled && self.all_hold(id, when) {
                self.raise(id, (anomaly.name.clone(), 0), firing);
            } else {
                self.resolve(id, &anomaly.name, 0);
            }
        }
    }

    fn update_signals(&mut self, id: Id, message: Option<&Message>) {
        for (index, (name, form)) in self.unit(id).signals.iter().enumerate() {
            let matching =
                |topic| message.filter(|message| key_of(topic, id.0, message) == Some(id.1));
            let value = self.value(id, name);
            match form {
                Form::Event(topic, when) => {
                    let occurs = |message: &Message| {
                        !message.retained
                            && when.as_ref().is_none_or(|when| test(when, message) == Some(true))
                    };
                    if matching(topic).is_some_and(occurs) {
                        self.signals.insert(Signal { name: name.clone(), truth: true });
                    }
                }
                Form::State { topic, when, delay, until } => match (matching(topic), until) {
                    (Some(message), Some(until)) if value == Some(true) => {
                        self.set(id, name, Some(test(until, message) != Some(true)))
                    }
                    (Some(message), _) if test(when, message).is_some() => {
                        self.debounce(id, index, test(when, message), *delay)
                    }
                    _ => {}
                },
                Form::Derived { formula, delay } => {
                    self.debounce(id, index, self.evaluate(id, formula), *delay)
                }
                Form::Context { list, from, until } => {
                    let is_on = self.all_hold(id, list)
                        && !self.any_given(until)
                        && (value == Some(true) || self.any_given(from));
                    self.set(id, name, Some(is_on));
                }
            }
        }
    }

    fn debounce(&mut self, id: Id, index: usize, truth: Option<bool>, delay: Option<u32>) {
        let name = &self.unit(id).signals[index].0;
        let timer = Timer::Delay(id.0, index);
        let now = self.now;
        let is_rising = truth == Some(true) && self.value(id, name) != Some(true);
        match delay {
            Some(delay) if is_rising => {
                self.instance(id).timers.entry(timer).or_insert(now + delay);
                self.set(id, name, Some(false));
            }
            _ => {
                self.instance(id).timers.remove(&timer);
                self.set(id, name, truth);
            }
        }
    }

    fn set(&mut self, id: Id, name: &str, value: Option<bool>) {
        self.instance(id).values.insert(name.into(), value);
        if let Some(truth) = value
            && self.instance(id).last_known.insert(name.into(), truth) == Some(!truth)
            && !self.is_quiet
        {
            self.signals.insert(Signal { name: name.into(), truth });
        }
    }

    fn value(&self, id: Id, name: &str) -> Option<bool> {
        [id, GLOBAL].iter().find_map(|id| *self.instances[id].values.get(name)?)
    }

    fn evaluate(&self, id: Id, formula: &Formula) -> Option<bool> {
        let (pair, deciding) = match formula {
            Formula::Is(signal) => {
                return self.value(id, &signal.name).map(|value| value == signal.truth);
            }
            Formula::And(pair) => (pair, false),
            Formula::Or(pair) => (pair, true),
        };
        let left = self.evaluate(id, &pair[0]);
        let right = self.evaluate(id, &pair[1]);
        if left == Some(deciding) || right == Some(deciding) {
            Some(deciding)
        } else if left.is_none() || right.is_none() {
            None
        } else {
            Some(!deciding)
        }
    }

    fn all_hold(&self, id: Id, list: &[Signal]) -> bool {
        list.iter().all(|signal| self.value(id, &signal.name) == Some(signal.truth))
    }

    fn any_given(&self, signals: &[Signal]) -> bool {
        signals.iter().any(|signal| self.signals.contains(signal))
    }

    fn is_event(&self, signal: &Signal) -> bool {
        let mut declared = self.model.iter().flat_map(|unit| &unit.signals);
        declared
            .find(|(name, _)| *name == signal.name)
            .is_none_or(|(_, form)| matches!(form, Form::Event(..)))
    }

    fn follow(&mut self, id: Id, index: usize, script: &Script, taken: &mut BTreeSet<Signal>) {
        let is_enabled = self.all_hold(id, &script.list);
        if !is_enabled || self.any_given(&script.cancel) {
            self.instance(id).runs.remove(&index);
            self.instance(id).timers.remove(&Timer::Deadline(id.0, index));
            for step in 1..script.steps.len() {
                self.resolve(id, &script.name, step);
            }
        }
        self.take_steps(id, index, Advance::OnEventsAndStates, taken);
        let starts: Vec<Signal> = script.steps[0]
            .signals
            .iter()
            .filter(|signal| self.signals.contains(signal))
            .cloned()
            .collect();
        if is_enabled && !starts.is_empty() {
            taken.extend(starts.clone());
            if !self.instances[&id].timers.contains_key(&Timer::Deadline(id.0, index)) {
                self.await_step(id, index, 1, starts[0].clone());
                self.take_steps(id, index, Advance::OnStatesOnly, taken);
            }
        }
    }

    fn take_steps(
        &mut self,
        id: Id,
        index: usize,
        mut advance: Advance,
        taken: &mut BTreeSet<Signal>,
    ) {
        let script = &self.unit(id).scripts[index];
        while let Some(Run { awaits, since, cause }) = self.instances[&id].runs.get(&index) {
            let step = *awaits;
            let Step { signals, min_seconds, .. } = &script.steps[step];
            let is_present = |signal: &&Signal| {
                if self.is_event(signal) {
                    advance == Advance::OnEventsAndStates && self.signals.contains(signal)
                } else {
                    self.value(id, &signal.name) == Some(signal.truth)
                }
            };
            let present: Vec<Signal> = signals.iter().filter(is_present).cloned().collect();
            let Some(first) = present.first().cloned() else { return };
            if self.now - since < *min_seconds {
                self.records.push(self.step_record(id, "once", "early", script, step, cause));
            }
            if present.iter().any(|signal| self.is_event(signal)) {
                advance = Advance::OnStatesOnly;
            }
            taken.extend(present);
            self.resolve(id, &script.name, step);
            self.await_step(id, index, step + 1, first);
        }
    }

    fn await_step(&mut self, id: Id, index: usize, awaits: usize, cause: Signal) {
        let next = self.unit(id).scripts[index].steps.get(awaits);
        let since = self.now;
        let instance = self.instance(id);
        instance.runs.remove(&index);
        instance.timers.remove(&Timer::Deadline(id.0, index));
        if let Some(step) = next {
            instance.runs.insert(index, Run { awaits, since, cause });
            instance.timers.insert(Timer::Deadline(id.0, index), since + step.max_seconds);
        }
    }

    fn raise(&mut self, id: Id, name: (String, usize), record: Record) {
        if !self.instances[&id].firing.contains_key(&name) {
            self.instance(id).firing.insert(name, record.clone());
            self.records.push(record);
        }
    }

    fn resolve(&mut self, id: Id, name: &str, step: usize) {
        if let Some(mut record) = self.instance(id).firing.remove(&(name.into(), step)) {
            record.seconds = self.now;
            record.status = "resolved".into();
            self.records.push(record);
        }
    }

    fn visible(&self, id: Id) -> impl Iterator<Item = &'a Unit> {
        [&self.model[0], self.unit(id)].into_iter()
    }

    fn upstream(&self, id: Id, signals: &[Signal], stop: Option<&Signal>) -> Vec<&'static str> {
        let mut parts = Vec::new();
        let chains =
            self.visible(id).flat_map(|unit| unit.chains.iter().map(move |chain| (unit, chain)));
        for (owner, (_, links)) in chains.filter(|(_, (list, _))| self.all_hold(id, list)) {
            // In a global chain, `born` is the global instance's own.
            let is_own_chain = owner.name == self.unit(id).name;
            let is_mark_of = |link: &Link, wanted: &[Signal]| match link {
                Link::Mark(mark) => wanted.contains(mark) && (*mark != born() || is_own_chain),
                Link::Part(_) => false,
            };
            for at in (0..links.len()).filter(|at| is_mark_of(&links[*at], signals)) {
                let way = links[..at]
                    .iter()
                    .rev()
                    .take_while(|link| !is_mark_of(link, stop.cloned().as_slice()));
                for link in way {
                    if let Link::Part(part) = link {
                        parts.push(*part);
                    }
                }
            }
        }
        parts
    }

    fn step_record(
        &self,
        id: Id,
        status: &str,
        kind: &str,
        script: &Script,
        step: usize,
        cause: &Signal,
    ) -> Record {
        let signals = &script.steps[step].signals;
        self.record(
            id,
            status,
            kind,
            &script.name,
            signals,
            self.upstream(id, signals, Some(cause)),
        )
    }

    fn record(
        &self,
        id: Id,
        status: &str,
        kind: &str,
        name: &str,
        signals: &[Signal],
        parts: Vec<&str>,
    ) -> Record {
        let covers: Vec<_> = self.visible(id).flat_map(|unit| &unit.covers).collect();
        let mut finer: BTreeSet<&str> = parts.into_iter().collect();
        let mut coarser = finer.clone();
        for (coarse, fine) in covers.iter().cycle().take(covers.len().pow(2)) {
            if finer.contains(coarse) {
                finer.insert(fine);
            }
            if coarser.contains(fine) {
                coarser.insert(coarse);
            }
        }
        Record {
            seconds: self.now,
            status: status.into(),
            kind: kind.into(),
            name: name.into(),
            unit: self.unit(id).name.clone(),
            key: if id == GLOBAL { None } else { Some(id.1.to_owned()) },
            signal: signals_text(signals, " or "),
            suspects: finer.union(&coarser).map(|part| part.to_string()).collect(),
        }
    }
}
