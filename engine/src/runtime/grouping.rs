//! One alert in place of many, when they have a shared part in common.
//!
//! An alert that suspects a shared part is held for that part's window. If enough instances suspect
//! the part by then, they become a group. Otherwise the alert goes on as it was, only later.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use knomes_rules::SharedPart;
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_128;

use crate::types::{Alert, AlertKind, Grouped, Member, Name, Output, Severity, Status, Time};

/// Past this, the oldest is decided at once.
const MAX_HELD: usize = 100_000;
const MAX_LISTED: usize = 1_000;
const NAMED_IN_SUMMARY: usize = 3;

type Parts = BTreeMap<String, SharedPart>;
/// A unit and a key.
type Instance = (Option<Name>, Option<Name>);

/// Part of a stored format.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct AlertGrouper {
    /// Each with the time that it is decided, in that order.
    held: VecDeque<(Time, Alert)>,
    /// Of those, by identity: how many records there are.
    records: BTreeMap<u64, usize>,
    /// And by part: how many suspect it in each instance.
    votes: BTreeMap<Name, BTreeMap<Instance, usize>>,
    groups: BTreeMap<Name, Group>,
}

#[derive(Clone, Serialize, Deserialize)]
struct Group {
    alert: Alert,
    /// By identity.
    firing: BTreeMap<u64, Alert>,
    /// While too few are firing: when they are told of one by one.
    ends: Option<Time>,
}

/// Those of its suspects that are shared and not cleared, the likeliest first.
fn shared<'a>(
    alert: &'a Alert,
    parts: &'a Parts,
) -> impl Iterator<Item = (&'a Name, &'a SharedPart)> {
    let is_open = |part: &&Name| {
        let is_cleared = alert.diagnosis.as_ref().is_some_and(|it| it.cleared.contains(part));
        !is_cleared && alert.status != Status::Resolved
    };
    alert.suspects.iter().filter(is_open).filter_map(|part| Some((part, parts.get(part.as_str())?)))
}

fn instance(alert: &Alert) -> Instance {
    (alert.unit.clone(), alert.key.clone())
}

fn count_down<K: Ord>(counts: &mut BTreeMap<K, usize>, key: K) {
    if let Some(count) = counts.remove(&key).filter(|count| *count > 1) {
        counts.insert(key, count - 1);
    }
}

impl AlertGrouper {
    pub(crate) fn next_due(&self) -> Time {
        let ends = self.groups.values().filter_map(|group| group.ends);
        ends.chain(self.held.front().map(|(due, _)| *due)).min().unwrap_or(Time::NEVER)
    }

    pub(crate) fn take(&mut self, alert: Alert, parts: &Parts, output: &mut Output) {
        if parts.is_empty() {
            return output.alerts.push(alert);
        }
        self.advance(alert.time, parts, output);
        let window = shared(&alert, parts).map(|(_, part)| part.window_micros).max();
        // The records of one alert keep their order.
        if !self.records.contains_key(&alert.identity())
            && (window.is_none() || self.group_for(&alert, parts).is_some())
        {
            return self.pass_on(alert, parts, output);
        }
        let due = alert.time.plus_micros(window.unwrap_or(0));
        *self.records.entry(alert.identity()).or_default() += 1;
        for (part, _) in shared(&alert, parts) {
            *self.votes.entry(part.clone()).or_default().entry(instance(&alert)).or_default() += 1;
        }
        self.held.push_back((self.held.back().map_or(due, |(last, _)| due.max(*last)), alert));
        if self.held.len() > MAX_HELD {
            self.decide_first(self.held[MAX_HELD].1.time, parts, output);
        }
    }

    /// Does what is due before this time.
    pub(crate) fn advance(&mut self, time: Time, parts: &Parts, output: &mut Output) {
        while let Some(due) = Some(self.next_due()).filter(|due| *due < time) {
            let ending = self.groups.iter().find(|(_, group)| group.ends == Some(due));
            match ending.map(|(part, _)| part.clone()) {
                Some(part) => self.end_group(&part, due, output),
                None => self.decide_first(due, parts, output),
            }
        }
    }

    /// When nothing more will come, decides on what is held.
    pub(crate) fn drain(&mut self, time: Time, parts: &Parts, output: &mut Output) {
        while !self.held.is_empty() {
            self.decide_first(time, parts, output);
        }
    }

    /// Before the shared parts change.
    pub(crate) fn reload(&mut self, time: Time, [old, new]: [&Parts; 2], output: &mut Output) {
        if old != new {
            self.drain(time, old, output);
            let gone =
                self.groups.keys().filter(|part| old.get(part.as_str()) != new.get(part.as_str()));
            Vec::from_iter(gone.cloned())
                .iter()
                .for_each(|part| self.end_group(part, time, output));
        }
    }

    fn group_for(&self, alert: &Alert, parts: &Parts) -> Option<Name> {
        let has_it = |(_, group): &(&Name, &Group)| group.firing.contains_key(&alert.identity());
        let joined = || {
            shared(alert, parts).map(|(part, _)| part).find(|part| self.groups.contains_key(*part))
        };
        self.groups.iter().find(has_it).map(|(part, _)| part).or_else(joined).cloned()
    }

    /// To its group if there is one, and otherwise out.
    fn pass_on(&mut self, alert: Alert, parts: &Parts, output: &mut Output) {
        let Some(part) = self.group_for(&alert, parts) else { return output.alerts.push(alert) };
        let time = alert.time;
        self.groups.entry(part.clone()).and_modify(|group| group.add(alert, output));
        self.review(&part, time, parts, output);
    }

    fn release(&mut self, alert: &Alert, parts: &Parts) {
        count_down(&mut self.records, alert.identity());
        for (part, _) in shared(alert, parts) {
            self.votes.entry(part.clone()).and_modify(|votes| count_down(votes, instance(alert)));
        }
    }

    fn decide_first(&mut self, time: Time, parts: &Parts, output: &mut Output) {
        let Some((_, first)) = self.held.front() else { return };
        let votes = |part: &Name| self.votes.get(part).map_or(0, BTreeMap::len);
        let enough = shared(first, parts).filter(|(part, shared)| votes(part) >= shared.instances);
        let common = enough.map(|(part, _)| part).min_by_key(|part| std::cmp::Reverse(votes(part)));
        if let Some(part) = common.filter(|_| self.group_for(first, parts).is_none()).cloned() {
            return self.form_group(&part, time, parts, output);
        }
        if let Some((_, first)) = self.held.pop_front() {
            self.release(&first, parts);
            self.pass_on(first, parts, output);
        }
    }

    fn form_group(&mut self, part: &Name, time: Time, parts: &Parts, output: &mut Output) {
        // An alert joins with all its later records, unless an earlier one has to go out first.
        let (mut joining, mut staying, mut members) =
            (BTreeSet::new(), BTreeSet::new(), Vec::new());
        for (due, alert) in std::mem::take(&mut self.held) {
            let (identity, suspects_it) =
                (alert.identity(), shared(&alert, parts).any(|(it, _)| it == part));
            let follows = joining.remove(&identity) && alert.status == Status::Resolved;
            if follows || (suspects_it && !staying.contains(&identity)) {
                joining.extend((alert.status == Status::Firing).then_some(identity));
                self.release(&alert, parts);
                members.push(alert);
            } else {
                staying.insert(identity);
                self.held.push_back((due, alert));
            }
        }
        let status = if joining.is_empty() { Status::Once } else { Status::Firing };
        let mut group = Group {
            alert: heading(part, time, status, &members),
            firing: BTreeMap::new(),
            ends: None,
        };
        members.into_iter().for_each(|alert| group.add(alert, output));
        output.alerts.push(group.alert.clone());
        if status == Status::Firing {
            self.groups.insert(part.clone(), group);
            self.review(part, time, parts, output);
        }
    }

    /// A few that stay behind most likely have faults of their own.
    fn review(&mut self, part: &Name, time: Time, parts: &Parts, output: &mut Output) {
        let Some((group, shared)) = self.groups.get_mut(part).zip(parts.get(part.as_str())) else {
            return;
        };
        let time = time.max(group.alert.time);
        let is_few = group.firing.len() < shared.instances;
        group.ends = is_few.then(|| group.ends.unwrap_or(time.plus_micros(shared.window_micros)));
        if group.firing.is_empty() {
            self.end_group(part, time, output);
        }
    }

    fn end_group(&mut self, part: &Name, time: Time, output: &mut Output) {
        let Some(Group { alert, firing, .. }) = self.groups.remove(part) else { return };
        let id = xxh3_128(&alert.id.to_le_bytes());
        output.alerts.push(Alert { id, ..alert.resolved_at(time) });
        let mut rest = Vec::from_iter(firing.into_values());
        rest.sort_by_key(|alert| alert.time);
        output.alerts.extend(rest);
    }
}

impl Group {
    fn add(&mut self, alert: Alert, output: &mut Output) {
        if alert.status != Status::Resolved && self.alert.members.len() < MAX_LISTED {
            let (unit, key) = instance(&alert);
            self.alert.members.push(Member { unit, key, name: alert.name.clone() });
        }
        match alert.status {
            Status::Firing => drop(self.firing.insert(alert.identity(), alert.clone())),
            Status::Resolved => drop(self.firing.remove(&alert.identity())),
            Status::Once => {}
        }
        output.grouped.push(Grouped {
            position: output.alerts.len(),
            part: self.alert.name.clone(),
            alert,
        });
    }
}

fn heading(part: &Name, time: Time, status: Status, members: &[Alert]) -> Alert {
    let instances = BTreeSet::from_iter(members.iter().map(instance));
    let name = |(unit, key): &Instance| match unit.as_ref().zip(key.as_ref()) {
        Some((unit, key)) => format!("{unit} {key}"),
        None => "the global instance".into(),
    };
    let mut named = Vec::from_iter(instances.iter().take(NAMED_IN_SUMMARY).map(name)).join(", ");
    if instances.len() > NAMED_IN_SUMMARY {
        named += &format!(" and {} more", instances.len() - NAMED_IN_SUMMARY);
    }
    let severity = members.iter().filter_map(Alert::severity).max().unwrap_or(Severity::Info);
    let first = members.first().map_or(0, |first| first.id);
    Alert {
        id: xxh3_128(format!("{first} {part}").as_bytes()),
        severity: severity.as_str().into(),
        suspects: vec![part.clone()],
        ..Alert::new(
            time,
            status,
            AlertKind::Shared,
            part,
            format!("{part} is suspected by {} instances: {named}", instances.len()),
        )
    }
}
