//! The errors of the engine's threads.

use std::fmt::{self, Display, Formatter};

#[derive(Debug)]
pub enum EngineError {
    Spawn(std::io::Error),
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
