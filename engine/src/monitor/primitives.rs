//! Implements the primitives that the clause library calls: timers, marks, stages and alerts.
//!
//! `rules/library/README.md` describes each one.

use knomes_rules::{Action, PredicateId, ReadBuiltin, Term};

use super::alert_builder::{InstanceName, RawEvidence};
use super::attachments::Row;
use super::context::InstanceContext;
use super::readings;
use super::timer_wheel::TimerEntry;
use crate::compile::{AlertDescription, Attachment, Effect, RareEffect, RuntimeTest};
use crate::solve::{Tuple, World};
use crate::types::{DetailedAlert, EvalError, EvalErrorKind, ResolveReason, Status, name_of};

impl InstanceContext<'_> {
    #[inline(always)]
    pub(super) fn holds(&self, test: RuntimeTest) -> bool {
        match test {
            RuntimeTest::Marked(mark) => self.scratch.is_marked(mark),
            RuntimeTest::Pending(timer) => self.instances.timers.is_set(self.timer_cell(timer)),
            RuntimeTest::Quiet => self.event.is_quiet,
            RuntimeTest::Listed => self.instance().is_listed,
            RuntimeTest::Alerting => self.instance().firing.is_some(),
        }
    }

    #[inline(always)]
    pub(super) fn apply(&mut self, effect: &Effect) {
        match *effect {
            Effect::After { timer, goal, delay_micros } => {
                let now = self.instances.timers.pause.timer_clock(self.event.time);
                self.instances.timers.set(TimerEntry {
                    time: now.plus_micros(delay_micros),
                    goal,
                    instance: self.id,
                    cell: self.timer_cell(timer),
                });
            }
            Effect::Cancel(timer) => self.instances.timers.cancel(self.timer_cell(timer)),
            Effect::Later { stage, unit } => {
                if unit == self.instance().unit() {
                    self.scratch.schedule(stage);
                } else {
                    self.scratch.broadcast.push((unit, stage));
                }
            }
            Effect::Mark(mark) => self.scratch.mark(mark),
            Effect::CountStart(mark) => self.scratch.start_counts[mark] += 1,
            Effect::Resolve(ref vertex, reason) => {
                // Usually nothing is firing, and this test saves a call.
                if self.instance().firing.is_some() {
                    self.resolve(vertex, reason);
                }
            }
            Effect::Rare(ref effect) => self.apply_rare(effect),
        }
    }

    #[inline(never)]
    fn apply_rare(&mut self, effect: &RareEffect) {
        match effect {
            RareEffect::Suspect(part) => self.scratch.next_alert.add_suspect(part.clone()),
            RareEffect::Raise(vertex, description) => self.raise(vertex, description),
            RareEffect::Report(description) => {
                let alert = self.build_alert(description, Status::Once);
                self.publish(Ok(alert));
            }
            RareEffect::Show(row) => self.scratch.shown.push(row.clone()),
            RareEffect::Forget => self.is_forgotten = true,
        }
    }

    fn build_alert(&mut self, description: &AlertDescription, status: Status) -> DetailedAlert {
        let instance = self.instances.get(self.id);
        let unit_name = self.rulebook.program.units[instance.unit()].name.as_ref();
        let name = unit_name.map(|unit| InstanceName { unit: name_of(unit), key: &instance.key });
        let row = Row::new(&self.instances.values, self.first_value);
        let mut alert =
            self.scratch.next_alert.build(description, status, self.event.time, name, row);
        let values = readings::collect(&description.readings, row);
        *self.scratch.alert_counts.entry(description.vertex.clone()).or_default() += 1;
        self.diagnose_and_rank(&mut alert);
        let mut record = DetailedAlert::from(alert);
        record.details.values = values;
        record
    }

    /// Fires the alert of a vertex, unless it is already firing.
    fn raise(&mut self, vertex: &Term, description: &AlertDescription) {
        if self.instance().firing.as_ref().is_some_and(|firing| firing.contains_key(vertex)) {
            self.scratch.next_alert.clear();
            return;
        }
        let alert = self.build_alert(description, Status::Firing);
        self.instances.get_mut(self.id).add_firing(vertex.clone(), alert.clone());
        self.publish(Ok(alert));
    }

    /// Resolves the alert of a vertex, if it is firing.
    #[inline(never)]
    fn resolve(&mut self, vertex: &Term, reason: ResolveReason) {
        if let Some(alert) = self.instances.get_mut(self.id).remove_firing(vertex) {
            self.publish(Ok(alert.resolved_at(self.event.time, reason)));
        }
    }
}

/// The same primitives, for the reference interpreter.
impl World for InstanceContext<'_> {
    fn attribute(&self, attribute: PredicateId, vertex: Option<&Term>) -> Vec<Tuple> {
        let Some(vertex) = vertex else { return Vec::new() };
        let layout = &self.rulebook.layout;
        let value = match layout.slot(attribute, vertex) {
            Some(slot) => Some(self.instances.values[self.value_index(slot)].clone()),
            None => layout.attachments.find(attribute, vertex).map(|found| self.compute(found)),
        };
        value.into_iter().map(|value| vec![vertex.clone(), value]).collect()
    }

    fn assign(
        &mut self,
        attribute: PredicateId,
        vertex: Term,
        value: Option<Term>,
    ) -> Result<(), EvalError> {
        if let Some(Attachment::Window(window)) =
            self.rulebook.layout.attachments.find(attribute, &vertex)
            && let Some(input) = &value
        {
            self.feed_window(window, input.clone());
            return Ok(());
        }
        // An instance's attributes always have a value, so they cannot be retracted.
        let (Some(slot), Some(value)) = (self.rulebook.layout.slot(attribute, &vertex), value)
        else {
            return Err(EvalErrorKind::NotInNetwork(vertex).into());
        };
        let index = self.value_index(slot);
        self.instances.values[index] = value;
        Ok(())
    }

    fn act(&mut self, action: Action, args: Tuple) -> Result<(), EvalError> {
        if let (Action::Evidence, [time, signal, topic]) = (action, &args[..]) {
            self.scratch.next_alert.add_evidence(RawEvidence {
                time: time.clone(),
                signal: signal.clone(),
                topic: topic.clone(),
            });
        } else {
            self.apply(&Effect::new(action, &args, &self.rulebook.layout)?);
        }
        Ok(())
    }

    fn probe(&self, builtin: ReadBuiltin, subject: &Term) -> Result<Term, EvalError> {
        Ok(match builtin {
            ReadBuiltin::Clock => Term::Int(self.event.time.0),
            ReadBuiltin::WatchedSince => Term::Int(self.instances.timers.pause.running_since().0),
            ReadBuiltin::Topic => Term::text(self.event.topic),
            ReadBuiltin::Marked
            | ReadBuiltin::Pending
            | ReadBuiltin::Quiet
            | ReadBuiltin::Listed
            | ReadBuiltin::Alerting => {
                let test = RuntimeTest::new(builtin, subject, &self.rulebook.layout);
                let holds = test.is_some_and(|test| self.holds(test));
                Term::text(if holds { "true" } else { "false" })
            }
        })
    }
}
