//! Reads and compiles rules.

pub(crate) mod answers;
pub(crate) mod load;
pub(crate) mod prepared;
