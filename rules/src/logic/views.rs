//! The views: the read-only predicates over the monitor's state.

use super::{Logic, PredicateId, View};
use crate::term::Term;

/// Any view. The released [`View`] cannot get more variants, so it has only the first six.
///
/// The nodes of a cluster send this to one another, so add variants only at the end.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, serde::Serialize, serde::Deserialize)]
pub enum MonitorView {
    /// See [`View::Instance`].
    Instance,
    /// See [`View::State`].
    State,
    /// See [`View::Waiting`].
    Waiting,
    /// See [`View::Overdue`].
    Overdue,
    /// See [`View::Firing`].
    Firing,
    /// See [`View::Suspected`].
    Suspected,
    /// `value/4`: each value that is known.
    Value,
}

impl MonitorView {
    /// The predicate's name and arity.
    pub fn signature(self) -> (&'static str, usize) {
        match self {
            MonitorView::Instance => ("instance", 2),
            MonitorView::State => ("state", 4),
            MonitorView::Waiting => ("waiting", 4),
            MonitorView::Overdue => ("overdue", 4),
            MonitorView::Firing => ("firing", 3),
            MonitorView::Suspected => ("suspected", 4),
            MonitorView::Value => ("value", 4),
        }
    }
}

impl From<View> for MonitorView {
    fn from(view: View) -> MonitorView {
        match view {
            View::Instance => MonitorView::Instance,
            View::State => MonitorView::State,
            View::Waiting => MonitorView::Waiting,
            View::Overdue => MonitorView::Overdue,
            View::Firing => MonitorView::Firing,
            View::Suspected => MonitorView::Suspected,
        }
    }
}

impl Logic {
    /// The view that supplies a predicate's answers, if it is one.
    #[doc(hidden)]
    #[inline]
    pub fn view(&self, id: PredicateId) -> Option<MonitorView> {
        if self.value_view == Some(id) {
            return Some(MonitorView::Value);
        }
        self.predicates[id].view.map(MonitorView::from)
    }

    /// Defines each [`View`], unless the user has a predicate of the same name and arity.
    pub(super) fn define_views(&mut self) {
        for view in View::ALL {
            if let Some(id) = self.define_if_free(view.into()) {
                self.predicates[id].view = Some(view);
            }
        }
    }

    /// Defines `value/4`, unless it is defined already.
    pub(super) fn define_value_view(&mut self) {
        if let Some(id) = self.define_if_free(MonitorView::Value) {
            self.value_view = Some(id);
        }
    }

    fn define_if_free(&mut self, view: MonitorView) -> Option<PredicateId> {
        let (name, arity) = view.signature();
        let name = Term::atom(name);
        if self.find(&name, arity).is_some() { None } else { Some(self.define(&name, arity)) }
    }
}
