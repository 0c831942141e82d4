//! The library's primitives, with the names in their arguments resolved to numbers.
//!
//! The bytecode and the reference interpreter both use these, so a primitive is implemented once.

use std::sync::Arc;

use knomes_rules::{Action, ReadBuiltin, Term, UnitId};

use super::layout::not_in_network;
use super::{AlertDescription, GoalId, Layout, Slot, TimerSlot};
use crate::solve::arithmetic;
use crate::types::{EvalError, ResolveReason};

/// A primitive that changes something. Marks are given by their index in [`Layout::marks`].
#[derive(Debug, Clone)]
pub(crate) enum Effect {
    /// Sets a timer, or moves it if it is already set.
    After { timer: Slot, goal: GoalId, delay_micros: i64 },
    /// Cancels a timer.
    Cancel(Slot),
    /// Schedules a stage of this unit to run later in the same event.
    Later { stage: GoalId, unit: UnitId },
    /// Sets a mark.
    Mark(usize),
    /// Counts a start of the declaration that has this mark.
    CountStart(usize),
    /// Resolves the alert of this vertex, if it is firing.
    Resolve(Term, ResolveReason),
    /// An effect that is not on the hot path.
    Rare(RareEffect),
}

/// The effects that no ordinary message has. They are separate so that their code is not inlined
/// into the interpreter's loop.
#[derive(Debug, Clone)]
pub(crate) enum RareEffect {
    /// Adds a suspect to the next alert.
    Suspect(Term),
    /// Fires the alert of this vertex, unless it is already firing.
    Raise(Term, Arc<AlertDescription>),
    /// Gives an alert with the status `once`.
    Report(Arc<AlertDescription>),
    /// Removes the instance.
    Forget,
    /// Gives a row of a view.
    Show(Term),
}

/// A primitive that is true or false, depending on the instance or the event.
#[derive(Debug, Clone, Copy)]
pub(crate) enum RuntimeTest {
    /// This mark is set.
    Marked(usize),
    /// This timer is set.
    Pending(Slot),
    /// States change without giving signals.
    Quiet,
    /// The unit's declaration lists the instance's key.
    Listed,
    /// The instance has a firing alert.
    Alerting,
}

impl Effect {
    /// Resolves an action. It is an error if its arguments name nothing in the layout.
    pub(crate) fn new(action: Action, args: &[Term], layout: &Layout) -> Result<Effect, EvalError> {
        Effect::look_up(action, args, layout)
            .ok_or_else(|| not_in_network(&Term::list(args.to_vec())))
    }

    fn look_up(action: Action, args: &[Term], layout: &Layout) -> Option<Effect> {
        let description = |alert| AlertDescription::parse(alert, layout).map(Arc::new);
        Some(match action {
            Action::After => {
                let TimerSlot { goal, slot } = layout.timer(args.get(1)?)?;
                let delay_micros = arithmetic::delay_micros(args.first()?).ok()?;
                Effect::After { timer: slot, goal, delay_micros }
            }
            Action::Cancel => Effect::Cancel(layout.timer(args.first()?)?.slot),
            Action::Later => {
                let stage = layout.find_goal(args.first()?)?;
                Effect::Later { stage, unit: layout.goal(stage).unit }
            }
            Action::Mark => Effect::Mark(layout.marks.get_index_of(args.first()?)?),
            Action::Tally => Effect::CountStart(layout.marks.get_index_of(args.first()?)?),
            Action::Resolve => {
                let reason = ResolveReason::from_name(args.get(1)?.as_str()?)?;
                Effect::Resolve(args.first()?.clone(), reason)
            }
            Action::Suspect => Effect::Rare(RareEffect::Suspect(args.first()?.clone())),
            Action::Raise => {
                Effect::Rare(RareEffect::Raise(args.first()?.clone(), description(args.get(1)?)?))
            }
            Action::Report => Effect::Rare(RareEffect::Report(description(args.first()?)?)),
            Action::Show => Effect::Rare(RareEffect::Show(args.first()?.clone())),
            Action::Forget => Effect::Rare(RareEffect::Forget),
            // `alert/2` is for users' clauses. The arguments of `evidence/3` are known only at run
            // time, so it has an operation of its own.
            Action::Alert | Action::Evidence => return None,
        })
    }
}

impl RuntimeTest {
    /// Resolves a built-in test. Returns `None` if it can never be true, or if it is not a test.
    pub(crate) fn new(builtin: ReadBuiltin, subject: &Term, layout: &Layout) -> Option<Self> {
        match builtin {
            ReadBuiltin::Marked => layout.marks.get_index_of(subject).map(RuntimeTest::Marked),
            ReadBuiltin::Pending => Some(RuntimeTest::Pending(layout.timer(subject)?.slot)),
            ReadBuiltin::Quiet => Some(RuntimeTest::Quiet),
            ReadBuiltin::Listed => Some(RuntimeTest::Listed),
            ReadBuiltin::Alerting => Some(RuntimeTest::Alerting),
            ReadBuiltin::Clock | ReadBuiltin::WatchedSince | ReadBuiltin::Topic => None,
        }
    }
}
