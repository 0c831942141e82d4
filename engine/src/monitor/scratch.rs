//! Scratch space: the interpreter's buffers, which are reused so that an event allocates nothing.

use foldhash::HashMap;
use knomes_rules::{Term, UnitId, Value};

use super::alert_builder::AlertBuilder;
use crate::compile::{GoalId, Layout};
use crate::types::WorkCounts;

/// The buffers of the current event, and the counters that last from one event to the next.
#[derive(Default)]
pub(super) struct Scratch {
    /// Belongs to the goal that is running.
    pub registers: RegisterFile,
    /// Belongs to a goal that waits while another one runs.
    saved_registers: RegisterFile,
    /// How often each declaration has started, indexed by its mark.
    pub start_counts: Vec<u64>,
    /// How many alerts each declaration has given, by its vertex.
    pub alert_counts: HashMap<Term, u64>,
    pub next_alert: AlertBuilder,
    /// The rows that the library has given to `show/1`.
    pub shown: Vec<Term>,
    /// The samples of the current message, by their numbers.
    pub samples: Vec<Term>,
    /// A running total.
    pub work: WorkCounts,
    /// Indexed by mark.
    is_marked: Vec<bool>,
    /// The marks that are set, in the order that they were set.
    marks: Vec<usize>,
    /// The stages that are still to run in this instance. The next one is last.
    agenda: Vec<GoalId>,
    /// The stages that the global instance has woken in all instances of a unit.
    pub broadcast: Vec<(UnitId, GoalId)>,
}

/// The registers and flags of the bytecode interpreter.
#[derive(Default)]
pub(super) struct RegisterFile {
    pub values: Vec<Term>,
    pub flags: Vec<bool>,
}

/// What the global instance has signalled in the current event.
pub(super) struct GlobalSignals {
    marks: Vec<usize>,
    broadcast: Vec<(UnitId, GoalId)>,
}

impl Scratch {
    pub(super) fn new(layout: &Layout) -> Self {
        Self {
            is_marked: vec![false; layout.marks.len()],
            start_counts: vec![0; layout.marks.len()],
            samples: vec![Value::to_attribute(None); layout.attachments.samples],
            ..Self::default()
        }
    }

    /// Call this before and after running one goal in the middle of another.
    pub(super) fn swap_registers(&mut self) {
        std::mem::swap(&mut self.registers, &mut self.saved_registers);
    }

    #[inline]
    pub(super) fn mark(&mut self, mark: usize) {
        if !self.is_marked[mark] {
            self.is_marked[mark] = true;
            self.marks.push(mark);
        }
    }

    #[inline(always)]
    pub(super) fn is_marked(&self, mark: usize) -> bool {
        self.is_marked[mark]
    }

    #[inline]
    pub(super) fn mark_count(&self) -> usize {
        self.marks.len()
    }

    /// Keeps the first `count` marks, and clears the rest.
    #[inline]
    pub(super) fn truncate_marks(&mut self, count: usize) {
        while self.marks.len() > count
            && let Some(mark) = self.marks.pop()
        {
            self.is_marked[mark] = false;
        }
    }

    /// Removes the marks and the broadcast. [`Self::restore_signals`] can put them back.
    pub(super) fn take_signals(&mut self) -> GlobalSignals {
        let marks = self.marks.clone();
        self.truncate_marks(0);
        GlobalSignals { marks, broadcast: std::mem::take(&mut self.broadcast) }
    }

    pub(super) fn restore_signals(&mut self, signals: GlobalSignals) {
        self.truncate_marks(0);
        for mark in signals.marks {
            self.mark(mark);
        }
        self.broadcast = signals.broadcast;
    }

    /// Schedules the stages that the global instance has woken in this unit.
    #[inline]
    pub(super) fn schedule_broadcast(&mut self, unit: UnitId) {
        for index in 0..self.broadcast.len() {
            let (woken_unit, stage) = self.broadcast[index];
            if woken_unit == unit {
                self.schedule(stage);
            }
        }
    }

    /// Adds a stage to the agenda, unless it is already there.
    #[inline]
    pub(super) fn schedule(&mut self, stage: GoalId) {
        if self.agenda.last().is_none_or(|next| stage < *next) {
            self.agenda.push(stage);
        } else if let Err(position) = self.agenda.binary_search_by(|other| stage.cmp(other)) {
            self.agenda.insert(position, stage);
        }
    }

    #[inline]
    pub(super) fn pop_stage(&mut self) -> Option<GoalId> {
        self.agenda.pop()
    }

    /// Whether no mark is set and no stage is waiting. Fused code assumes this.
    #[inline]
    pub(super) fn is_clean(&self) -> bool {
        self.marks.is_empty() && self.agenda.is_empty()
    }
}
