//! Reads snapshots and partitions' reports in stored format 1.
//!
//! The layouts here must not change. They use a current type only where it is still the same.

use std::collections::{BTreeMap, VecDeque};

use serde::{Deserialize, Deserializer};

use super::grouping::{AlertGroup, AlertGrouper, DelayedAlert, InstanceName};
use super::snapshot::{SavedAttribute, SavedEngine};
use crate::monitor::{UnitSnapshot, UnitSnapshotV1};
use crate::order::{Merger, OrderKey, Phase, Timer, TimerPause, TimerPauseV1};
use crate::types::{Alert, DetailedAlert, Name, ResolveReason, Status, Time, versioned};

/// All of a snapshot that follows its clock.
#[derive(Deserialize)]
struct SavedEngineV1 {
    input_count: u64,
    timer_pause: TimerPauseV1,
    merger: Merger,
    grouper: AlertGrouperV1,
    units: Vec<UnitSnapshotV1>,
    attributes: Vec<SavedAttribute>,
    timers: Vec<Timer>,
}

#[derive(Deserialize)]
struct AlertGrouperV1 {
    delayed: Vec<(Time, Alert)>,
    delayed_counts: BTreeMap<u64, usize>,
    suspicions: BTreeMap<Name, BTreeMap<InstanceName, usize>>,
    groups: BTreeMap<Name, AlertGroupV1>,
}

#[derive(Deserialize)]
struct AlertGroupV1 {
    alert: Alert,
    firing: BTreeMap<u64, Alert>,
    ends_at: Option<Time>,
}

/// Reads the content of a snapshot in any format.
pub(super) fn read_engine<'de, D: Deserializer<'de>>(source: D) -> Result<SavedEngine, D::Error> {
    versioned::deserialize(source, |clock: Vec<Time>, old: SavedEngineV1| SavedEngine {
        clock: clock.first().copied(),
        input_count: old.input_count,
        timer_pause: old.timer_pause.into(),
        clock_offset_micros: 0,
        merger: old.merger,
        grouper: old.grouper.into(),
        units: old.units.into_iter().map(UnitSnapshot::from).collect(),
        attributes: old.attributes,
        timers: old.timers,
        raised: Vec::new(),
    })
}

/// Reads the alerts of a partition's report in any format.
pub(super) fn read_reported_alerts<'de, D: Deserializer<'de>>(
    source: D,
) -> Result<Vec<(OrderKey, DetailedAlert)>, D::Error> {
    versioned::deserialize(source, |old: Vec<(OrderKey, Alert)>, ()| {
        let mut alerts = Vec::new();
        for (order, alert) in old {
            let mut record = DetailedAlert::from(alert);
            if record.alert.status == Status::Resolved && order.phase == Phase::Start {
                record.details.reason = Some(ResolveReason::RulesChanged);
            }
            alerts.push((order, record));
        }
        alerts
    })
}

impl From<AlertGrouperV1> for AlertGrouper {
    fn from(old: AlertGrouperV1) -> AlertGrouper {
        let mut delayed = VecDeque::new();
        for (due, alert) in old.delayed {
            delayed.push_back(DelayedAlert {
                arrived: alert.time.0,
                due: due.0,
                record: alert.into(),
            });
        }
        let mut groups = BTreeMap::new();
        for (part, AlertGroupV1 { alert, firing, ends_at }) in old.groups {
            let firing = firing.into_iter().map(|(identity, alert)| (identity, alert.into()));
            let group = AlertGroup {
                started: alert.time.0,
                record: alert.into(),
                firing: firing.collect(),
                ends_at: ends_at.map(|end| end.0),
            };
            groups.insert(part, group);
        }
        AlertGrouper {
            delayed,
            delayed_counts: old.delayed_counts,
            suspicions: old.suspicions,
            groups,
            // No pause has been counted, so each time above is also a watched time.
            pause: TimerPause::default(),
        }
    }
}
