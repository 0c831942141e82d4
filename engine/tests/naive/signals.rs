//! The reference monitor's events, states, contexts and schedules.

use knomes_decode::Origin;

use super::{GLOBAL, Id, Naive, Timer, matching, test};
use crate::model::{Condition, Datum, Expr, Form, Message, Signal, Test};

impl Naive<'_> {
    /// Updates every signal and value. Each reads only those above it.
    pub(super) fn update_declared(&mut self, id: Id, message: Option<&Message>) {
        for (index, (name, form)) in self.unit(id).declared.iter().enumerate() {
            for expr in form.exprs() {
                self.update_windows_in(id, expr);
            }
            let message = form.topic().and_then(|topic| matching(topic, id, message));
            match form {
                Form::Event(_, when) => {
                    let occurs = |message: &Message| {
                        message.origin == Origin::Live
                            && when.as_ref().is_none_or(|when| test(when, message) == Some(true))
                    };
                    if message.is_some_and(occurs) {
                        self.signals.insert(Signal { name: name.clone(), truth: true });
                    }
                }
                Form::State { condition, .. } => {
                    if let Some(message) = message {
                        self.observe(id, index, condition, message);
                    }
                }
                Form::Derived(condition) => {
                    let must_wait = condition.until.is_some() && self.is_provisional(id);
                    if !must_wait && self.inputs_have_changed(id, name, &form.exprs()) {
                        self.derive_state(id, index, condition);
                    }
                }
                Form::Context { list, from, until } => {
                    let is_on = self.all_hold(id, list)
                        && !self.any_given(until)
                        && (self.truth(id, name) == Some(true) || self.any_given(from));
                    self.set(id, name, Some(is_on));
                }
                Form::Schedule(spans) => {
                    let minute = self.now / 60;
                    let holds = spans.iter().any(|(start, end)| (*start..*end).contains(&minute));
                    if self.lost_at.is_some() && self.truth(id, name) == Some(!holds) {
                        self.count("schedule changed in an outage");
                    }
                    self.set(id, name, Some(holds));
                }
                Form::Value { source, default } => {
                    self.update_value(id, index, source, *default, message)
                }
            }
        }
        if id == GLOBAL {
            self.update_global_windows();
        }
    }

    fn observe(&mut self, id: Id, index: usize, condition: &Condition<Test>, message: &Message) {
        let name = &self.unit(id).declared[index].0;
        let was_heard = self.instances[&id].heard.contains(name);
        if was_heard && message.origin == Origin::Recalled {
            return;
        }
        let when = test(&condition.when, message);
        let until = condition.until.as_ref().and_then(|until| test(until, message));
        if was_heard && condition.until.is_some() && self.truth(id, name) == Some(true) {
            if let Some(until) = until {
                self.release(id, index, until, condition.off_delay);
            }
        } else if when.is_some() {
            if !was_heard && self.truth(id, name).is_some_and(|default| Some(default) != when) {
                self.count("first reading differs from the default");
            }
            self.instance(id).heard.insert(name.clone());
            self.debounce(id, index, when, condition);
        }
    }

    fn derive_state(&mut self, id: Id, index: usize, condition: &Condition<Expr>) {
        let name = &self.unit(id).declared[index].0;
        let when = self.evaluate_truth(id, &condition.when);
        let until = condition.until.as_ref().and_then(|until| self.evaluate_truth(id, until));
        let until_holds = until == Some(true);
        self.instance(id).until_holds.insert(name.clone(), until_holds);
        if self.truth(id, name) == Some(true) && condition.until.is_some() {
            self.release(id, index, until_holds, condition.off_delay);
            if when.is_none() && until.is_none() {
                self.set(id, name, None);
            }
        } else if until_holds && condition.off_delay.is_none() {
            self.debounce(id, index, Some(false), condition);
        } else {
            self.debounce(id, index, when, condition);
        }
    }

    /// Applies `until` to a state that is true.
    fn release(&mut self, id: Id, index: usize, until_holds: bool, off_delay: Option<u32>) {
        let timer = Timer::OffDelay(id.0, index);
        match off_delay {
            _ if !until_holds => self.stop_timer(id, timer),
            Some(seconds) => self.start_timer(id, timer, seconds),
            None => self.set(id, &self.unit(id).declared[index].0, Some(false)),
        }
    }

    fn debounce<T>(&mut self, id: Id, index: usize, truth: Option<bool>, condition: &Condition<T>) {
        let name = &self.unit(id).declared[index].0;
        let timer = Timer::Delay(id.0, index);
        match condition.delay {
            Some(seconds) if truth == Some(true) && self.truth(id, name) != Some(true) => {
                self.start_timer(id, timer, seconds);
                self.set(id, name, Some(false));
            }
            _ => {
                self.stop_timer(id, timer);
                if truth == Some(true) {
                    self.turn_on(id, index, condition.off_delay);
                } else {
                    self.set(id, name, truth);
                }
            }
        }
    }

    pub(super) fn end_delay(&mut self, id: Id, index: usize) {
        match &self.unit(id).declared[index].1 {
            Form::State { condition: Condition { off_delay, .. }, .. }
            | Form::Derived(Condition { off_delay, .. }) => self.turn_on(id, index, *off_delay),
            _ => unreachable!("only a state has a delay"),
        }
    }

    fn turn_on(&mut self, id: Id, index: usize, off_delay: Option<u32>) {
        let name = &self.unit(id).declared[index].0;
        self.set(id, name, Some(true));
        if off_delay.is_some() && self.instances[&id].until_holds.get(name) == Some(&true) {
            self.release(id, index, true, off_delay);
        }
    }

    pub(super) fn set(&mut self, id: Id, name: &str, value: Option<bool>) {
        self.instance(id).values.insert(name.into(), value.map(Datum::Bool));
        if let Some(truth) = value
            && self.instance(id).last_known.insert(name.into(), truth) == Some(!truth)
            && !self.is_quiet
        {
            self.signals.insert(Signal { name: name.into(), truth });
        }
    }

    pub(super) fn truth(&self, id: Id, name: &str) -> Option<bool> {
        self.value(id, name).map(|datum| datum == Datum::Bool(true))
    }

    pub(super) fn is_in_off_delay(&self, id: Id, name: &str) -> bool {
        [id, GLOBAL].into_iter().any(|id| {
            let index = self.unit(id).declared.iter().position(|(declared, _)| declared == name);
            index.is_some_and(|index| {
                self.instances[&id].timers.contains_key(&Timer::OffDelay(id.0, index))
            })
        })
    }

    pub(super) fn all_hold(&self, id: Id, list: &[Signal]) -> bool {
        list.iter().all(|signal| self.truth(id, &signal.name) == Some(signal.truth))
    }

    pub(super) fn any_given(&self, signals: &[Signal]) -> bool {
        signals.iter().any(|signal| self.signals.contains(signal))
    }

    pub(super) fn is_event(&self, signal: &Signal) -> bool {
        self.form(&signal.name).is_none_or(|form| matches!(form, Form::Event(..)))
    }
}
