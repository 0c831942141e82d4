//! Hot reload of a set of shards: carries their state over to new rules.

use foldhash::HashSet;
use knomes_rules::Term;

use super::attributes::{Attributes, initial_value};
use super::{Shard, ShardReport, ShardSet, alert_hash};
use crate::compile::Reload;
use crate::monitor::ShardMonitor;
use crate::order::{OrderKey, Phase, ShardOutput, TimerQueue};
use crate::types::ResolveReason;

impl ShardSet<'_> {
    /// Changes to the new rules. The set must have every shard, because a timer may move to
    /// another shard.
    pub(crate) fn reload(&mut self, reload: Reload<'_>) -> ShardReport {
        let alert_names = reload.new.reachable_alert_names();
        let mut results = ShardOutput::new();
        for shard in self.shards.iter_mut() {
            reload_monitor(shard, reload);
            reload_raised_alerts(shard, &alert_names, &mut results);
            reload_attributes(&mut shard.attributes, reload);
        }
        self.reload_timers(reload);
        self.report(results)
    }

    /// Keeps each timer whose goal can still be called.
    fn reload_timers(&mut self, reload: Reload<'_>) {
        let mut queues: Vec<TimerQueue> = Vec::new();
        if let Some(shared) = self.shared_timers.as_deref_mut() {
            queues.push(std::mem::take(shared));
        }
        for shard in self.shards.iter_mut() {
            queues.push(std::mem::take(&mut shard.timers));
        }
        for timer in queues.into_iter().flat_map(TimerQueue::into_timers) {
            self.restore_timer(reload.new, timer);
        }
    }
}

fn reload_monitor(shard: &mut Shard, reload: Reload<'_>) {
    match shard.clock {
        Some(time) => shard.monitor.reload(reload, time),
        // Before the first input there is no state to carry over.
        None => {
            let meter = shard.monitor.meter.take();
            shard.monitor = ShardMonitor::new(reload.new, shard.monitor.assignment());
            shard.monitor.meter = meter;
        }
    }
}

/// Resolves each alert that the new clauses can neither raise nor clear.
fn reload_raised_alerts(
    shard: &mut Shard,
    alert_names: &HashSet<&Term>,
    results: &mut ShardOutput,
) {
    let assignment = shard.clause_assignment;
    let is_unreachable = |name: &Term| {
        // In a cluster, the clauses may have moved to another partition.
        !assignment.owns(alert_hash(name))
            || !alert_names.iter().any(|pattern| pattern.may_unify(name))
    };
    let time = shard.clock.unwrap_or_default();
    for alert in shard.raised.remove_if(is_unreachable) {
        // The name orders the records, whichever shards they come from.
        let key = Some(alert.name().to_string().into());
        let order = OrderKey { key, ..OrderKey::for_clause(0, time, Phase::Start) };
        results.push((order, Ok(alert.resolved_record(time, ResolveReason::RulesChanged))));
    }
}

/// Keeps each value whose attribute still exists and whose initial value has not changed.
fn reload_attributes(attributes: &mut Attributes, reload: Reload<'_>) {
    let old = reload.old.user();
    let new = reload.new.user();
    for (old_id, changes) in std::mem::take(attributes).into_changes() {
        let name = &old.logic.predicates[old_id].name;
        let Some(new_id) = new.logic.find(name, Attributes::ARITY) else { continue };
        if !new.logic.predicates[new_id].is_attribute {
            continue;
        }
        for (vertex, value) in changes {
            if initial_value(new, new_id, &vertex) == initial_value(old, old_id, &vertex) {
                // This cannot fail: the shard had room for all of these values before.
                let _ = attributes.set(new, new_id, vertex, value);
            }
        }
    }
}
