//! Reconciles the broker's subscriptions with the desired ones. It subscribes before it
//! unsubscribes (make before break), so that a reload loses no message.

use std::collections::{BTreeSet, VecDeque};

use anyhow::Result;
use knomes_mqtt::{Connection, RetainHandling};

use crate::runtime::rules::DesiredSubscriptions;

/// What we know of the session's subscriptions. It survives a reconnect.
pub(super) struct Subscriptions {
    desired: DesiredSubscriptions,
    /// The filters that the broker has granted.
    granted: BTreeSet<String>,
    /// Filters that the broker may or may not have: it never answered, or may have crashed since.
    unconfirmed: BTreeSet<String>,
    /// The filter of each SUBSCRIBE or UNSUBSCRIBE that has had no answer, oldest first.
    pending: VecDeque<String>,
}

impl Subscriptions {
    pub(super) fn new(
        desired: DesiredSubscriptions,
        granted: BTreeSet<String>,
        unconfirmed: BTreeSet<String>,
    ) -> Subscriptions {
        Subscriptions { desired, granted, unconfirmed, pending: VecDeque::new() }
    }

    /// Changes the goal. A renewal that is still outstanding is kept, if its filter is still
    /// wanted.
    pub(super) fn set_desired(&mut self, mut desired: DesiredSubscriptions) {
        desired.to_renew.extend(&self.desired.to_renew & &desired.filters);
        self.desired = desired;
    }

    /// A new connection has resumed the session, so every filter has to be confirmed again.
    pub(super) fn on_session_resumed(&mut self) {
        self.unconfirmed.extend(self.pending.drain(..));
        self.unconfirmed.extend(self.granted.iter().cloned());
    }

    /// A new connection has started a session with no subscriptions.
    pub(super) fn on_new_session(&mut self) {
        self.granted.clear();
        self.unconfirmed.clear();
        self.pending.clear();
    }

    /// Subscribes to what may be missing, and then unsubscribes from what is no longer wanted.
    pub(super) fn send_requests(&mut self, connection: &mut Connection) -> Result<()> {
        let DesiredSubscriptions { filters, to_renew } = &self.desired;
        self.unconfirmed.extend(self.pending.iter().cloned());

        let confirmed = &self.granted - &self.unconfirmed;
        let missing = filters - &confirmed;
        for filter in &missing | to_renew {
            let retain_handling = if to_renew.contains(&filter) {
                RetainHandling::OnEverySubscribe
            } else {
                RetainHandling::OnNewSubscribe
            };
            connection.subscribe(&filter, retain_handling)?;
            self.pending.push_back(filter);
        }

        let possibly_subscribed = &self.granted | &self.unconfirmed;
        for filter in &possibly_subscribed - filters {
            connection.unsubscribe(&filter)?;
            self.pending.push_back(filter);
        }
        Ok(())
    }

    /// The broker has answered the oldest request, and now has its filter if `is_granted`.
    pub(super) fn on_answer(&mut self, is_granted: bool) {
        let Some(filter) = self.pending.pop_front() else { return };
        self.desired.to_renew.remove(&filter);
        self.unconfirmed.remove(&filter);
        if is_granted {
            self.granted.insert(filter);
        } else {
            self.granted.remove(&filter);
        }
    }

    /// Whether some request has had no answer yet.
    pub(super) fn has_pending(&self) -> bool {
        !self.pending.is_empty()
    }

    pub(super) fn granted(&self) -> &BTreeSet<String> {
        &self.granted
    }

    /// The desired filters that are not granted. With no request pending, the broker refused them.
    pub(super) fn refused(&self) -> Vec<&str> {
        self.desired.filters.difference(&self.granted).map(String::as_str).collect()
    }
}
