//! One message or timer taking effect in one instance: the primitives that the library calls.

use foldhash::HashMap;
use knomes_rules::{Action, GLOBAL, PredicateId, Probe, Term, UnitId};

use super::alert_builder::Draft;
use super::instances::{Instance, Instances};
use super::timers::TimerEntry;
use crate::compile::{Description, Effect, GoalId, RareEffect, Rulebook, RuntimeTest, Slot};
use crate::order::{OrderKey, Phase, ShardOutput};
use crate::solve::{Solver, Tuple, World};
use crate::types::{Alert, EvalError, EvalErrorKind, Status, Time, WorkCounts, name_of};

/// What is happening: the same for every instance that it reaches.
pub(crate) struct EventContext<'a> {
    pub input: usize,
    pub time: Time,
    pub phase: Phase,
    pub topic: &'a str,
    /// States change without giving signals.
    pub is_quiet: bool,
}

/// Working space, kept between queries so that they need not allocate.
#[derive(Default)]
pub(super) struct Scratch {
    pub registers: Vec<Term>,
    pub flags: Vec<bool>,
    /// The same, of a goal that waits while another runs.
    other_frame: (Vec<Term>, Vec<bool>),
    /// By mark.
    pub starts: Vec<u64>,
    /// By vertex.
    pub alerts: HashMap<Term, u64>,
    pub draft: Draft,
    pub shown: Vec<Term>,
    /// A running total.
    pub effort: WorkCounts,
    is_marked: Vec<bool>,
    marks: Vec<usize>,
    /// The stages still to run in this instance, the next one last.
    agenda: Vec<GoalId>,
    /// The stages that the global instance has woken in all instances of a unit.
    pub broadcast: Vec<(UnitId, GoalId)>,
}

impl Scratch {
    pub(super) fn new(marks: usize) -> Self {
        Self { is_marked: vec![false; marks], starts: vec![0; marks], ..Self::default() }
    }

    pub(super) fn swap_frames(&mut self) {
        std::mem::swap(&mut self.registers, &mut self.other_frame.0);
        std::mem::swap(&mut self.flags, &mut self.other_frame.1);
    }

    #[inline]
    pub(super) fn mark_count(&self) -> usize {
        self.marks.len()
    }

    /// Keeps the first `count` marks.
    #[inline]
    pub(super) fn truncate_marks(&mut self, count: usize) {
        while self.marks.len() > count
            && let Some(mark) = self.marks.pop()
        {
            self.is_marked[mark] = false;
        }
    }

    /// Removes the marks and the broadcast, for [`Self::put_signals`] to put back.
    pub(super) fn take_signals(&mut self) -> (Vec<usize>, Vec<(UnitId, GoalId)>) {
        let marks = self.marks.clone();
        self.truncate_marks(0);
        (marks, std::mem::take(&mut self.broadcast))
    }

    pub(super) fn put_signals(&mut self, (marks, broadcast): (Vec<usize>, Vec<(UnitId, GoalId)>)) {
        self.truncate_marks(0);
        marks.into_iter().for_each(|mark| self.mark(mark));
        self.broadcast = broadcast;
    }

    #[inline]
    fn mark(&mut self, mark: usize) {
        if !std::mem::replace(&mut self.is_marked[mark], true) {
            self.marks.push(mark);
        }
    }

    #[inline]
    pub(super) fn schedule_broadcast(&mut self, unit: UnitId) {
        for index in 0..self.broadcast.len() {
            if self.broadcast[index].0 == unit {
                self.schedule(self.broadcast[index].1);
            }
        }
    }

    #[inline]
    fn schedule(&mut self, stage: GoalId) {
        if self.agenda.last().is_none_or(|next| stage < *next) {
            self.agenda.push(stage);
        } else if let Err(position) = self.agenda.binary_search_by(|other| stage.cmp(other)) {
            self.agenda.insert(position, stage);
        }
    }
}

pub(super) struct InstanceContext<'a> {
    pub rulebook: &'a Rulebook,
    pub occasion: &'a EventContext<'a>,
    pub instances: &'a mut Instances,
    pub scratch: &'a mut Scratch,
    /// `None` in a copy of the global instance, whose alerts another shard reports.
    pub findings: Option<&'a mut ShardOutput>,
    pub id: u32,
    /// Where its row of values begins.
    pub first_value: u32,
    /// Leaves every goal to the general evaluator.
    pub is_general: bool,
    pub is_forgotten: bool,
}

impl InstanceContext<'_> {
    /// Runs the goals, and then every stage that they wake.
    #[inline]
    pub(super) fn run(&mut self, tasks: &[GoalId]) {
        if let Some((last, earlier)) = tasks.split_last() {
            earlier.iter().for_each(|task| self.run_task(*task, false));
            self.run_task(*last, self.scratch.marks.is_empty() && self.scratch.agenda.is_empty());
        }
        while let Some(stage) = self.scratch.agenda.pop() {
            self.run_task(stage, false);
        }
    }

    #[inline(always)]
    pub(super) fn run_task(&mut self, task: GoalId, is_alone: bool) {
        let outcome = match self.rulebook.code(task, is_alone).filter(|_| !self.is_general) {
            Some(code) => self.execute(code),
            None => self.solve(task),
        };
        if let Err(fault) = outcome {
            self.publish(Err(fault));
        }
    }

    /// The library's clauses always end, so they need no limit on steps.
    #[cold]
    fn solve(&mut self, task: GoalId) -> Result<(), EvalError> {
        let (library, layout) = (self.rulebook.library(), &self.rulebook.layout);
        let mut solver = Solver::new(library, self, u64::MAX);
        let solved = solver.solve(layout.task(task).predicate, layout.goal(task).args());
        let effort = solver.work_counts();
        self.scratch.effort += effort;
        solved.map(drop)
    }

    #[inline]
    pub(super) fn instance(&self) -> &Instance {
        &self.instances.all[self.id as usize]
    }

    #[inline]
    pub(super) fn value_index(&self, slot: Slot) -> usize {
        (if slot.is_global { 0 } else { self.first_value } + slot.column) as usize
    }

    #[inline]
    fn timer_cell(&self, slot: Slot) -> u32 {
        (if slot.is_global { 0 } else { self.instance().first_timer }) + slot.column
    }

    #[inline(always)]
    pub(super) fn answer(&self, question: RuntimeTest) -> bool {
        match question {
            RuntimeTest::Marked(mark) => self.scratch.is_marked[mark],
            RuntimeTest::Pending(timer) => self.instances.timers.is_set(self.timer_cell(timer)),
            RuntimeTest::Quiet => self.occasion.is_quiet,
            RuntimeTest::Listed => self.instance().is_listed,
            RuntimeTest::Alerting => self.instance().firing.is_some(),
        }
    }

    #[inline(always)]
    pub(super) fn apply(&mut self, effect: &Effect) {
        match *effect {
            Effect::After { timer, task, delay_micros } => {
                let time = self
                    .instances
                    .timers
                    .watch
                    .timer_clock(self.occasion.time)
                    .plus_micros(delay_micros);
                self.instances.timers.set(TimerEntry {
                    time,
                    task,
                    instance: self.id,
                    cell: self.timer_cell(timer),
                });
            }
            Effect::Cancel(timer) => self.instances.timers.cancel(self.timer_cell(timer)),
            Effect::Later { stage, unit } if unit == self.instance().unit as usize => {
                self.scratch.schedule(stage)
            }
            Effect::Later { stage, unit } => self.scratch.broadcast.push((unit, stage)),
            Effect::Mark(mark) => self.scratch.mark(mark),
            Effect::Tally(mark) => self.scratch.starts[mark] += 1,
            Effect::Resolve(_) if self.instance().firing.is_none() => {}
            Effect::Resolve(ref vertex) => self.resolve(vertex),
            Effect::Rare(ref effect) => self.apply_rare(effect),
        }
    }

    #[inline(never)]
    fn apply_rare(&mut self, effect: &RareEffect) {
        match effect {
            RareEffect::Suspect(part) => drop(self.scratch.draft.suspects.insert(part.clone())),
            RareEffect::Raise(vertex, description) => self.raise(vertex, description),
            RareEffect::Report(description) => {
                let alert = self.alert(description, Status::Once);
                self.publish(Ok(alert));
            }
            RareEffect::Show(row) => self.scratch.shown.push(row.clone()),
            RareEffect::Forget => self.is_forgotten = true,
        }
    }

    fn alert(&mut self, description: &Description, status: Status) -> Alert {
        let instance = &self.instances.all[self.id as usize];
        let unit = self.rulebook.program.units[instance.unit as usize].name.as_ref();
        let named = unit.map(|unit| (name_of(unit), &*instance.key));
        let mut alert = self.scratch.draft.finish(description, status, self.occasion.time, named);
        *self.scratch.alerts.entry(description.vertex.clone()).or_default() += 1;
        self.weigh(&mut alert);
        alert
    }

    fn raise(&mut self, vertex: &Term, description: &Description) {
        if self.instance().firing.as_ref().is_some_and(|firing| firing.contains_key(vertex)) {
            return self.scratch.draft.clear();
        }
        let alert = self.alert(description, Status::Firing);
        self.instances.all[self.id as usize]
            .firing
            .get_or_insert_default()
            .insert(vertex.clone(), alert.clone());
        self.publish(Ok(alert));
    }

    #[inline(never)]
    fn resolve(&mut self, vertex: &Term) {
        let firing = &mut self.instances.all[self.id as usize].firing;
        let alert = firing.as_mut().and_then(|firing| firing.swap_remove(vertex));
        firing.take_if(|firing| firing.is_empty());
        if let Some(alert) = alert {
            self.publish(Ok(alert.resolved_at(self.occasion.time)));
        }
    }

    pub(super) fn publish(&mut self, finding: Result<Alert, EvalError>) {
        let instance = &self.instances.all[self.id as usize];
        self.scratch.effort += WorkCounts { alerts: 1, ..WorkCounts::default() };
        if let Some(findings) = &mut self.findings {
            findings.push((self.occasion.turn(instance.unit as usize, &instance.key), finding));
        }
    }
}

impl EventContext<'_> {
    pub(super) fn turn(&self, unit: UnitId, key: &str) -> OrderKey {
        let key = (unit != GLOBAL).then(|| key.into());
        OrderKey { input: self.input, time: self.time, phase: self.phase.clone(), unit, key }
    }
}

/// The same primitives, for goals that were not specialised.
impl World for InstanceContext<'_> {
    fn attribute(&self, attribute: PredicateId, vertex: Option<&Term>) -> Vec<Tuple> {
        let value = |vertex: &Term| {
            let slot = self.rulebook.layout.slot(attribute, vertex)?;
            Some(vec![vertex.clone(), self.instances.values[self.value_index(slot)].clone()])
        };
        vertex.and_then(value).into_iter().collect()
    }

    fn assign(
        &mut self,
        attribute: PredicateId,
        vertex: Term,
        value: Option<Term>,
    ) -> Result<(), EvalError> {
        let (slot, value) = self
            .rulebook
            .layout
            .slot(attribute, &vertex)
            .zip(value)
            .ok_or(EvalErrorKind::NotInNetwork(vertex))?;
        let index = self.value_index(slot);
        self.instances.values[index] = value;
        Ok(())
    }

    fn act(&mut self, action: Action, args: Tuple) -> Result<(), EvalError> {
        match (action, &args[..]) {
            (Action::Evidence, [time, signal, topic]) => {
                self.scratch.draft.evidence.push([time, signal, topic].map(Term::clone));
            }
            _ => self.apply(&self.rulebook.layout.effect(action, &args)?),
        }
        Ok(())
    }

    fn probe(&self, probe: Probe, subject: &Term) -> Result<Term, EvalError> {
        Ok(match probe {
            Probe::Clock => Term::Int(self.occasion.time.0),
            Probe::WatchedSince => Term::Int(self.instances.timers.watch.running_since().0),
            Probe::Topic => Term::text(self.occasion.topic),
            _ => {
                let holds = self
                    .rulebook
                    .layout
                    .question(probe, subject)
                    .is_some_and(|question| self.answer(question));
                Term::text(if holds { "true" } else { "false" })
            }
        })
    }
}
