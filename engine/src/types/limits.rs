//! The resource limits of a query, and the callback that takes its answers.

use std::ops::ControlFlow;

use knomes_rules::Term;

const DEFAULT_STEPS: u64 = 1_000_000_000;
const DEFAULT_MEMORY_BYTES: usize = 1 << 30;
const DEFAULT_PRODUCT_BYTES: usize = 8 << 20;

/// One step of the reference interpreter counts as this many steps of the dataflow evaluator.
const STEPS_PER_INTERPRETER_STEP: u64 = 50;
/// One step of the reference interpreter may keep about this much memory.
const BYTES_PER_INTERPRETER_STEP: usize = 50;

/// Gets each distinct answer as it is found. It returns `Break` if no more are wanted.
pub type Sink<'a> = &'a mut dyn FnMut(&[Term]) -> ControlFlow<()>;

/// How much work and memory one query may use.
#[derive(Debug, Clone, Copy)]
pub struct Limits {
    /// The query ends with an error after this many steps. A sequential query gets a fiftieth.
    pub steps: u64,
    /// The query ends with an error if its tables grow past this size.
    pub memory_bytes: usize,
    /// If a product of two branches grows past this size on one shard, the branches run one after
    /// the other instead.
    pub product_bytes: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            steps: DEFAULT_STEPS,
            memory_bytes: DEFAULT_MEMORY_BYTES,
            product_bytes: DEFAULT_PRODUCT_BYTES,
        }
    }
}

impl Limits {
    /// The step limit for the reference interpreter. It does not measure its memory, so this one
    /// number stands for both limits.
    pub(crate) fn sequential_steps(self) -> u64 {
        let by_time = self.steps / STEPS_PER_INTERPRETER_STEP;
        let by_memory = (self.memory_bytes / BYTES_PER_INTERPRETER_STEP) as u64;
        by_time.min(by_memory)
    }
}
