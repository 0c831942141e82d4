//! `/api/alarms`: lists and searches the alarms, and shows one in detail.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::sync::Arc;

use axum::extract::{Path, State};
use knomes_alarms::{Alarm, AlarmId, Audit, Shelf, State as AlarmState};
use knomes_engine::{ResolveReason, Search, Severity, Time};
use knomes_outputs::alert_json::{self, Iso8601};
use serde::Deserialize;
use serde::de::IntoDeserializer;
use serde_json::{Value, json};

use super::app_state::AppState;
use super::declarations;
use super::extract::{PageLimit, QueryParams, parse_alarm_id};
use super::history::entry_json;
use super::response::{ApiError, ApiResult, JsonResponse};
use crate::runtime::clock::system_time;
use crate::runtime::pipeline::SharedAlarms;

const DEFAULT_STATES: &str = "unacknowledged,returned,acknowledged";
const MAX_HISTORY_ENTRIES_IN_DETAIL: usize = 20;

/// The parameters of `/api/alarms`. An alarm has to match all that are given.
#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct AlarmParams {
    /// A list with commas.
    state: Option<String>,
    severity: Option<String>,
    unit: Option<String>,
    key: Option<String>,
    group: Option<String>,
    search: Search,
    limit: PageLimit,
}

impl AlarmParams {
    fn states(&self) -> Result<Vec<AlarmState>, serde::de::value::Error> {
        let names = self.state.as_deref().unwrap_or(DEFAULT_STATES);
        names.split(',').map(|name| AlarmState::deserialize(name.into_deserializer())).collect()
    }

    /// Tests all parameters but `state`.
    fn matches(&self, Alarm { alert, group, .. }: &Alarm) -> bool {
        let fits = |wanted: &Option<String>, actual: Option<&str>| {
            wanted.is_none() || wanted.as_deref() == actual
        };
        let suspects = alert.suspects.iter().map(|suspect| suspect.as_str());
        let texts = [alert.summary.as_str(), &alert.name, &alert.kind].into_iter().chain(suspects);
        fits(&self.severity, Some(&alert.severity))
            && fits(&self.unit, alert.unit.as_deref())
            && fits(&self.key, alert.key.as_deref())
            && fits(&self.group, group.as_deref())
            && self.search.finds(texts)
    }
}

/// The order of the list: by state, then the most severe first, then the newest first.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct AlarmRank {
    state: AlarmState,
    severity: Option<Reverse<Severity>>,
    time: Reverse<Time>,
    id: AlarmId,
}

impl AlarmRank {
    fn of(id: AlarmId, alarm: &Alarm) -> AlarmRank {
        AlarmRank {
            state: alarm.state(),
            severity: alarm.alert.severity().map(Reverse),
            time: Reverse(alarm.alert.time),
            id,
        }
    }
}

/// `GET /api/alarms`
pub(super) async fn list(
    State(app): State<Arc<AppState>>,
    QueryParams(params): QueryParams<AlarmParams>,
) -> ApiResult {
    let states = params.states().map_err(ApiError::bad_request)?;
    if params.severity.as_deref().is_some_and(|text| text.parse::<Severity>().is_err()) {
        return Err(ApiError::bad_request("a severity is `critical`, `warning` or `info`"));
    }
    app.read_alarms(move |alarms| JsonResponse(search(alarms, &states, &params))).await
}

/// Counts the alarms that match, and copies only the best ranked ones (top-k).
fn search(alarms: &SharedAlarms, states: &[AlarmState], params: &AlarmParams) -> Value {
    let PageLimit(limit) = params.limit;
    let mut total = 0_usize;
    let mut page: BTreeMap<AlarmRank, Box<Alarm>> = BTreeMap::new();
    alarms.scan_alarms(|id, alarm| {
        if !states.contains(&alarm.state()) || !params.matches(alarm) {
            return;
        }
        total += 1;
        let rank = AlarmRank::of(id, alarm);
        if page.len() == limit {
            if page.last_key_value().is_some_and(|(worst, _)| *worst < rank) {
                return;
            }
            page.pop_last();
        }
        page.insert(rank, Box::new(alarm.clone()));
    });
    let now = system_time();
    let page: Value = page.iter().map(|(rank, alarm)| alarm_json(rank.id, alarm, now)).collect();
    json!({"total": total, "alarms": page})
}

/// `GET /api/alarms/{id}`
pub(super) async fn detail(State(app): State<Arc<AppState>>, Path(id): Path<String>) -> ApiResult {
    let id = parse_alarm_id(&id)?;
    let read = move |alarms: &SharedAlarms| {
        let table = alarms.lock();
        let alarm = table.alarms().get(&id)?.clone();
        let entries = table.detailed_history().filter(|detailed| detailed.entry.alarm == id);
        let history: Value = entries.take(MAX_HISTORY_ENTRIES_IN_DETAIL).map(entry_json).collect();
        Some((alarm, history))
    };
    let (alarm, history) =
        app.read_alarms(read).await?.ok_or_else(|| ApiError::not_found("alarm"))?;
    let mut detail = alarm_json(id, &alarm, system_time());
    detail["history"] = history;
    detail["declared"] = declarations::describe(app.health.rulebook().program(), &alarm.alert);
    Ok(JsonResponse(detail))
}

/// An alarm as the API shows it. `now` is the system's time.
pub(super) fn alarm_json(id: AlarmId, alarm: &Alarm, now: Time) -> Value {
    json!({
        "id": format!("{id:016x}"),
        "state": alarm.state(),
        "count": alarm.count,
        "first_time": Iso8601(alarm.first_time),
        "returned": alarm.returned.map(Iso8601),
        "reason": alarm.return_reason.map(ResolveReason::as_str),
        "acknowledged": alarm.acknowledged.as_ref().map(acknowledgement_json),
        "shelved": alarm.shelved.as_ref().map(shelving_json),
        "group": alarm.group,
        "chattering": alarm.is_chattering(now),
        "flood": alarm.came_in_flood,
        "alert": alert_json::record(&alarm.alert, &alarm.details),
    })
}

fn acknowledgement_json(Audit { time, by, comment }: &Audit) -> Value {
    json!({"time": Iso8601(*time), "by": by, "comment": comment})
}

fn shelving_json(shelf: &Shelf) -> Value {
    let Audit { time, by, comment } = &shelf.signature;
    json!({"time": Iso8601(*time), "until": Iso8601(shelf.until), "by": by, "reason": comment})
}
