//! Alert grouping: one alert replaces many when they suspect the same shared part.
//!
//! An alert that suspects a shared part is delayed for that part's window. If enough instances
//! suspect the part by then, their alerts become a group. Otherwise the alert is sent unchanged.
//! This needs the alerts of all shards in their final order, so it runs after the merge, in Rust
//! and not in the clause library.
//!
//! Windows are measured in [watched time](TimerPause::watched_time), so they pause with all timers.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet, VecDeque};

use knomes_rules::SharedPart;
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_128;

use super::outlet::Outlet;
use crate::compile::TimerControl;
use crate::order::TimerPause;
use crate::types::{
    Alert, AlertKind, DetailedAlert, Member, Name, ResolveReason, Severity, Status, Time,
};

/// When more alerts than this are delayed, the oldest is decided early.
const MAX_DELAYED: usize = 100_000;
/// A group's alert lists at most this many members.
const MAX_LISTED_MEMBERS: usize = 1_000;
/// A group's summary names at most this many instances.
const MAX_NAMED_INSTANCES: usize = 3;

/// The `shared` declarations, by the name of the part.
type SharedParts = BTreeMap<String, SharedPart>;

/// The value of [`Alert::identity`], which is the same for all records of one alert.
type AlertIdentity = u64;

/// A value of [`TimerPause::watched_time`].
type WatchedTime = i64;

/// The delayed alerts and the open groups. This is part of a stored format.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct AlertGrouper {
    /// These are in order of arrival, which is also the order of their due times.
    pub delayed: VecDeque<DelayedAlert>,
    /// How many records of each alert are in `delayed`.
    pub delayed_counts: BTreeMap<AlertIdentity, usize>,
    /// For each shared part, how many records in `delayed` suspect it in each instance.
    pub suspicions: BTreeMap<Name, BTreeMap<InstanceName, usize>>,
    /// The groups that are firing, by their shared part.
    pub groups: BTreeMap<Name, AlertGroup>,
    /// The shards may be several batches ahead, so the grouper follows the pauses by itself.
    pub pause: TimerPause,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct DelayedAlert {
    pub arrived: WatchedTime,
    /// When the alert is either grouped or sent.
    pub due: WatchedTime,
    pub record: DetailedAlert,
}

/// Both fields are `None` for the global instance.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) struct InstanceName {
    unit: Option<Name>,
    key: Option<Name>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct AlertGroup {
    /// The alert of the kind `shared` that replaces the members.
    pub record: DetailedAlert,
    /// The members that are firing.
    pub firing: BTreeMap<AlertIdentity, DetailedAlert>,
    pub started: WatchedTime,
    /// When the group ends. This is set only while too few members are firing.
    pub ends_at: Option<WatchedTime>,
}

impl AlertGrouper {
    /// When the next delayed alert is decided or the next group ends, or else `NEVER`.
    pub(super) fn next_due(&self) -> Time {
        match self.first_due() {
            Some(due) if !self.pause.is_paused() => self.pause.time_of(due),
            Some(_) | None => Time::NEVER,
        }
    }

    fn first_due(&self) -> Option<WatchedTime> {
        let group_ends = self.groups.values().filter_map(|group| group.ends_at);
        let first_delayed = self.delayed.front().map(|delayed| delayed.due);
        group_ends.chain(first_delayed).min()
    }

    /// Pauses or resumes the windows, after doing all that is due before `time`.
    pub(super) fn control_timers(
        &mut self,
        control: TimerControl,
        time: Time,
        parts: &SharedParts,
        outlet: &mut Outlet<'_>,
    ) {
        self.advance(time, parts, outlet);
        match control {
            TimerControl::Pause => self.pause.pause(time),
            TimerControl::Resume => {
                self.pause.resume(time);
            }
        }
    }

    /// Takes the next alert of the merged order, and sends, groups or delays it.
    pub(super) fn handle_alert(
        &mut self,
        record: DetailedAlert,
        parts: &SharedParts,
        outlet: &mut Outlet<'_>,
    ) {
        if parts.is_empty() {
            outlet.send(record);
            return;
        }
        let alert = &record.alert;
        self.advance(alert.time, parts, outlet);
        let now = self.pause.watched_time(alert.time);

        let window_micros = shared_suspects(alert, parts).map(|(_, part)| part.window_micros).max();
        // A record must not overtake an earlier record of the same alert.
        let must_wait = self.delayed_counts.contains_key(&alert.identity())
            || (window_micros.is_some() && self.group_for(alert, parts).is_none());
        if !must_wait {
            self.join_or_send(record, now, parts, outlet);
            return;
        }
        let due = now.saturating_add(window_micros.unwrap_or(0));
        self.delay(DelayedAlert { arrived: now, due, record }, parts);
        if self.delayed.len() > MAX_DELAYED {
            self.decide_oldest(self.delayed[MAX_DELAYED].record.alert.time, parts, outlet);
        }
    }

    /// Does all that is due before `time`. At the same due time, groups end first.
    pub(super) fn advance(&mut self, time: Time, parts: &SharedParts, outlet: &mut Outlet<'_>) {
        let now = self.pause.watched_time(time);
        while let Some(due) = self.first_due()
            && due < now
        {
            let due_time = self.pause.time_of(due);
            let ending = self.groups.iter().find(|(_, group)| group.ends_at == Some(due));
            match ending.map(|(part, _)| part.clone()) {
                Some(part) => self.end_group(&part, due_time, ResolveReason::Recovered, outlet),
                None => self.decide_oldest(due_time, parts, outlet),
            }
        }
    }

    /// Decides every delayed alert now, without waiting for its window to end.
    pub(super) fn flush(&mut self, time: Time, parts: &SharedParts, outlet: &mut Outlet<'_>) {
        while !self.delayed.is_empty() {
            self.decide_oldest(time, parts, outlet);
        }
    }

    /// Prepares for new rules. If any `shared` declaration changes, every delayed alert is decided
    /// by the old rules, and the groups of the changed parts end.
    pub(super) fn reload(
        &mut self,
        time: Time,
        old: &SharedParts,
        new: &SharedParts,
        outlet: &mut Outlet<'_>,
    ) {
        if old == new {
            return;
        }
        self.flush(time, old, outlet);
        let has_changed = |part: &&Name| old.get(part.as_str()) != new.get(part.as_str());
        let changed: Vec<Name> = self.groups.keys().filter(has_changed).cloned().collect();
        for part in &changed {
            self.end_group(part, time, ResolveReason::RulesChanged, outlet);
        }
    }

    /// Queues an alert until it is due, or until the alert before it is due if that is later.
    fn delay(&mut self, mut delayed: DelayedAlert, parts: &SharedParts) {
        let alert = &delayed.record.alert;
        *self.delayed_counts.entry(alert.identity()).or_default() += 1;
        for (part, _) in shared_suspects(alert, parts) {
            let by_instance = self.suspicions.entry(part.clone()).or_default();
            *by_instance.entry(InstanceName::of(alert)).or_default() += 1;
        }
        if let Some(last) = self.delayed.back() {
            delayed.due = delayed.due.max(last.due);
        }
        self.delayed.push_back(delayed);
    }

    /// Updates the counts for an alert that has left `delayed`.
    fn uncount(&mut self, alert: &Alert, parts: &SharedParts) {
        decrement(&mut self.delayed_counts, &alert.identity());
        for (part, _) in shared_suspects(alert, parts) {
            if let Some(by_instance) = self.suspicions.get_mut(part) {
                decrement(by_instance, &InstanceName::of(alert));
            }
        }
    }

    /// The part of the open group that the alert belongs in: the group in which it is firing, or
    /// else that of its most likely suspect that has a group.
    fn group_for(&self, alert: &Alert, parts: &SharedParts) -> Option<Name> {
        for (part, group) in &self.groups {
            if group.firing.contains_key(&alert.identity()) {
                return Some(part.clone());
            }
        }
        let mut suspects = shared_suspects(alert, parts).map(|(part, _)| part);
        suspects.find(|part| self.groups.contains_key(*part)).cloned()
    }

    /// Adds the alert to its group if it has one, and otherwise sends it. If it resolves the last
    /// member that was firing, the group ends for the same reason.
    fn join_or_send(
        &mut self,
        record: DetailedAlert,
        arrived: WatchedTime,
        parts: &SharedParts,
        outlet: &mut Outlet<'_>,
    ) {
        let Some(part) = self.group_for(&record.alert, parts) else {
            outlet.send(record);
            return;
        };
        let Some(group) = self.groups.get_mut(&part) else { return };
        // A delayed member can be older than its group.
        let time = record.alert.time.max(group.record.alert.time);
        let reason = record.details.reason.unwrap_or(ResolveReason::Recovered);
        group.add(record, outlet);
        if group.firing.is_empty() {
            self.end_group(&part, time, reason, outlet);
        } else {
            group.update_end(arrived.max(group.started), &part, parts);
        }
    }

    /// Ends the delay of the oldest alert: it starts a group, joins one, or is sent.
    fn decide_oldest(&mut self, time: Time, parts: &SharedParts, outlet: &mut Outlet<'_>) {
        let Some(oldest) = self.delayed.front() else { return };
        if let Some(part) = self.most_suspected_part(&oldest.record.alert, parts)
            && self.group_for(&oldest.record.alert, parts).is_none()
        {
            self.start_group(&part, time, parts, outlet);
        } else if let Some(oldest) = self.delayed.pop_front() {
            self.uncount(&oldest.record.alert, parts);
            self.join_or_send(oldest.record, oldest.arrived, parts, outlet);
        }
    }

    /// Among the alert's suspects that have enough instances for a group, the one that has most.
    /// At a tie, the more likely suspect is chosen.
    fn most_suspected_part(&self, alert: &Alert, parts: &SharedParts) -> Option<Name> {
        let instance_count = |part: &Name| self.suspicions.get(part).map_or(0, BTreeMap::len);
        shared_suspects(alert, parts)
            .filter(|(part, declared)| instance_count(part) >= declared.instances)
            .map(|(part, _)| part)
            .min_by_key(|part| Reverse(instance_count(part)))
            .cloned()
    }

    fn start_group(
        &mut self,
        part: &Name,
        time: Time,
        parts: &SharedParts,
        outlet: &mut Outlet<'_>,
    ) {
        let (members, status) = self.take_members(part, parts);
        let mut group = AlertGroup {
            record: group_alert(part, time, status, &members).into(),
            firing: BTreeMap::new(),
            started: self.pause.watched_time(time),
            ends_at: None,
        };
        for member in members {
            group.add(member, outlet);
        }
        outlet.send(group.record.clone());
        if status == Status::Firing {
            group.update_end(group.started, part, parts);
            self.groups.insert(part.clone(), group);
        }
    }

    /// Removes the delayed alerts that suspect `part`, with the records that resolve them. Also
    /// returns the status of their group, which is `Once` if none of them is still firing.
    fn take_members(&mut self, part: &Name, parts: &SharedParts) -> (Vec<DetailedAlert>, Status) {
        let mut members = Vec::new();
        let mut firing_members = BTreeSet::new();
        // A record cannot join if an earlier record of the same alert stays in the queue.
        let mut staying = BTreeSet::new();
        for delayed in std::mem::take(&mut self.delayed) {
            let alert = &delayed.record.alert;
            let identity = alert.identity();
            let was_firing_member = firing_members.remove(&identity);
            let resolves_member = was_firing_member && alert.status == Status::Resolved;
            let suspects_part = shared_suspects(alert, parts).any(|(suspect, _)| suspect == part);
            if resolves_member || (suspects_part && !staying.contains(&identity)) {
                if alert.status == Status::Firing {
                    firing_members.insert(identity);
                }
                self.uncount(alert, parts);
                members.push(delayed.record);
            } else {
                staying.insert(identity);
                self.delayed.push_back(delayed);
            }
        }
        let status = if firing_members.is_empty() { Status::Once } else { Status::Firing };
        (members, status)
    }

    /// Resolves the group's alert, and sends each member that is still firing.
    fn end_group(
        &mut self,
        part: &Name,
        time: Time,
        reason: ResolveReason,
        outlet: &mut Outlet<'_>,
    ) {
        let Some(group) = self.groups.remove(part) else { return };
        let mut resolved = group.record.resolved_at(time, reason);
        resolved.alert.id = xxh3_128(&resolved.alert.id.to_le_bytes());
        outlet.send(resolved);
        let mut still_firing: Vec<DetailedAlert> = group.firing.into_values().collect();
        still_firing.sort_by_key(|record| record.alert.time);
        for record in still_firing {
            outlet.send(record);
        }
    }
}

impl AlertGroup {
    /// A group with too few firing members ends one window later, because the few that remain
    /// probably have faults of their own.
    fn update_end(&mut self, now: WatchedTime, part: &Name, parts: &SharedParts) {
        let Some(declared) = parts.get(part.as_str()) else { return };
        if self.firing.len() >= declared.instances {
            self.ends_at = None;
        } else if self.ends_at.is_none() {
            self.ends_at = Some(now.saturating_add(declared.window_micros));
        }
    }

    fn add(&mut self, record: DetailedAlert, outlet: &mut Outlet<'_>) {
        let alert = &record.alert;
        let members = &mut self.record.alert.members;
        if alert.status != Status::Resolved && members.len() < MAX_LISTED_MEMBERS {
            members.push(Member {
                unit: alert.unit.clone(),
                key: alert.key.clone(),
                name: alert.name.clone(),
            });
        }
        match alert.status {
            Status::Firing => {
                self.firing.insert(alert.identity(), record.clone());
            }
            Status::Resolved => {
                self.firing.remove(&alert.identity());
            }
            Status::Once => {}
        }
        outlet.group(self.record.alert.name.clone(), record);
    }
}

impl InstanceName {
    fn of(alert: &Alert) -> InstanceName {
        InstanceName { unit: alert.unit.clone(), key: alert.key.clone() }
    }

    fn describe(&self) -> String {
        match (&self.unit, &self.key) {
            (Some(unit), Some(key)) => format!("{unit} {key}"),
            _ => "the global instance".into(),
        }
    }
}

/// The alert's suspects that are shared and not cleared, with the most likely first. A resolved
/// record suspects nothing.
fn shared_suspects<'a>(
    alert: &'a Alert,
    parts: &'a SharedParts,
) -> impl Iterator<Item = (&'a Name, &'a SharedPart)> {
    let suspects = if alert.status == Status::Resolved { &[] } else { alert.suspects.as_slice() };
    let cleared = alert.diagnosis.as_ref().map_or(&[][..], |diagnosis| &diagnosis.cleared);
    suspects
        .iter()
        .filter(|part| !cleared.contains(part))
        .filter_map(|part| Some((part, parts.get(part.as_str())?)))
}

/// Subtracts one from a count, and removes the count when it reaches zero.
fn decrement<K: Ord>(counts: &mut BTreeMap<K, usize>, key: &K) {
    match counts.get_mut(key) {
        Some(count) if *count > 1 => *count -= 1,
        _ => {
            counts.remove(key);
        }
    }
}

/// The alert that replaces `members`. Its own list of members is still empty.
fn group_alert(part: &Name, time: Time, status: Status, members: &[DetailedAlert]) -> Alert {
    let severities = members.iter().filter_map(|member| member.alert.severity());
    let severity = severities.max().unwrap_or(Severity::Info);
    let first_id = members.first().map_or(0, |first| first.alert.id);
    let summary = group_summary(part, members);
    Alert {
        id: xxh3_128(format!("{first_id} {part}").as_bytes()),
        suspects: vec![part.clone()],
        ..Alert::new(time, status, AlertKind::Shared, part, summary).with_severity(severity)
    }
}

fn group_summary(part: &Name, members: &[DetailedAlert]) -> String {
    let instances: BTreeSet<InstanceName> =
        members.iter().map(|member| InstanceName::of(&member.alert)).collect();
    let count = instances.len();
    let names: Vec<String> =
        instances.iter().take(MAX_NAMED_INSTANCES).map(InstanceName::describe).collect();
    let mut summary = format!("{part} is suspected by {count} instances: {}", names.join(", "));
    if count > MAX_NAMED_INSTANCES {
        summary += &format!(" and {} more", count - MAX_NAMED_INSTANCES);
    }
    summary
}
