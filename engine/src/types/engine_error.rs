//! The errors of the engine's threads.

use std::fmt::{self, Display, Formatter};

/// The engine cannot continue. An error in the rules is an [`EvalError`](super::EvalError) instead.
#[derive(Debug)]
pub enum EngineError {
    /// The operating system refused to start a shard's thread.
    Spawn(std::io::Error),
    /// A shard's thread has ended unexpectedly.
    ShardStopped,
}

impl Display for EngineError {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            EngineError::Spawn(error) => write!(f, "cannot start a shard's thread: {error}"),
            EngineError::ShardStopped => write!(f, "a shard has stopped"),
        }
    }
}

impl std::error::Error for EngineError {}
