//! The reference monitor's scripts and their runs.

use std::collections::BTreeSet;

use super::{Id, Naive, Timer, born};
use crate::model::{Script, Signal, Step};

pub(super) struct Run {
    awaits: usize,
    since: u32,
    cause: Signal,
}

/// What can advance a run. One message's events take at most one step.
#[derive(Clone, Copy, PartialEq)]
enum Advance {
    OnEventsAndStates,
    OnStatesOnly,
}

impl Naive<'_> {
    pub(super) fn follow_scripts(&mut self, id: Id) {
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
                let parts = self.upstream(id, signal, None);
                let mut record = self.record(id, "once", "unexpected", &script.name, signal, parts);
                for required in &script.list {
                    self.add_readings(id, &required.name, &mut record.values);
                }
                self.outcome.records.push(self.with_say(id, &script.say, record));
            }
        }
    }

    pub(super) fn miss_step(&mut self, id: Id, index: usize) {
        let Run { awaits, cause, .. } = &self.instances[&id].runs[&index];
        let script = &self.unit(id).scripts[index];
        let step = *awaits;
        let record = self.step_record(id, "firing", "missed", script, step, cause);
        self.raise(id, (script.name.clone(), step), record);
    }

    fn follow(&mut self, id: Id, index: usize, script: &Script, taken: &mut BTreeSet<Signal>) {
        let is_enabled = self.all_hold(id, &script.list);
        if !is_enabled || self.any_given(&script.cancel) {
            self.instance(id).runs.remove(&index);
            self.instance(id).timers.remove(&Timer::Deadline(id.0, index));
            for step in 1..script.steps.len() {
                self.resolve(
                    id,
                    &script.name,
                    step,
                    if is_enabled { "cancelled" } else { "mode_ended" },
                );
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
                    self.truth(id, &signal.name) == Some(signal.truth)
                }
            };
            let present: Vec<Signal> = signals.iter().filter(is_present).cloned().collect();
            let Some(first) = present.first().cloned() else { return };
            // The time between two steps is not known if an outage came in between.
            let was_watched = self.lost_at.is_none() && Some(*since) > self.back_at;
            if was_watched && self.now - since < *min_seconds {
                let record = self.step_record(id, "once", "early", script, step, cause);
                self.outcome.records.push(record);
            }
            if present.iter().any(|signal| self.is_event(signal)) {
                advance = Advance::OnStatesOnly;
            }
            taken.extend(present);
            self.resolve(id, &script.name, step, "recovered");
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
            self.restart_timer(id, Timer::Deadline(id.0, index), step.max_seconds);
        }
    }
}
