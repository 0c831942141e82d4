//! Deterministic ordering: the order of results, and the timers of users' clauses.

mod key;
mod merge;
mod timer_pause;
mod timer_queue;

pub(crate) use key::{OrderKey, Phase, ShardOutput};
pub(crate) use merge::Merger;
pub(crate) use timer_pause::{TimerPause, TimerPauseV1};
pub(crate) use timer_queue::{GoalSource, LogicalTime, Timer, TimerQueue};
