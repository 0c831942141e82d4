//! The limits of a query, and the callback that takes its answers.

use std::ops::ControlFlow;

use knomes_rules::Term;

/// Gets each distinct answer as it is found, and says whether more are wanted.
pub type Sink<'a> = &'a mut dyn FnMut(&[Term]) -> ControlFlow<()>;

#[derive(Debug, Clone, Copy)]
pub struct Limits {
    pub steps: u64,
    pub memory_bytes: usize,
    /// What one product may hold on one shard before it goes sequential.
    pub product_bytes: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Self { steps: 1_000_000_000, memory_bytes: 1 << 30, product_bytes: 8 << 20 }
    }
}

impl Limits {
    /// The general evaluator's steps are far heavier, and each may keep about this much memory.
    pub(crate) fn sequential_steps(self) -> u64 {
        const BYTES_PER_STEP: usize = 50;
        (self.steps / 50).min((self.memory_bytes / BYTES_PER_STEP) as u64)
    }
}
