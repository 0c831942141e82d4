//! The compiled rules: a program with its layout, its bytecode and its indexes.

use knomes_rules::{GLOBAL, Program, Term};

use super::specialise::{Bytecode, fuse, specialise};
use super::{CompiledListener, GoalId, InputGoals, Layout, LocalityAnalysis};
use crate::solve::{FactIndex, IndexedProgram};
use crate::types::{EvalError, Semantics};

/// A program that is ready to run. All shards share one, and it never changes.
pub struct Rulebook {
    pub(crate) program: Program,
    library_index: FactIndex,
    user_index: FactIndex,
    pub(crate) layout: Layout,
    /// Indexed by goal. A goal without bytecode is run by the reference interpreter.
    code: Vec<Option<Bytecode>>,
    /// Indexed by goal: its bytecode, fused with that of the stages that it wakes.
    fused_code: Vec<Option<Bytecode>>,
    pub(crate) locality: LocalityAnalysis,
}

/// Whether a goal may run its fused code.
#[derive(Clone, Copy)]
pub(crate) enum Fusion {
    /// The goal is the last one for its instance, no mark is set, and no stage is waiting.
    Allowed,
    Forbidden,
}

impl Rulebook {
    /// Compiles the library's goals for this program to bytecode. The user's own clauses are
    /// always interpreted.
    pub fn new(program: Program) -> Result<Rulebook, EvalError> {
        let mut rulebook = Rulebook::unspecialised(program)?;
        let layout = &rulebook.layout;
        for (id, goal) in layout.goals() {
            rulebook.code[id.index()] =
                specialise(rulebook.library(), layout, goal.predicate, goal.term.args());
        }
        for (id, goal) in layout.goals() {
            if goal.unit != GLOBAL {
                rulebook.fused_code[id.index()] = fuse(&rulebook.code, id, goal.unit);
            }
        }
        Ok(rulebook)
    }

    /// Leaves every goal to the reference interpreter. That is much slower, and gives the same
    /// results.
    pub fn unspecialised(program: Program) -> Result<Rulebook, EvalError> {
        let library_index = FactIndex::new(&program.monitor);
        let library = IndexedProgram { logic: &program.monitor, index: &library_index };
        let layout = Layout::new(&program, library)?;
        Ok(Rulebook {
            code: layout.goals().map(|_| None).collect(),
            fused_code: layout.goals().map(|_| None).collect(),
            user_index: FactIndex::new(&program.user),
            locality: LocalityAnalysis::of(&program.user),
            program,
            library_index,
            layout,
        })
    }

    /// The program that was compiled.
    pub fn program(&self) -> &Program {
        &self.program
    }

    /// What to inject for each of the program's listeners.
    #[doc(hidden)]
    pub fn listeners(&self) -> &[CompiledListener] {
        &self.layout.listeners
    }

    /// What to inject for each of the program's inputs.
    pub fn input_goals(&self) -> &[InputGoals] {
        &self.layout.input_goals
    }

    /// The library's goals that have no bytecode, and are left to the reference interpreter.
    pub fn general_goals(&self) -> impl Iterator<Item = &Term> {
        self.layout
            .goals()
            .filter(|(id, _)| self.code[id.index()].is_none())
            .map(|(_, goal)| &goal.term)
    }

    /// The fastest bytecode that the goal may run, if it has any.
    #[inline]
    pub(crate) fn code(&self, goal: GoalId, fusion: Fusion) -> Option<&Bytecode> {
        match (&self.fused_code[goal.index()], fusion) {
            (Some(fused), Fusion::Allowed) => Some(fused),
            (None, _) | (_, Fusion::Forbidden) => self.code[goal.index()].as_ref(),
        }
    }

    /// Whether the goal was compiled to no instructions at all.
    #[inline]
    pub(crate) fn does_nothing(&self, goal: GoalId) -> bool {
        self.code[goal.index()].as_ref().is_some_and(|code| code.instructions.is_empty())
    }

    /// The clause library, with the facts that the declarations expand to.
    pub(crate) fn library(&self) -> IndexedProgram<'_> {
        IndexedProgram { logic: &self.program.monitor, index: &self.library_index }
    }

    /// The user's own facts and clauses.
    pub(crate) fn user(&self) -> IndexedProgram<'_> {
        IndexedProgram { logic: &self.program.user, index: &self.user_index }
    }
}

/// The rules before and after a reload.
#[derive(Clone, Copy)]
pub(crate) struct Reload<'a> {
    pub old: &'a Rulebook,
    pub new: &'a Rulebook,
    pub semantics: Semantics,
}

impl Reload<'_> {
    /// Whether the declaration that a vertex or a goal belongs to is the same in both programs.
    pub(crate) fn keeps(self, vertex: &Term) -> bool {
        let old = &self.old.program;
        let new = &self.new.program;
        new.has_unchanged(old, vertex)
            && match self.semantics {
                Semantics::Format1 => new.has_same_wording(old, vertex),
                Semantics::Current => true,
            }
    }
}
