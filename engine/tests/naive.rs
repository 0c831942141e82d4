//! The manual's account of a monitor, followed word for word: no clauses, no agenda, no queue of
//! timers. After every message or timer it looks at every declaration of every instance.

use std::collections::{BTreeMap, BTreeSet};

use crate::model::{
    Form, Formula, Link, Message, Model, Script, Signal, Test, Topic, Unit, written,
};

/// Time, status, kind, name, unit, key, signal and suspects.
pub(crate) type Record =
    (u32, String, String, String, Option<String>, Option<String>, String, BTreeSet<String>);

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

struct Naive<'a> {
    model: &'a Model,
    instances: BTreeMap<Id, Instance>,
    records: Vec<Record>,
    now: u32,
    is_quiet: bool,
    signals: BTreeSet<Signal>,
}

pub(crate) fn run(model: &Model, messages: &[Message]) -> Vec<Record> {
    let (instances, signals) = (BTreeMap::new(), BTreeSet::new());
    let mut naive = Naive {
        model,
        instances,
        records: Vec::new(),
        now: messages[0].time,
        is_quiet: false,
        signals,
    };
    let listed = model
        .iter()
        .enumerate()
        .flat_map(|(index, unit)| unit.listed.iter().map(move |key| (index, *key)));
    for id in [GLOBAL].into_iter().chain(listed) {
        naive.make(id);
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
    let key = if topic.is_keyed_by_id {
        message.id
    } else {
        Some(if unit == 0 { "" } else { message.key })
    };
    key.filter(|_| topic.channel.is_none_or(|channel| channel == message.channel))
}

impl<'a> Naive<'a> {
    fn unit(&self, id: Id) -> &'a Unit {
        &self.model[id.0]
    }

    fn instance(&mut self, id: Id) -> &mut Instance {
        self.instances.get_mut(&id).unwrap()
    }

    fn make(&mut self, id: Id) {
        self.instances.insert(id, Instance::default());
        let was_quiet = std::mem::replace(&mut self.is_quiet, true);
        self.signals.clear();
        self.update_signals(id, None);
        self.is_quiet = was_quiet;
    }

    fn receive(&mut self, message: &Message) {
        (self.now, self.is_quiet) = (message.time, message.retained);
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
        self.tell_units(Some(message), &addressed);
        self.is_quiet = false;
    }

    fn tell_units(&mut self, message: Option<&Message>, addressed: &BTreeSet<Id>) {
        let global_signals = self.signals.clone();
        for id in self.instances.keys().skip(1).chain(addressed).copied().collect::<BTreeSet<_>>() {
            let is_new = !self.instances.contains_key(&id);
            if is_new {
                self.make(id);
            }
            self.signals = global_signals.iter().cloned().chain(is_new.then(born)).collect();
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
                        self.tell_units(None, &BTreeSet::new());
                    }
                }
                Timer::Deadline(_, index) => {
                    let Run { awaits, cause, .. } = &self.instances[&id].runs[&index];
                    let (script, step) = (&self.unit(id).scripts[index], *awaits);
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
            let has_step = |script: &&Script| {
                script.steps.iter().any(|(signals, ..)| signals.contains(signal))
            };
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
            let (once, firing, is_enabled) =
                (record("once"), record("firing"), self.all_hold(id, &anomaly.list));
            if self.is_event(&anomaly.when) {
                self.records
                    .extend((is_enabled && self.signals.contains(&anomaly.when)).then_some(once));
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
                    self.signals.extend(
                        matching(topic)
                            .is_some_and(occurs)
                            .then(|| Signal { name: name.clone(), truth: true }),
                    );
                }
                Form::State { topic, when, delay, until } => match (matching(topic), until) {
                    (Some(message), Some(until)) if value == Some(true) => {
                        self.set(id, name, Some(test(until, message) != Some(true)))
                    }
                    (Some(message), _) if test(when, message).is_some() => {
                        self.sense(id, index, test(when, message), *delay)
                    }
                    _ => {}
                },
                Form::Derived { formula, delay } => {
                    self.sense(id, index, self.evaluate(id, formula), *delay)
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

    fn sense(&mut self, id: Id, index: usize, truth: Option<bool>, delay: Option<u32>) {
        let (name, timer, now) =
            (&self.unit(id).signals[index].0, Timer::Delay(id.0, index), self.now);
        match delay.filter(|_| truth == Some(true) && self.value(id, name) != Some(true)) {
            Some(delay) => {
                self.instance(id).timers.entry(timer).or_insert(now + delay);
                self.set(id, name, Some(false));
            }
            None => {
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
        let sides = pair.each_ref().map(|side| self.evaluate(id, side));
        if sides.contains(&Some(deciding)) { Some(deciding) } else { sides[0].and(sides[1]) }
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
            (1..script.steps.len()).for_each(|step| self.resolve(id, &script.name, step));
        }
        self.take_steps(id, index, true, taken);
        let starts: Vec<Signal> = script.steps[0]
            .0
            .iter()
            .filter(|signal| self.signals.contains(signal))
            .cloned()
            .collect();
        if is_enabled && !starts.is_empty() {
            taken.extend(starts.clone());
            if !self.instances[&id].timers.contains_key(&Timer::Deadline(id.0, index)) {
                self.await_step(id, index, 1, starts[0].clone());
                self.take_steps(id, index, false, taken);
            }
        }
    }

    fn take_steps(
        &mut self,
        id: Id,
        index: usize,
        mut events_count: bool,
        taken: &mut BTreeSet<Signal>,
    ) {
        let script = &self.unit(id).scripts[index];
        while let Some(Run { awaits, since, cause }) = self.instances[&id].runs.get(&index) {
            let (step, (signals, least, _)) = (*awaits, &script.steps[*awaits]);
            let is_present = |signal: &&Signal| match self.is_event(signal) {
                true => events_count && self.signals.contains(signal),
                false => self.value(id, &signal.name) == Some(signal.truth),
            };
            let present: Vec<Signal> = signals.iter().filter(is_present).cloned().collect();
            let Some(first) = present.first().cloned() else { return };
            if self.now - since < *least {
                self.records.push(self.step_record(id, "once", "early", script, step, cause));
            }
            events_count &= !present.iter().any(|signal| self.is_event(signal));
            taken.extend(present);
            self.resolve(id, &script.name, step);
            self.await_step(id, index, step + 1, first);
        }
    }

    fn await_step(&mut self, id: Id, index: usize, awaits: usize, cause: Signal) {
        let (next, since) = (self.unit(id).scripts[index].steps.get(awaits), self.now);
        let instance = self.instance(id);
        instance.runs.remove(&index);
        instance.timers.remove(&Timer::Deadline(id.0, index));
        if let Some((_, _, most)) = next {
            instance.runs.insert(index, Run { awaits, since, cause });
            instance.timers.insert(Timer::Deadline(id.0, index), since + most);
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
            (record.0, record.1) = (self.now, "resolved".into());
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
            let is_mark_of = |link: &Link, wanted: &[Signal]| matches!(link, Link::Mark(mark) if wanted.contains(mark) && (*mark != born() || owner.name == self.unit(id).name));
            for at in (0..links.len()).filter(|at| is_mark_of(&links[*at], signals)) {
                let way = links[..at]
                    .iter()
                    .rev()
                    .take_while(|link| !is_mark_of(link, stop.cloned().as_slice()));
                parts.extend(way.filter_map(|link| {
                    if let Link::Part(part) = link { Some(*part) } else { None }
                }));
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
        let signals = &script.steps[step].0;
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
            finer.extend(finer.contains(coarse).then_some(fine));
            coarser.extend(coarser.contains(fine).then_some(coarse));
        }
        let (unit, suspects) = (
            self.unit(id).name.clone(),
            finer.union(&coarser).map(|part| part.to_string()).collect(),
        );
        let key = unit.as_ref().map(|_| id.1.to_owned());
        (
            self.now,
            status.into(),
            kind.into(),
            name.into(),
            unit,
            key,
            written(signals, " or "),
            suspects,
        )
    }
}
