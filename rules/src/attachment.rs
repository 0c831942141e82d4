//! Procedural attachments: the attributes that the engine computes when the library reads them.
//!
//! The library reads `result(Vertex, X)` like any other attribute, and these say how X is found.

use std::sync::Arc;

use foldhash::HashMap;

use crate::expr::Expr;
use crate::schedule::Schedule;
use crate::term::Term;

/// `result(Vertex, X)` gives the result of the vertex's [`Computation`].
pub const RESULT: &str = "result";
/// `incoming(Value, X)` gives the sample that the current message has for a value.
pub const INCOMING: &str = "incoming";
/// `measure(Window, X)` gives the result of a window. Assigning it gives the window its input.
pub const MEASURE: &str = "measure";

/// How the `result` of a vertex is computed. The leaves of an expression are the vertices whose
/// `value` attributes it reads.
#[derive(Debug)]
pub enum Computation {
    /// The value of an expression.
    Value(Expr<Term>),
    /// The truth of a condition.
    Truth(Expr<Term>),
    /// What a table has for the instance's key, in the form of an attribute.
    Lookup(Arc<HashMap<String, Term>>),
    /// Whether the present time is in a schedule.
    Schedule(Schedule),
}
