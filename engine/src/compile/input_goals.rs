//! The goals to inject when a message matches an event or a state.

use knomes_rules::{Listener, ListenerKind, Term};

use super::GoalId;
use super::entry_points::{OBSERVE, OCCUR, RECALL, truth_term};
use crate::types::EvalError;

// The rows of a state's table.
const UNTIL_DOES_NOT_HOLD: usize = 0;
const UNTIL_HOLDS: usize = 1;
const RECALLED: usize = 2;

// The columns of a state's table.
const WHEN_FALSE: usize = 0;
const WHEN_TRUE: usize = 1;
const WHEN_UNKNOWN: usize = 2;

/// What to inject when a message matches one of the program's inputs.
#[derive(Debug, Clone)]
pub enum InputGoals {
    /// The goal for a message that meets the event's condition.
    Event(GoalId),
    /// A table of goals, with `None` where there is nothing to inject.
    ///
    /// The rows are: `until` does not hold, `until` holds, and the message is a retained one that
    /// was sent again on resubscribing. The columns are: `when` is false, true and unknown.
    State([[Option<GoalId>; 3]; 3]),
}

/// The table of [`InputGoals::State`], with named lookups.
#[doc(hidden)]
#[derive(Debug, Clone, Copy)]
pub struct StateGoals([[Option<GoalId>; 3]; 3]);

impl InputGoals {
    /// The goal of an event, or `None` if the input is a state.
    #[doc(hidden)]
    pub fn event(&self) -> Option<GoalId> {
        match self {
            InputGoals::Event(occur) => Some(*occur),
            InputGoals::State(_) => None,
        }
    }

    /// The goals of a state, or `None` if the input is an event.
    #[doc(hidden)]
    pub fn state(&self) -> Option<StateGoals> {
        match self {
            InputGoals::Event(_) => None,
            InputGoals::State(table) => Some(StateGoals(*table)),
        }
    }

    /// Makes the goals of an input. `add_goal` gives each one its number.
    pub(super) fn new(
        listener: &Listener,
        mut add_goal: impl FnMut(Term) -> Result<GoalId, EvalError>,
    ) -> Result<InputGoals, EvalError> {
        let vertex = &listener.vertex;
        let has_until = match &listener.kind {
            ListenerKind::Event { .. } => {
                return Ok(InputGoals::Event(add_goal(OCCUR.goal([vertex.clone()]))?));
            }
            ListenerKind::State { until, .. } => until.is_some(),
        };
        let observe = |when, until_holds| {
            OBSERVE.goal([vertex.clone(), truth_term(when), truth_term(Some(until_holds))])
        };
        let mut table = [[None; 3]; 3];
        // If `when` is unknown and `until` does not hold, the message says nothing about the state.
        for when in [Some(false), Some(true)] {
            table[UNTIL_DOES_NOT_HOLD][column(when)] = Some(add_goal(observe(when, false))?);
        }
        if has_until {
            for when in [Some(false), Some(true), None] {
                table[UNTIL_HOLDS][column(when)] = Some(add_goal(observe(when, true))?);
            }
        }
        for when in [Some(false), Some(true)] {
            let recall = RECALL.goal([vertex.clone(), truth_term(when)]);
            table[RECALLED][column(when)] = Some(add_goal(recall)?);
        }
        Ok(InputGoals::State(table))
    }
}

impl StateGoals {
    /// The goal for an ordinary message. `when` is `None` if that condition is unknown.
    #[inline]
    pub fn observe(&self, when: Option<bool>, until_holds: bool) -> Option<GoalId> {
        let row = if until_holds { UNTIL_HOLDS } else { UNTIL_DOES_NOT_HOLD };
        self.0[row][column(when)]
    }

    /// The goal for a retained message that may be older than messages that were already received.
    #[inline]
    pub fn recall(&self, when: Option<bool>) -> Option<GoalId> {
        self.0[RECALLED][column(when)]
    }
}

#[inline]
fn column(when: Option<bool>) -> usize {
    match when {
        Some(false) => WHEN_FALSE,
        Some(true) => WHEN_TRUE,
        None => WHEN_UNKNOWN,
    }
}
