//! The goals to inject when a message matches one of the program's inputs, in the form that the
//! released API has. The decoder uses [`ListenerGoals`].

use super::{GoalId, ListenerGoals};

/// What to inject when a message matches one of the program's inputs.
#[derive(Debug)]
pub enum InputGoals {
    /// The goal for a message that meets the event's condition.
    Event(GoalId),
    /// A table of goals, with `None` where there is nothing to inject.
    ///
    /// The rows are: `until` does not hold, `until` holds, and the message is a retained one that
    /// was sent again on resubscribing. The columns are: `when` is false, true and unknown.
    State([[Option<GoalId>; 3]; 3]),
}

impl InputGoals {
    /// Returns `None` for a value, which is no input.
    pub(super) fn of(goals: &ListenerGoals) -> Option<InputGoals> {
        const COLUMNS: [Option<bool>; 3] = [Some(false), Some(true), None];
        match goals {
            ListenerGoals::Event(occur) => Some(InputGoals::Event(*occur)),
            ListenerGoals::State(goals) => Some(InputGoals::State([
                COLUMNS.map(|when| goals.observe(when, Some(false))),
                COLUMNS.map(|when| goals.observe(when, Some(true))),
                COLUMNS.map(|when| goals.recall(when)),
            ])),
            ListenerGoals::Value(_) => None,
        }
    }
}
