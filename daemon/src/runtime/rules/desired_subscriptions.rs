//! The topic filters that a set of rules needs.

use std::collections::BTreeSet;

use knomes_rules::{ListenerKind, Program};

/// The subscriptions that the feed should have.
#[derive(Clone, Default)]
pub(crate) struct DesiredSubscriptions {
    pub filters: BTreeSet<String>,
    /// Filters to subscribe to even if they are granted, so that new states and values get their
    /// retained messages.
    pub to_renew: BTreeSet<String>,
}

impl DesiredSubscriptions {
    /// What `new` needs when it replaces `old`.
    pub(crate) fn after_reload(old: &Program, new: &Program) -> DesiredSubscriptions {
        let filters = knomes_decode::subscriptions(new.filters());
        let new_filters = new
            .tables()
            .listeners
            .iter()
            .filter(|listener| keeps_a_reading(&listener.kind))
            .filter(|listener| !new.has_unchanged(old, &listener.vertex))
            .map(|listener| listener.topic.subscription());
        let to_renew = knomes_decode::serving(&filters, new_filters);
        DesiredSubscriptions { filters, to_renew }
    }
}

fn keeps_a_reading(kind: &ListenerKind) -> bool {
    match kind {
        ListenerKind::State { .. } | ListenerKind::Value { .. } => true,
        ListenerKind::Event { .. } => false,
    }
}
