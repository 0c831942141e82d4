//! The topic filters that a set of rules needs.

use std::collections::BTreeSet;

use knomes_rules::{ListenerKind, Program};

/// The subscriptions that the feed should have.
#[derive(Clone, Default)]
pub(crate) struct DesiredSubscriptions {
    pub filters: BTreeSet<String>,
    /// Filters to subscribe to even if they are granted, so that new states get their retained
    /// values.
    pub to_renew: BTreeSet<String>,
}

impl DesiredSubscriptions {
    /// What `new` needs when it replaces `old`.
    pub(crate) fn after_reload(old: &Program, new: &Program) -> DesiredSubscriptions {
        let filters = knomes_decode::subscriptions(new.filters());
        let new_state_filters = new
            .tables()
            .listeners
            .iter()
            .filter(|input| matches!(input.kind, ListenerKind::State { .. }))
            .filter(|state| !new.has_unchanged(old, &state.vertex))
            .map(|state| state.topic.subscription());
        let to_renew = knomes_decode::serving(&filters, new_state_filters);
        DesiredSubscriptions { filters, to_renew }
    }
}
