//! The earlier names of renamed items, so that programs which use them still compile.

use crate::diagnostic::Diagnostics;
use crate::source::Source;

// These are re-exports, because `use Fold::Count` does not work through a type alias.
#[deprecated(note = "renamed to `Aggregation`")]
pub use crate::logic::Aggregation as Fold;
#[deprecated(note = "renamed to `ReadBuiltin`")]
pub use crate::logic::ReadBuiltin as Probe;

/// The earlier name of [`lint`](crate::lint()).
#[deprecated(note = "renamed to `lint`")]
pub fn slips(sources: &[Source]) -> Diagnostics {
    crate::lint(sources)
}
