//! A segmented stack, so that deep recursion reaches a limit and does not overflow the stack.

/// The stack grows when less than this is left.
const MIN_FREE_BYTES: usize = 512 << 10;
/// The size of each new segment.
const SEGMENT_BYTES: usize = 4 << 20;

/// Calls `run`, on a new stack segment from the heap if the current one is nearly full.
pub(crate) fn with_stack_growth<T>(run: impl FnOnce() -> T) -> T {
    stacker::maybe_grow(MIN_FREE_BYTES, SEGMENT_BYTES, run)
}
