//! Reads and assigns the attributes that have a procedural attachment in place of a column.

use std::borrow::Cow;

use knomes_rules::attachment::Computation;
use knomes_rules::{GLOBAL, Inputs, Term, Value};

use super::context::InstanceContext;
use super::timer_wheel::TimerEntry;
use super::views::GLOBAL_NAME;
use crate::compile::entry_points::truth_term;
use crate::compile::{Attachment, Slot, WindowSlot};

/// The attributes that one instance can see, as the inputs of a derived expression.
#[derive(Clone, Copy)]
pub(super) struct Row<'a> {
    /// The values of all instances. Those of the global instance come first.
    values: &'a [Term],
    first_value: u32,
}

impl<'a> Row<'a> {
    pub(super) fn new(values: &'a [Term], first_value: u32) -> Row<'a> {
        Row { values, first_value }
    }

    #[inline]
    pub(super) fn get(self, slot: Slot) -> &'a Term {
        &self.values[slot.index(self.first_value)]
    }
}

impl<'a> Inputs<'a, Slot> for Row<'a> {
    const BOOLEANS_ARE_NUMBERS: bool = true;

    #[inline]
    fn read(self, slot: &'a Slot) -> Option<Cow<'a, Value<'a>>> {
        Value::from_attribute(self.get(*slot)).map(Cow::Owned)
    }
}

impl InstanceContext<'_> {
    /// Computes an attribute. Rules without values never get here, so it is kept out of the loop.
    #[inline(never)]
    pub(super) fn compute(&self, attachment: Attachment) -> Term {
        let attachments = &self.rulebook.layout.attachments;
        let row = Row::new(&self.instances.values, self.first_value);
        match attachment {
            Attachment::Sample(number) => self.scratch.samples[number as usize].clone(),
            Attachment::Value(number) => {
                Value::to_attribute(attachments.expressions[number as usize].value(row).as_deref())
            }
            Attachment::Truth(number) => {
                truth_term(attachments.expressions[number as usize].truth(row))
            }
            Attachment::Lookup(number) => self.look_up(number),
            Attachment::Window(number) => {
                let WindowSlot { spec, column, .. } = attachments.windows[number as usize];
                self.instances.windows.row(self.id)[column].result(spec)
            }
        }
    }

    /// Looks the instance's key up in a table, or the present time in a schedule.
    fn look_up(&self, computation: u32) -> Term {
        let (_, computation) = &self.rulebook.program.tables().computations[computation as usize];
        let found = match computation {
            Computation::Lookup(table) => {
                let instance = self.instance();
                let key = if instance.unit() == GLOBAL { GLOBAL_NAME } else { &instance.key };
                table.get(key).cloned()
            }
            Computation::Schedule(schedule) => {
                let is_inside =
                    schedule.contains(self.instances.calendar.unix_micros(self.event.time));
                Some(truth_term(Some(is_inside)))
            }
            Computation::Value(_) | Computation::Truth(_) => None,
        };
        found.unwrap_or_else(|| Value::to_attribute(None))
    }

    /// Gives a window its present input, and sets its timer for when its result may next change.
    #[inline(never)]
    pub(super) fn feed_window(&mut self, number: u32, input: Term) {
        let WindowSlot { spec, column, timer } =
            self.rulebook.layout.attachments.windows[number as usize];
        let pause = self.instances.timers.pause;
        let window = &mut self.instances.windows.row_mut(self.id)[column];
        window.update(spec, pause.watched_time(self.event.time), &input);
        let next_change = window.next_change(spec);
        let cell = self.timer_cell(timer.slot);
        match next_change {
            Some(watched) => {
                let time = pause.time_of(watched);
                self.instances.timers.set(TimerEntry {
                    time,
                    goal: timer.goal,
                    instance: self.id,
                    cell,
                });
            }
            None => self.instances.timers.cancel(cell),
        }
    }
}
