//! The functions over time, which derived conditions apply to a sliding window.

/// A function over time, with the length of its window.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct WindowSpec {
    /// What is computed.
    pub function: WindowFunction,
    /// The length of the window. It is at least a millisecond.
    pub span_micros: i64,
}

/// What a window computes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum WindowFunction {
    /// `avg(E over D)`
    Average,
    /// `stddev(E over D)`
    StandardDeviation,
    /// `min(E over D)`
    Min,
    /// `max(E over D)`
    Max,
    /// `ago(E, D)`
    Ago,
    /// `unchanged(E, D)`
    Unchanged,
    /// `count(SIGNAL over D)`
    Count,
}
