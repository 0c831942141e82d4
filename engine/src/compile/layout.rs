//! Gives numbers to what the library names: attributes, timers, marks and goals.

use std::sync::Arc;

use foldhash::HashMap;
use indexmap::{IndexMap, IndexSet};
use knomes_rules::{Action, GLOBAL, InputKind, PredicateId, Probe, Program, Term, UnitId, View};

use super::Description;
use crate::solve::{IndexedProgram, Solver, StatelessWorld, Tuple, arithmetic};
use crate::types::{EvalError, EvalErrorKind, Name, name_of};

/// A ground goal of the library that the engine can inject. Stages and timers are numbered in
/// the order that they take effect.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct GoalId(pub(crate) u32);

impl GoalId {
    #[inline]
    pub(crate) fn index(self) -> usize {
        self.0 as usize
    }
}

pub(crate) struct LibraryGoal {
    pub goal: Term,
    pub predicate: PredicateId,
    pub unit: UnitId,
    /// Its place among an instance's timers, if it is one.
    pub timer: Option<Slot>,
}

/// A column of the current instance's row, or of the global instance's.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Slot {
    pub is_global: bool,
    pub column: u32,
}

/// The row that every instance of a unit has.
#[derive(Default)]
pub(crate) struct Columns {
    /// Each `(attribute, vertex)` with its first value.
    pub attributes: IndexMap<(PredicateId, Term), Term, foldhash::fast::RandomState>,
    pub timers: Vec<GoalId>,
}

/// The goals of `library/instances.rbl`.
pub(crate) struct Lifecycle {
    pub settle: GoalId,
    pub arrive: GoalId,
    pub touch: GoalId,
    pub resume: GoalId,
    pub adopt: Vec<GoalId>,
    /// The goals of `library/views.rbl`.
    pub views: Vec<(View, GoalId)>,
    /// Those of `library/diagnosis.rbl`. Only rules that diagnose alerts need the states.
    pub observed: Option<GoalId>,
    pub vouched_for: GoalId,
    /// For those rules too: each part with each that it covers, at any depth.
    pub covers: Vec<(Name, Name)>,
}

/// What to inject when a message matches one of the program's inputs.
#[derive(Debug)]
pub enum InputGoals {
    Event(GoalId),
    /// By whether `until` holds, or third for a recalled message, and then by `when`: false, true, unknown.
    State([[Option<GoalId>; 3]; 3]),
}

#[derive(Debug, Clone)]
pub(crate) enum Effect {
    After {
        timer: Slot,
        task: GoalId,
        delay_micros: i64,
    },
    Cancel(Slot),
    Later {
        stage: GoalId,
        unit: UnitId,
    },
    Mark(usize),
    /// By the number of its mark.
    Tally(usize),
    Resolve(Term),
    Rare(RareEffect),
}

/// No ordinary message has these, so their code is kept out of its way.
#[derive(Debug, Clone)]
pub(crate) enum RareEffect {
    Suspect(Term),
    Raise(Term, Arc<Description>),
    Report(Arc<Description>),
    Forget,
    Show(Term),
}

impl RareEffect {
    fn of(action: Action, args: &[Term]) -> Option<RareEffect> {
        let described = |alert| Description::parse(alert).map(Arc::new);
        Some(match (action, args) {
            (Action::Suspect, [part]) => RareEffect::Suspect(part.clone()),
            (Action::Raise, [vertex, alert]) => {
                RareEffect::Raise(vertex.clone(), described(alert)?)
            }
            (Action::Report, [alert]) => RareEffect::Report(described(alert)?),
            (Action::Show, [row]) => RareEffect::Show(row.clone()),
            (Action::Forget, []) => RareEffect::Forget,
            _ => return None,
        })
    }
}

#[derive(Debug, Clone, Copy)]
pub(crate) enum RuntimeTest {
    Marked(usize),
    Pending(Slot),
    Quiet,
    Listed,
    Alerting,
}

#[derive(Default)]
pub(crate) struct Layout {
    pub tasks: IndexMap<Term, LibraryGoal, foldhash::fast::RandomState>,
    /// By unit.
    pub columns: Vec<Columns>,
    pub lifecycles: Vec<Lifecycle>,
    /// By input.
    pub readings: Vec<InputGoals>,
    pub marks: IndexSet<Term, foldhash::fast::RandomState>,
    slots: HashMap<(PredicateId, Term), Slot>,
}

fn missing(term: &Term) -> EvalError {
    EvalErrorKind::NotInNetwork(term.clone()).into()
}

fn unit_of(program: &Program, vertex: &Term) -> Result<UnitId, EvalError> {
    program.declaration_of(vertex).map(|declared| declared.unit).ok_or_else(|| missing(vertex))
}

fn ask(name: &str, pattern: &[Term], library: IndexedProgram<'_>) -> Result<Vec<Tuple>, EvalError> {
    let name = Term::atom(name);
    let predicate = library.logic.find(&name, pattern.len()).ok_or_else(|| missing(&name))?;
    Solver::new(library, &mut StatelessWorld, u64::MAX).solve(predicate, pattern)
}

/// Each X for which the library says `name(X)`.
fn each(name: &str, library: IndexedProgram<'_>) -> Result<Vec<Term>, EvalError> {
    Ok(ask(name, &[Term::Var(0)], library)?.concat())
}

fn covers(unit: &Term, library: IndexedProgram<'_>) -> Result<Vec<(Name, Name)>, EvalError> {
    let rows = ask("contains", &[unit.clone(), Term::Var(0), Term::Var(1)], library)?;
    Ok(rows
        .iter()
        .map(|row| (name_of(&row[1]), name_of(&row[2])))
        .filter(|(a, b)| a != b)
        .collect())
}

impl Layout {
    pub(crate) fn new(program: &Program, library: IndexedProgram<'_>) -> Result<Layout, EvalError> {
        let mut layout = Layout::default();
        layout.columns.resize_with(program.units.len(), Columns::default);
        layout.add_attributes(program)?;
        layout.marks.extend(each("marker", library)?);
        for stage in each("stage", library)? {
            layout.add_task(program, stage)?;
        }
        for timer in each("timer", library)? {
            layout.add_timer(program, timer)?;
        }
        layout.add_lifecycles(program, library)?;
        layout.add_readings(program)?;
        Ok(layout)
    }

    fn add_attributes(&mut self, program: &Program) -> Result<(), EvalError> {
        let attributes = program
            .monitor
            .predicates
            .iter()
            .enumerate()
            .filter(|(_, predicate)| predicate.is_attribute);
        for (attribute, predicate) in attributes {
            for fact in predicate.facts.iter() {
                let (unit, name) = (unit_of(program, &fact[0])?, (attribute, fact[0].clone()));
                let (column, _) =
                    self.columns[unit].attributes.insert_full(name.clone(), fact[1].clone());
                self.slots.insert(name, Slot { is_global: unit == GLOBAL, column: column as u32 });
            }
        }
        Ok(())
    }

    fn add_task(&mut self, program: &Program, goal: Term) -> Result<GoalId, EvalError> {
        let predicate = program.monitor.predicate_of(&goal).ok_or_else(|| missing(&goal))?;
        let task = LibraryGoal {
            goal: goal.clone(),
            predicate,
            unit: unit_of(program, &goal)?,
            timer: None,
        };
        Ok(GoalId(self.tasks.insert_full(goal, task).0 as u32))
    }

    fn add_timer(&mut self, program: &Program, goal: Term) -> Result<(), EvalError> {
        let id = self.add_task(program, goal)?;
        let task = &mut self.tasks[id.index()];
        let timers = &mut self.columns[task.unit].timers;
        task.timer = Some(Slot { is_global: task.unit == GLOBAL, column: timers.len() as u32 });
        timers.push(id);
        Ok(())
    }

    fn add_lifecycles(
        &mut self,
        program: &Program,
        library: IndexedProgram<'_>,
    ) -> Result<(), EvalError> {
        for unit in &program.units {
            let mut task = |name| self.add_task(program, Term::named(name, [unit.vertex.clone()]));
            let (settle, arrive, touch, resume) =
                (task("settle")?, task("arrive")?, task("touch")?, task("resume")?);
            let vouched_for = task("vouched_for")?;
            let observed = program.user.faulty.map(|_| task("observed")).transpose()?;
            let covers =
                observed.map(|_| covers(&unit.vertex, library)).transpose()?.unwrap_or_default();
            let views = [View::State, View::Waiting, View::Overdue].into_iter().map(|view| {
                let goal =
                    Term::named("view", [unit.vertex.clone(), Term::atom(view.signature().0)]);
                Ok((view, self.add_task(program, goal)?))
            });
            let views = views.collect::<Result<_, EvalError>>()?;
            self.lifecycles.push(Lifecycle {
                settle,
                arrive,
                touch,
                resume,
                adopt: Vec::new(),
                views,
                observed,
                vouched_for,
                covers,
            });
        }
        for script in each("script", library)? {
            let unit = unit_of(program, &script)?;
            let adopt = self.add_task(program, Term::named("adopt", [script]))?;
            self.lifecycles[unit].adopt.push(adopt);
        }
        Ok(())
    }

    fn add_readings(&mut self, program: &Program) -> Result<(), EvalError> {
        let truths = ["false", "true", "unknown"].map(Term::atom);
        for input in &program.inputs {
            let InputKind::State { until, .. } = &input.kind else {
                let occur = self.add_task(program, Term::named("occur", [input.vertex.clone()]))?;
                self.readings.push(InputGoals::Event(occur));
                continue;
            };
            let mut tasks = [[None; 3]; 3];
            // Where `when` is unknown and `until` does not hold, there is nothing to tell.
            let cases = [(0, 0), (0, 1), (1, 0), (1, 1), (1, 2)];
            for (ends, when) in cases.into_iter().filter(|(ends, _)| *ends == 0 || until.is_some())
            {
                let goal = Term::named(
                    "observe",
                    [input.vertex.clone(), truths[when].clone(), truths[ends].clone()],
                );
                tasks[ends][when] = Some(self.add_task(program, goal)?);
            }
            for when in 0..2 {
                tasks[2][when] = Some(self.add_task(
                    program,
                    Term::named("recall", [input.vertex.clone(), truths[when].clone()]),
                )?);
            }
            self.readings.push(InputGoals::State(tasks));
        }
        Ok(())
    }

    #[inline]
    pub(crate) fn task(&self, id: GoalId) -> &LibraryGoal {
        &self.tasks[id.index()]
    }

    pub(crate) fn goal(&self, id: GoalId) -> &Term {
        &self.task(id).goal
    }

    pub(crate) fn slot(&self, attribute: PredicateId, vertex: &Term) -> Option<Slot> {
        self.slots.get(&(attribute, vertex.clone())).copied()
    }

    /// `None` where the answer can only be no.
    pub(crate) fn question(&self, probe: Probe, subject: &Term) -> Option<RuntimeTest> {
        match probe {
            Probe::Marked => self.marks.get_index_of(subject).map(RuntimeTest::Marked),
            Probe::Pending => self.tasks.get(subject)?.timer.map(RuntimeTest::Pending),
            Probe::Quiet => Some(RuntimeTest::Quiet),
            Probe::Listed => Some(RuntimeTest::Listed),
            Probe::Alerting => Some(RuntimeTest::Alerting),
            Probe::Clock | Probe::WatchedSince | Probe::Topic => None,
        }
    }

    pub(crate) fn effect(&self, action: Action, args: &[Term]) -> Result<Effect, EvalError> {
        let task =
            |goal: &Term| self.tasks.get_full(goal).map(|(id, _, task)| (GoalId(id as u32), task));
        let effect = || match (action, args) {
            (Action::After, [delay, goal]) => {
                let (id, task) = task(goal)?;
                Some(Effect::After {
                    timer: task.timer?,
                    task: id,
                    delay_micros: arithmetic::delay_micros(delay).ok()?,
                })
            }
            (Action::Cancel, [goal]) => task(goal)?.1.timer.map(Effect::Cancel),
            (Action::Later, [goal]) => {
                task(goal).map(|(stage, task)| Effect::Later { stage, unit: task.unit })
            }
            (Action::Mark, [mark]) => self.marks.get_index_of(mark).map(Effect::Mark),
            (Action::Tally, [mark]) => self.marks.get_index_of(mark).map(Effect::Tally),
            (Action::Resolve, [vertex]) => Some(Effect::Resolve(vertex.clone())),
            _ => RareEffect::of(action, args).map(Effect::Rare),
        };
        effect().ok_or_else(|| missing(&Term::list(args.to_vec())))
    }
}
