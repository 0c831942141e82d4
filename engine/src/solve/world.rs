//! The interface through which the interpreter reads changing state and has effects.

use knomes_rules::{Action, MonitorView, PredicateId, ReadBuiltin, Term};

use super::Tuple;
use crate::types::{EvalError, EvalErrorKind};

/// All that a goal can read or change, besides its facts and clauses.
pub(crate) trait World {
    /// The `[vertex, value]` rows of an attribute, for one vertex or for all.
    fn attribute(&self, attribute: PredicateId, vertex: Option<&Term>) -> Vec<Tuple>;

    /// Gives a vertex a new value of an attribute, or retracts the value if `value` is `None`.
    fn assign(
        &mut self,
        attribute: PredicateId,
        vertex: Term,
        value: Option<Term>,
    ) -> Result<(), EvalError>;

    /// Performs a built-in action, such as `after/2`. The arguments are ground.
    fn act(&mut self, action: Action, args: Tuple) -> Result<(), EvalError>;

    /// The rows of a view, for one key or for all. Only the users' clauses have views.
    fn view(&mut self, _view: MonitorView, _key: Option<&Term>) -> Vec<Tuple> {
        Vec::new()
    }

    /// The value of a built-in that reads state, such as `clock/1`. Only the library has these.
    fn probe(&self, _builtin: ReadBuiltin, subject: &Term) -> Result<Term, EvalError> {
        Err(EvalErrorKind::NotInNetwork(subject.clone()).into())
    }
}

/// The world of goals that read only facts. It has no attribute values, and refuses every effect.
pub(crate) struct StatelessWorld;

impl World for StatelessWorld {
    fn attribute(&self, _: PredicateId, _: Option<&Term>) -> Vec<Tuple> {
        Vec::new()
    }

    fn assign(&mut self, _: PredicateId, vertex: Term, _: Option<Term>) -> Result<(), EvalError> {
        Err(EvalErrorKind::NotInNetwork(vertex).into())
    }

    fn act(&mut self, _: Action, args: Tuple) -> Result<(), EvalError> {
        Err(EvalErrorKind::NotInNetwork(Term::list(args)).into())
    }
}
