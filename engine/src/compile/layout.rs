//! Memory layout: gives numbers to the attributes, timers, marks and goals that the library names.

use foldhash::HashMap;
use foldhash::fast::RandomState;
use indexmap::{IndexMap, IndexSet};
use knomes_rules::attachment::Computation;
use knomes_rules::{GLOBAL, Logic, PredicateId, Program, Term, UnitId};

use super::CompiledListener;
use super::attachments::Attachments;
use super::entry_points::{self, EntryPoint};
use super::goals::{Cover, GoalId, LibraryGoal, UnitGoals};
use super::input_goals::InputGoals;
use crate::solve::IndexedProgram;
use crate::types::{EvalError, EvalErrorKind, name_of};

/// An attribute is a predicate of a vertex and a value.
const ATTRIBUTE_ARITY: usize = 2;

/// The attribute that holds what a state, a value, a window or a field is now.
const VALUE: &str = "value";

/// A column of the current instance's row, or of the global instance's.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Slot {
    pub is_global: bool,
    pub column: u32,
}

impl Slot {
    fn new(unit: UnitId, column: usize) -> Slot {
        Slot { is_global: unit == GLOBAL, column: column as u32 }
    }

    /// Its index among the values of all instances, for the instance whose row starts here. The
    /// global instance's row starts at 0.
    #[inline]
    pub(crate) fn index(self, row_start: u32) -> usize {
        let row_start = if self.is_global { 0 } else { row_start };
        (row_start + self.column) as usize
    }
}

/// A timer's goal, and its column among an instance's timers.
#[derive(Clone, Copy)]
pub(crate) struct TimerSlot {
    pub goal: GoalId,
    pub slot: Slot,
}

/// A timer that fires in one event with the other joint timers that are due at the same moment.
#[derive(Clone, Copy)]
pub(crate) struct JointTimer {
    pub timer: TimerSlot,
    /// Whether it also joins a message of that moment.
    pub joins_messages: bool,
}

/// The columns that every instance of a unit has.
#[derive(Default)]
pub(crate) struct RowLayout {
    /// Each `(attribute, vertex)` with its initial value.
    pub attributes: IndexMap<(PredicateId, Term), Term, RandomState>,
    pub timers: Vec<GoalId>,
    pub joint_timers: Vec<JointTimer>,
    /// The vertex of each window.
    pub windows: IndexSet<Term, RandomState>,
}

/// The numbers of everything that the library names in one program.
#[derive(Default)]
pub(crate) struct Layout {
    /// The position of a goal is its [`GoalId`].
    goals: IndexMap<Term, LibraryGoal, RandomState>,
    /// Indexed by unit.
    pub rows: Vec<RowLayout>,
    /// Indexed by unit.
    pub unit_goals: Vec<UnitGoals>,
    /// Indexed like the program's listeners.
    pub listeners: Vec<CompiledListener>,
    /// Indexed like the program's inputs, which are some of its listeners.
    pub input_goals: Vec<InputGoals>,
    pub marks: IndexSet<Term, RandomState>,
    pub attachments: Attachments,
    /// The goal that updates the schedules, if there are any.
    pub follow_calendar: Option<GoalId>,
    /// The predicate of the attribute [`VALUE`].
    value_attribute: PredicateId,
    /// The slot of each `(attribute, vertex)`.
    slots: HashMap<(PredicateId, Term), Slot>,
}

impl Layout {
    pub(crate) fn new(program: &Program, library: IndexedProgram<'_>) -> Result<Layout, EvalError> {
        let value_attribute = attribute_named(program, VALUE)?;
        let mut layout = Layout { value_attribute, ..Layout::default() };
        layout.rows.resize_with(program.units.len(), RowLayout::default);
        layout.add_attributes(program)?;
        layout.marks.extend(entry_points::MARKER.values(library)?);
        for stage in entry_points::STAGE.values(library)? {
            layout.add_goal(program, stage)?;
        }
        for timer in entry_points::TIMER.values(library)? {
            layout.add_timer(program, timer)?;
        }
        layout.add_joint_timers(library)?;
        for unit in &program.units {
            layout.add_unit_goals(program, &unit.vertex, library)?;
        }
        for adoption in entry_points::ADOPTION.values(library)? {
            let id = layout.add_goal(program, adoption)?;
            let unit = layout.goal(id).unit;
            layout.unit_goals[unit].adoptions.push(id);
        }
        layout.add_listeners(program)?;
        layout.add_computations(program)?;
        layout.add_windows(program)?;
        let computations = &program.tables().computations;
        if computations.iter().any(|(_, computed)| matches!(computed, Computation::Schedule(_))) {
            let goal = entry_points::FOLLOW_CALENDAR.goal([program.units[GLOBAL].vertex.clone()]);
            layout.follow_calendar = Some(layout.add_goal(program, goal)?);
        }
        Ok(layout)
    }

    fn add_listeners(&mut self, program: &Program) -> Result<(), EvalError> {
        let mut inputs = program.inputs.iter().peekable();
        for listener in &program.tables().listeners {
            let compiled = self.compile_listener(program, listener)?;
            if inputs.next_if(|input| input.vertex == listener.vertex).is_some() {
                self.input_goals.extend(InputGoals::of(&compiled.goals));
            }
            self.listeners.push(compiled);
        }
        Ok(())
    }

    /// Gives a column to each fact of each attribute. The fact has the initial value.
    fn add_attributes(&mut self, program: &Program) -> Result<(), EvalError> {
        for (attribute, predicate) in program.monitor.predicates.iter().enumerate() {
            if !predicate.is_attribute {
                continue;
            }
            for fact in predicate.facts.iter() {
                let vertex = &fact[0];
                let initial_value = fact[1].clone();
                let unit = unit_of(program, vertex)?;
                let key = (attribute, vertex.clone());
                let (column, _) =
                    self.rows[unit].attributes.insert_full(key.clone(), initial_value);
                self.slots.insert(key, Slot::new(unit, column));
            }
        }
        Ok(())
    }

    pub(super) fn add_goal(&mut self, program: &Program, term: Term) -> Result<GoalId, EvalError> {
        let goal = LibraryGoal {
            predicate: program.monitor.predicate_of(&term).ok_or_else(|| not_in_network(&term))?,
            unit: unit_of(program, &term)?,
            term: term.clone(),
            timer: None,
            is_joint: false,
        };
        let (index, _) = self.goals.insert_full(term, goal);
        Ok(GoalId::from_index(index))
    }

    fn add_timer(&mut self, program: &Program, term: Term) -> Result<(), EvalError> {
        let id = self.add_goal(program, term)?;
        let goal = &mut self.goals[id.index()];
        let timers = &mut self.rows[goal.unit].timers;
        goal.timer = Some(Slot::new(goal.unit, timers.len()));
        timers.push(id);
        Ok(())
    }

    fn add_joint_timers(&mut self, library: IndexedProgram<'_>) -> Result<(), EvalError> {
        for row in entry_points::JOINT.solve([0, 1, 2].map(Term::Var), library)? {
            let timer = self.timer(&row[0]).ok_or_else(|| not_in_network(&row[0]))?;
            let joins_messages = row[2].as_str() == Some("messages");
            let goal = &mut self.goals[timer.goal.index()];
            goal.is_joint = true;
            self.rows[goal.unit].joint_timers.push(JointTimer { timer, joins_messages });
        }
        Ok(())
    }

    fn add_unit_goals(
        &mut self,
        program: &Program,
        unit: &Term,
        library: IndexedProgram<'_>,
    ) -> Result<(), EvalError> {
        let mut add = |entry: EntryPoint<1>| self.add_goal(program, entry.goal([unit.clone()]));
        let mut goals = UnitGoals {
            initialise: add(entry_points::INITIALISE)?,
            activate: add(entry_points::ACTIVATE)?,
            touch: add(entry_points::TOUCH)?,
            reevaluate: add(entry_points::REEVALUATE)?,
            recently_healthy: add(entry_points::RECENTLY_HEALTHY)?,
            adoptions: Vec::new(),
            views: Vec::new(),
            known_states: None,
            covers: Vec::new(),
        };
        let has_diagnostic_rules = program.user.faulty.is_some();
        if has_diagnostic_rules {
            goals.known_states = Some(add(entry_points::KNOWN_STATES)?);
            goals.covers = covers(unit, library)?;
        }
        for view in entry_points::LIBRARY_VIEWS {
            let goal = entry_points::VIEW.goal([unit.clone(), entry_points::view_term(view)]);
            goals.views.push((view, self.add_goal(program, goal)?));
        }
        self.unit_goals.push(goals);
        Ok(())
    }

    #[inline]
    pub(crate) fn goal(&self, id: GoalId) -> &LibraryGoal {
        &self.goals[id.index()]
    }

    /// All goals, in the order of their numbers.
    pub(crate) fn goals(&self) -> impl Iterator<Item = (GoalId, &LibraryGoal)> {
        self.goals.values().enumerate().map(|(index, goal)| (GoalId::from_index(index), goal))
    }

    pub(crate) fn goal_count(&self) -> usize {
        self.goals.len()
    }

    pub(crate) fn find_goal(&self, term: &Term) -> Option<GoalId> {
        self.goals.get_index_of(term).map(GoalId::from_index)
    }

    /// Finds the timer that has this goal.
    pub(crate) fn timer(&self, term: &Term) -> Option<TimerSlot> {
        let goal = self.find_goal(term)?;
        Some(TimerSlot { goal, slot: self.goal(goal).timer? })
    }

    /// Finds where the value of a vertex's attribute is kept.
    pub(crate) fn slot(&self, attribute: PredicateId, vertex: &Term) -> Option<Slot> {
        self.slots.get(&(attribute, vertex.clone())).copied()
    }

    /// Finds where a state, a value, a window or a field keeps what it is now.
    pub(crate) fn value_slot(&self, vertex: &Term) -> Option<Slot> {
        self.slot(self.value_attribute, vertex)
    }
}

impl RowLayout {
    /// Finds the column of an attribute by its name. Unlike its number, the name is the same in
    /// every program, so snapshots and reloads use it.
    pub(crate) fn column_of(&self, library: &Logic, name: &Term, vertex: &Term) -> Option<usize> {
        let attribute = library.find(name, ATTRIBUTE_ARITY)?;
        self.attributes.get_index_of(&(attribute, vertex.clone()))
    }
}

/// The error for a term that the library uses but the program does not have.
pub(super) fn not_in_network(term: &Term) -> EvalError {
    EvalErrorKind::NotInNetwork(term.clone()).into()
}

pub(super) fn attribute_named(program: &Program, name: &str) -> Result<PredicateId, EvalError> {
    let name = Term::atom(name);
    program.monitor.find(&name, ATTRIBUTE_ARITY).ok_or_else(|| not_in_network(&name))
}

pub(super) fn unit_of(program: &Program, vertex: &Term) -> Result<UnitId, EvalError> {
    match program.declaration_of(vertex) {
        Some(declared) => Ok(declared.unit),
        None => Err(not_in_network(vertex)),
    }
}

/// Finds the transitive closure of `covers` among the parts that a unit can see.
fn covers(unit: &Term, library: IndexedProgram<'_>) -> Result<Vec<Cover>, EvalError> {
    let mut covers = Vec::new();
    for row in entry_points::CONTAINS.solve([unit.clone(), Term::Var(0), Term::Var(1)], library)? {
        let cover = Cover { assembly: name_of(&row[1]), part: name_of(&row[2]) };
        if cover.assembly != cover.part {
            covers.push(cover);
        }
    }
    Ok(covers)
}
