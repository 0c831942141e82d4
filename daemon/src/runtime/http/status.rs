//! `/api/status`: the summary in the console's header.

use std::collections::BTreeMap;
use std::sync::Arc;

use axum::extract::State;
use knomes_alarms::{Alarm, State as AlarmState};
use knomes_engine::AlertKind;
use serde_json::json;

use super::app_state::AppState;
use super::response::{ApiResult, JsonResponse};
use crate::runtime::clock::system_time;
use crate::runtime::pipeline::SharedAlarms;
use crate::runtime::system_alerts;

const COUNTED_STATES: [AlarmState; 5] = [
    AlarmState::Unacknowledged,
    AlarmState::Returned,
    AlarmState::Acknowledged,
    AlarmState::Shelved,
    AlarmState::Grouped,
];

struct AlarmSummary {
    counts: BTreeMap<AlarmState, usize>,
    is_flooded: bool,
    /// The summary of the `feed_lost` alert, while it is firing.
    feed_lost: Option<String>,
}

/// `GET /api/status`
pub(super) async fn status(State(app): State<Arc<AppState>>) -> ApiResult {
    let AlarmSummary { counts, is_flooded, feed_lost } = app.read_alarms(summarise).await?;
    Ok(JsonResponse(json!({
        "version": env!("CARGO_PKG_VERSION"),
        "feed_error": app.health.why_not_ready().or(feed_lost),
        "reload_failed": app.health.reload_failure.borrow().is_some(),
        "flood": is_flooded,
        "alarms": counts,
    })))
}

fn summarise(alarms: &SharedAlarms) -> AlarmSummary {
    let mut counts: BTreeMap<_, _> = COUNTED_STATES.into_iter().map(|state| (state, 0)).collect();
    let mut feed_lost = None;
    alarms.scan_alarms(|_, alarm| {
        if let Some(count) = counts.get_mut(&alarm.state()) {
            *count += 1;
        }
        if is_active_feed_lost(alarm) {
            feed_lost = Some(alarm.alert.summary.clone());
        }
    });
    let is_flooded = alarms.lock().is_flooded(system_time());
    AlarmSummary { counts, is_flooded, feed_lost }
}

fn is_active_feed_lost(alarm: &Alarm) -> bool {
    alarm.alert.name == system_alerts::FEED_LOST
        && alarm.alert.kind() == Some(AlertKind::System)
        && alarm.is_active()
}
