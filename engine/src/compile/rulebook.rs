//! A program made ready to run. All shards share one, and it never changes.

use knomes_rules::{GLOBAL, Program, Term};

use super::specialise::{Code, fuse, specialise};
use super::{GoalId, InputGoals, Layout, LocalityAnalysis};
use crate::solve::{FactIndex, IndexedProgram};
use crate::types::EvalError;

pub struct Rulebook {
    pub(crate) program: Program,
    library_index: FactIndex,
    user_index: FactIndex,
    pub(crate) layout: Layout,
    /// By task. Where there is none, the general evaluator runs the goal.
    code: Vec<Option<Code>>,
    /// By task: the same, with the stages that it wakes.
    fused: Vec<Option<Code>>,
    pub(crate) locality: LocalityAnalysis,
}

impl Rulebook {
    pub fn new(program: Program) -> Result<Rulebook, EvalError> {
        let mut rulebook = Rulebook::unspecialised(program)?;
        let (library, layout) = (rulebook.library(), &rulebook.layout);
        let code = layout
            .tasks
            .iter()
            .map(|(goal, task)| specialise(library, layout, task.predicate, goal.args()));
        rulebook.code = code.collect();
        let fused = layout.tasks.values().zip(0..).map(|(task, id)| {
            (task.unit != GLOBAL).then(|| fuse(&rulebook.code, GoalId(id), task.unit)).flatten()
        });
        rulebook.fused = fused.collect();
        Ok(rulebook)
    }

    /// Leaves every goal to the general evaluator: much slower, and with the same results.
    pub fn unspecialised(program: Program) -> Result<Rulebook, EvalError> {
        let library_index = FactIndex::new(&program.monitor);
        let layout = Layout::new(
            &program,
            IndexedProgram { logic: &program.monitor, index: &library_index },
        )?;
        Ok(Rulebook {
            code: layout.tasks.iter().map(|_| None).collect(),
            fused: layout.tasks.iter().map(|_| None).collect(),
            user_index: FactIndex::new(&program.user),
            locality: LocalityAnalysis::of(&program.user),
            program,
            library_index,
            layout,
        })
    }

    pub fn program(&self) -> &Program {
        &self.program
    }

    /// What to inject for each of the program's inputs.
    pub fn input_goals(&self) -> &[InputGoals] {
        &self.layout.readings
    }

    /// The library's goals that are left to the general evaluator.
    pub fn general_goals(&self) -> impl Iterator<Item = &Term> {
        self.layout
            .tasks
            .keys()
            .zip(&self.code)
            .filter(|(_, code)| code.is_none())
            .map(|(goal, _)| goal)
    }

    /// A task is alone if it is the last for its instance, and nothing is marked or waiting.
    #[inline]
    pub(crate) fn code(&self, task: GoalId, is_alone: bool) -> Option<&Code> {
        let fused = self.fused[task.index()].as_ref().filter(|_| is_alone);
        fused.or_else(|| self.code[task.index()].as_ref())
    }

    #[inline]
    pub(crate) fn does_nothing(&self, task: GoalId) -> bool {
        self.code[task.index()].as_ref().is_some_and(|code| code.nodes.is_empty())
    }

    pub(crate) fn library(&self) -> IndexedProgram<'_> {
        IndexedProgram { logic: &self.program.monitor, index: &self.library_index }
    }

    pub(crate) fn user(&self) -> IndexedProgram<'_> {
        IndexedProgram { logic: &self.program.user, index: &self.user_index }
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Reload<'a> {
    pub old: &'a Rulebook,
    pub new: &'a Rulebook,
}

impl Reload<'_> {
    /// Whether the declaration that a vertex or a goal belongs to is the same in both programs.
    pub(crate) fn keeps(self, vertex: &Term) -> bool {
        self.new.program.has_unchanged(&self.old.program, vertex)
    }
}
