//! Differential test of alert grouping, against a naive model of "Shared parts" in
//! `docs/diagnosis.md`.
//!
//! The same random messages run twice. Without `shared` declarations, the engine gives the plain
//! alerts, which the model then groups. With the declarations, the engine must give the same.
//!
//! The feed is lost and comes back at random. The model then postpones all its times, while the
//! engine counts in a time without the pauses.
//!
//! The model keeps plain lists, and counts them again for every decision. Comments that start with
//! "Unstated" mark the choices that the manual leaves open.

use std::collections::BTreeSet;
use std::sync::Arc;

use knomes_engine::{Alert, AlertKind, Member, Name, Partition, Rulebook, Severity, Status, Time};
use knomes_monitor::Monitor;

use crate::harness::{Harness, parse_event, rulebook};

const RULE_SETS: u64 = 12;
const RUNS_PER_RULE_SET: usize = 25;
const MESSAGES_PER_RUN: usize = 60;
const MICROS_PER_SECOND: i64 = 1_000_000;
/// This is later than every message and every window.
const END_SECONDS: i64 = 1_000;
const LOST: &str = "(lost)";
const BACK: &str = "(back)";

const UNITS: &str = r#"
    unit press {
        state low on "press/{press}/low" when value.
        state mute on "press/{press}/mute" when value.
        state ok on "press/{press}/ok" when value.
        event jam on "press/{press}/jam".
        anomaly weak when low suspects seal, air.
        anomaly silent when mute suspects gateway severity info.
        anomaly jammed when jam suspects air, gateway severity critical.
    }
    unit oven {
        state cold on "oven/{oven}/cold" when value.
        state open on "oven/{oven}/open" when value.
        anomaly unheated when cold suspects gateway, air severity info.
        anomaly ajar when open suspects door.
        state stuck on "oven/{oven}/open" when value for 1s.
        anomaly blocked when stuck suspects air.
    }
    ~faulty(air) :- holds(ok).
"#;

/// `shared NAME by INSTANCES within WINDOW.`
struct Declaration {
    name: &'static str,
    instances: usize,
    window_seconds: i64,
}

impl Declaration {
    fn window_end(&self, start: Time) -> Time {
        start.plus_micros(self.window_seconds * MICROS_PER_SECOND)
    }

    /// Whether the alert suspects this part and has not cleared it.
    fn is_suspected_by(&self, alert: &Alert) -> bool {
        let name = Name::new(self.name);
        let is_cleared = alert.diagnosis.as_ref().is_some_and(|it| it.cleared.contains(&name));
        alert.status != Status::Resolved && alert.suspects.contains(&name) && !is_cleared
    }
}

/// A record that goes out. The id and the summary of a `shared` alert are not specified.
#[derive(Debug, PartialEq)]
enum Sent {
    Unchanged(Box<Alert>),
    Shared { part: Name, time: Time, status: Status, severity: Severity, members: Vec<Member> },
}

impl Sent {
    fn from_engine(alert: Alert) -> Sent {
        if alert.kind() != Some(AlertKind::Shared) {
            return Sent::Unchanged(Box::new(alert));
        }
        let severity = alert.severity().unwrap();
        let Alert { name, time, status, members, .. } = alert;
        Sent::Shared { part: name, time, status, severity, members }
    }
}

struct WaitingAlert {
    /// This is postponed by each pause, as `until` is.
    since: Time,
    until: Time,
    alert: Alert,
}

struct ModelGroup<'a> {
    part: &'a Declaration,
    started: Time,
    /// The same time, postponed by each pause.
    open_since: Time,
    severity: Severity,
    /// Every record that the group has replaced, in order.
    records: Vec<Alert>,
    too_few_since: Option<Time>,
}

impl ModelGroup<'_> {
    /// The members whose last record is `firing`.
    fn firing(&self) -> Vec<&Alert> {
        let mut firing: Vec<&Alert> = Vec::new();
        for record in &self.records {
            firing.retain(|earlier| !is_same_alert(earlier, record));
            if record.status == Status::Firing {
                firing.push(record);
            }
        }
        firing
    }

    fn record(&self, time: Time, status: Status) -> Sent {
        let members = self
            .records
            .iter()
            .filter(|record| record.status != Status::Resolved)
            .map(|record| Member {
                unit: record.unit.clone(),
                key: record.key.clone(),
                name: record.name.clone(),
            })
            .collect();
        Sent::Shared { part: self.part.name.into(), time, status, severity: self.severity, members }
    }
}

fn is_same_alert(a: &Alert, b: &Alert) -> bool {
    a.unit == b.unit && a.key == b.key && a.name == b.name
}

#[derive(Default)]
struct GroupingModel<'a> {
    declarations: &'a [Declaration],
    waiting: Vec<WaitingAlert>,
    groups: Vec<ModelGroup<'a>>,
    paused_at: Option<Time>,
    sent: Vec<Sent>,
    /// The part and the id of each record that a group has replaced.
    replaced: Vec<(Name, u128)>,
}

impl<'a> GroupingModel<'a> {
    /// The shared parts that the alert suspects, in the order of its suspects.
    fn suspected_parts(&self, alert: &Alert) -> Vec<&'a Declaration> {
        let declared = |name: &Name| self.declarations.iter().find(|part| part.name == *name);
        alert.suspects.iter().filter_map(declared).filter(|it| it.is_suspected_by(alert)).collect()
    }

    fn group_of(&self, alert: &Alert) -> Option<usize> {
        let has_it =
            |group: &ModelGroup<'_>| group.firing().iter().any(|it| is_same_alert(it, alert));
        if let Some(index) = self.groups.iter().position(has_it) {
            return Some(index);
        }
        // Unstated: of several groups, it joins that of its most likely suspect.
        let group_for =
            |part: &Declaration| self.groups.iter().position(|it| it.part.name == part.name);
        self.suspected_parts(alert).into_iter().find_map(group_for)
    }

    fn receive(&mut self, alert: Alert) {
        self.advance(alert.time);
        let since = self.paused_at.unwrap_or(alert.time);
        let parts = self.suspected_parts(&alert);
        let may_start_group = !parts.is_empty() && self.group_of(&alert).is_none();
        // Unstated: the records of one alert stay in order.
        let has_earlier_record = self.waiting.iter().any(|it| is_same_alert(&it.alert, &alert));
        if !may_start_group && !has_earlier_record {
            self.join_or_send(alert, since);
            return;
        }
        // Unstated: it waits for the longest of its windows, and for the alerts before it.
        let window_ends = parts.iter().map(|part| part.window_end(since));
        let earlier = self.waiting.iter().map(|it| it.until);
        let until = window_ends.chain(earlier).fold(since, Time::max);
        self.waiting.push(WaitingAlert { since, until, alert });
    }

    fn lose_feed(&mut self, now: Time) {
        self.advance(now);
        self.paused_at.get_or_insert(now);
    }

    fn regain_feed(&mut self, now: Time) {
        self.advance(now);
        let Some(paused_at) = self.paused_at.take() else { return };
        let postpone = |time: &mut Time| *time = time.plus_micros(now.0 - paused_at.0);
        for waiting in &mut self.waiting {
            postpone(&mut waiting.since);
            postpone(&mut waiting.until);
        }
        for group in &mut self.groups {
            postpone(&mut group.open_since);
            if let Some(since) = &mut group.too_few_since {
                postpone(since);
            }
        }
    }

    /// Does all that is due before `now`.
    fn advance(&mut self, now: Time) {
        let now = self.paused_at.unwrap_or(now);
        loop {
            // Unstated: at a tie, groups end first, in the order of their names.
            let first_end = self
                .groups
                .iter()
                .enumerate()
                .filter_map(|(index, it)| Some((it.part.window_end(it.too_few_since?), index)))
                .min_by_key(|(end, index)| (*end, self.groups[*index].part.name));
            let first_wait = self.waiting.first().map(|it| it.until);
            if let Some((end, index)) = first_end
                && end < now
                && first_wait.is_none_or(|until| end <= until)
            {
                self.end_group(index, end);
            } else if let Some(until) = first_wait
                && until < now
            {
                self.end_first_wait(until);
            } else {
                return;
            }
        }
    }

    fn instances_that_suspect(&self, part: &Declaration) -> usize {
        let alerts = self.waiting.iter().map(|it| &it.alert).filter(|it| part.is_suspected_by(it));
        alerts.map(|alert| (&alert.unit, &alert.key)).collect::<BTreeSet<_>>().len()
    }

    fn end_first_wait(&mut self, now: Time) {
        let alert = &self.waiting[0].alert;
        // Unstated: of several parts, the one that most instances suspect is chosen.
        let mut chosen = None;
        let mut most_instances = 0;
        for part in self.suspected_parts(alert) {
            let instances = self.instances_that_suspect(part);
            if instances >= part.instances && instances > most_instances {
                chosen = Some(part);
                most_instances = instances;
            }
        }
        match chosen {
            Some(part) if self.group_of(alert).is_none() => self.start_group(part, now),
            _ => {
                let first = self.waiting.remove(0);
                self.join_or_send(first.alert, first.since);
            }
        }
    }

    fn start_group(&mut self, part: &'a Declaration, now: Time) {
        let mut group = ModelGroup {
            part,
            started: now,
            open_since: now,
            severity: Severity::Info,
            records: Vec::new(),
            too_few_since: None,
        };
        for waiting in std::mem::take(&mut self.waiting) {
            let alert = &waiting.alert;
            let resolves_member = group.firing().iter().any(|it| is_same_alert(it, alert));
            let has_earlier_record = self.waiting.iter().any(|it| is_same_alert(&it.alert, alert));
            if resolves_member || (part.is_suspected_by(alert) && !has_earlier_record) {
                // Unstated: alerts that join later do not raise the severity.
                group.severity = group.severity.max(alert.severity().unwrap());
                self.replaced.push((part.name.into(), alert.id));
                group.records.push(waiting.alert);
            } else {
                self.waiting.push(waiting);
            }
        }
        if group.firing().is_empty() {
            self.sent.push(group.record(now, Status::Once));
        } else {
            self.sent.push(group.record(now, Status::Firing));
            self.groups.push(group);
            self.count_members(self.groups.len() - 1, now, now);
        }
    }

    fn join_or_send(&mut self, alert: Alert, since: Time) {
        let Some(index) = self.group_of(&alert) else {
            self.sent.push(Sent::Unchanged(Box::new(alert)));
            return;
        };
        let group = &mut self.groups[index];
        let time = alert.time.max(group.started);
        let since = since.max(group.open_since);
        self.replaced.push((group.part.name.into(), alert.id));
        group.records.push(alert);
        self.count_members(index, time, since);
    }

    /// `now` is the time of the change, and `since` is the same time postponed by later pauses.
    fn count_members(&mut self, index: usize, now: Time, since: Time) {
        let group = &mut self.groups[index];
        let firing = group.firing().len();
        if firing == 0 {
            self.end_group(index, now);
        } else if firing >= group.part.instances {
            group.too_few_since = None;
        } else if group.too_few_since.is_none() {
            group.too_few_since = Some(since);
        }
    }

    fn end_group(&mut self, index: usize, now: Time) {
        let group = self.groups.remove(index);
        self.sent.push(group.record(now, Status::Resolved));
        // Unstated: the members that still fire go out oldest first.
        let mut firing = group.firing();
        firing.sort_by_key(|alert| (alert.time, alert.identity()));
        for alert in firing {
            self.sent.push(Sent::Unchanged(Box::new(alert.clone())));
        }
    }
}

fn random_declaration(name: &'static str, rng: &mut fastrand::Rng) -> Declaration {
    Declaration { name, instances: rng.usize(2..=4), window_seconds: rng.i64(1..=3) }
}

/// Lines for [`Harness::play`]. Times are quarters of a second, so that many deadlines tie.
fn random_messages(rng: &mut fastrand::Rng) -> Vec<String> {
    const SIGNALS: [(&str, &str); 6] = [
        ("press", "low"),
        ("press", "mute"),
        ("press", "ok"),
        ("press", "jam"),
        ("oven", "cold"),
        ("oven", "open"),
    ];
    let instances_per_unit = rng.usize(2..=4);
    let max_gap_quarters = rng.u32(1..=6);
    let has_outages = rng.usize(..4) > 0;
    let mut seconds = 0.0;
    let mut lines = Vec::new();
    for _ in 0..MESSAGES_PER_RUN {
        seconds += f64::from(rng.u32(0..=max_gap_quarters)) / 4.0;
        if has_outages && rng.usize(..5) == 0 {
            lines.push(format!("{seconds} {}", if rng.usize(..3) == 0 { LOST } else { BACK }));
            continue;
        }
        let (unit, signal) = SIGNALS[rng.usize(..SIGNALS.len())];
        let key = rng.usize(..instances_per_unit);
        lines.push(format!("{seconds} {unit}/k{key}/{signal} {}", rng.bool()));
    }
    lines.push(format!("{seconds} {BACK}"));
    lines.push(END_SECONDS.to_string());
    lines
}

/// The alerts of a merging engine with two partitions.
fn merged(rules: &Arc<Rulebook>, messages: &[String], batch_length: usize) -> Vec<Alert> {
    const MAX_INSTANCES: usize = 100;
    let mut partitions = [0, 1].map(|index| Partition::new(rules.clone(), index, 2, MAX_INSTANCES));
    let mut leader = Monitor::merging(rules.clone()).unwrap();
    for batch in messages.chunks(batch_length) {
        for line in batch {
            leader.stage.push(&parse_event(line), &mut |_, _| {});
        }
        let reports = partitions.iter_mut().map(|it| it.run(&leader.stage.batch, &mut Vec::new()));
        leader.engine.supply(reports);
        leader.submit().unwrap();
    }
    leader.take_output().alerts
}

#[test]
fn grouping_agrees_with_the_manual() {
    let plain_rules = rulebook(UNITS);
    let mut shared_statuses = BTreeSet::new();
    for rules_seed in 0..RULE_SETS {
        let mut rng = fastrand::Rng::with_seed(rules_seed);
        let declarations =
            [random_declaration("air", &mut rng), random_declaration("gateway", &mut rng)];
        let mut text = UNITS.to_string();
        for Declaration { name, instances, window_seconds } in &declarations {
            text += &format!("shared {name} by {instances} within {window_seconds}s.\n");
        }
        let shared_rules = rulebook(&text);

        for run in 0..RUNS_PER_RULE_SET {
            let messages = random_messages(&mut rng);
            let mut model = GroupingModel { declarations: &declarations, ..Default::default() };
            let mut plain = Harness::new(plain_rules.clone(), 1);
            for line in &messages {
                for alert in plain.play(line).alerts() {
                    model.receive(alert);
                }
                let Some((seconds, event)) = line.split_once(' ') else { continue };
                let now = Time((seconds.parse::<f64>().unwrap() * MICROS_PER_SECOND as f64) as i64);
                match event {
                    LOST => model.lose_feed(now),
                    BACK => model.regain_feed(now),
                    _ => {}
                }
            }
            model.advance(Time(END_SECONDS * MICROS_PER_SECOND));

            // Neither a restart nor the number of shards may make a difference.
            let (before, after) = messages.split_at(rng.usize(..messages.len()));
            let mut harness = Harness::new(shared_rules.clone(), rng.usize(1..=2));
            harness.play(&before.join("\n")).restart(rng.usize(1..=2)).play(&after.join("\n"));
            let output = harness.output();
            let in_cluster = merged(&shared_rules, &messages, rng.usize(1..20));
            assert_eq!(in_cluster, output.alerts, "seed {rules_seed}, run {run}");

            let sent: Vec<Sent> = output.alerts.into_iter().map(Sent::from_engine).collect();
            let replaced: Vec<(Name, u128)> =
                output.grouped.into_iter().map(|it| (it.part, it.alert.id)).collect();
            assert_eq!(sent, model.sent, "seed {rules_seed}, run {run}");
            assert_eq!(replaced, model.replaced, "seed {rules_seed}, run {run}");
            for record in sent {
                if let Sent::Shared { status, .. } = record {
                    shared_statuses.insert(status.as_str());
                }
            }
        }
    }
    assert_eq!(shared_statuses, BTreeSet::from(["firing", "once", "resolved"]));
}
