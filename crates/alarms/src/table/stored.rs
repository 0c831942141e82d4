//! Stores each alarm together with the fields that stored format 1 did not have.

use std::collections::BTreeMap;

use knomes_engine::{AlertDetails, ResolveReason, versioned};
use serde::{Deserializer, Serializer};

use crate::alarm::{Alarm, AlarmId};

type SavedAlarm = (AlarmId, Alarm, AlertDetails, Option<ResolveReason>);

pub(super) fn serialize<S: Serializer>(
    alarms: &BTreeMap<AlarmId, Alarm>,
    serializer: S,
) -> Result<S::Ok, S::Error> {
    let saved = alarms.iter().map(|(id, alarm)| (id, alarm, &alarm.details, alarm.return_reason));
    versioned::serialize(&saved.collect::<Vec<_>>(), serializer)
}

pub(super) fn deserialize<'de, D: Deserializer<'de>>(
    source: D,
) -> Result<BTreeMap<AlarmId, Alarm>, D::Error> {
    let mut alarms = BTreeMap::new();
    for (id, alarm, details, return_reason) in versioned::deserialize(source, from_format_1)? {
        alarms.insert(id, Alarm { details, return_reason, ..alarm });
    }
    Ok(alarms)
}

fn from_format_1(alarms: Vec<(AlarmId, Alarm)>, (): ()) -> Vec<SavedAlarm> {
    alarms.into_iter().map(|(id, alarm)| (id, alarm, AlertDetails::default(), None)).collect()
}
