//! The ground goals of the library that the engine can inject, and their numbers.

use knomes_rules::{MonitorView, PredicateId, Term, UnitId};

use super::Slot;
use crate::types::Name;

/// A ground goal of the library that the engine can inject. Stages and timers are numbered in
/// the order that they take effect.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct GoalId(pub(crate) u32);

impl GoalId {
    pub(super) fn from_index(index: usize) -> GoalId {
        GoalId(index as u32)
    }

    #[inline]
    pub(crate) fn index(self) -> usize {
        self.0 as usize
    }
}

/// What a [`GoalId`] stands for.
pub(crate) struct LibraryGoal {
    pub term: Term,
    pub predicate: PredicateId,
    /// The unit whose instances the goal runs in.
    pub unit: UnitId,
    /// Its column among an instance's timers, if it is the goal of a timer.
    pub timer: Option<Slot>,
    /// Whether it is the goal of a [joint timer](super::JointTimer).
    pub is_joint: bool,
}

/// The goals that the engine injects into the instances of one unit. Most fields are named after
/// their [entry point](super::entry_points).
pub(crate) struct UnitGoals {
    pub initialise: GoalId,
    pub activate: GoalId,
    pub touch: GoalId,
    pub reevaluate: GoalId,
    /// After a reload, each of these is injected if its declaration is new or has changed.
    pub adoptions: Vec<GoalId>,
    pub views: Vec<(MonitorView, GoalId)>,
    pub recently_healthy: GoalId,
    /// `None` if the user has no diagnostic rules.
    pub known_states: Option<GoalId>,
    /// What the unit's parts cover. It is empty if the user has no diagnostic rules.
    pub covers: Vec<Cover>,
}

impl UnitGoals {
    /// The goal that shows a view, or `None` if the library does not make that view.
    pub(crate) fn view(&self, view: MonitorView) -> Option<GoalId> {
        self.views.iter().find(|(shown, _)| *shown == view).map(|(_, goal)| *goal)
    }
}

/// One part covers another, directly or through other parts.
#[derive(Clone)]
pub(crate) struct Cover {
    pub assembly: Name,
    pub part: Name,
}
