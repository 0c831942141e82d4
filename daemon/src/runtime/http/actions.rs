//! The routes with which an operator acknowledges, shelves and unshelves alarms.
//!
//! Each one answers only when the action is in the journal.

use std::sync::Arc;

use axum::extract::{Path, State};
use axum::http::StatusCode;
use knomes_alarms::{ActionError, ActionKind, AlarmId};
use serde::Deserialize;
use serde_json::json;

use super::alarms::alarm_json;
use super::app_state::AppState;
use super::extract::{JsonBody, parse_alarm_id};
use super::response::{ApiError, ApiResult, JsonResponse};
use crate::runtime::clock::system_time;
use crate::runtime::pipeline::OperatorCommand;

/// Thirty days.
const MAX_SHELVING_SECONDS: u32 = 30 * 86_400;
const MAX_TEXT_CHARS: usize = 500;
const MICROS_PER_SECOND: i64 = 1_000_000;

/// Who acts, and why.
///
/// The text in `expecting`, here and in the other bodies, is part of the API's error messages.
#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "struct Remark")]
pub(super) struct AckBody {
    by: Option<String>,
    comment: Option<String>,
}

/// The body that shelves an alarm.
#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "struct Shelving")]
pub(super) struct ShelveBody {
    by: Option<String>,
    reason: String,
    seconds: u32,
}

/// The body that acknowledges several alarms.
#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "struct Several")]
pub(super) struct BulkAckBody {
    ids: Vec<String>,
    by: Option<String>,
    comment: Option<String>,
}

/// `POST /api/alarms/{id}/acknowledge`
pub(super) async fn acknowledge(
    State(app): State<Arc<AppState>>,
    Path(id): Path<String>,
    JsonBody(body): JsonBody<AckBody>,
) -> ApiResult {
    act_on_one(&app, &id, ActionKind::Acknowledge, body).await
}

/// `POST /api/alarms/{id}/unshelve`
pub(super) async fn unshelve(
    State(app): State<Arc<AppState>>,
    Path(id): Path<String>,
    JsonBody(body): JsonBody<AckBody>,
) -> ApiResult {
    act_on_one(&app, &id, ActionKind::Unshelve, body).await
}

/// `POST /api/alarms/{id}/shelve`
pub(super) async fn shelve(
    State(app): State<Arc<AppState>>,
    Path(id): Path<String>,
    JsonBody(ShelveBody { by, reason, seconds }): JsonBody<ShelveBody>,
) -> ApiResult {
    if reason.trim().is_empty() || !(1..=MAX_SHELVING_SECONDS).contains(&seconds) {
        let message = format!("give a `reason`, and `seconds` from 1 to {MAX_SHELVING_SECONDS}");
        return Err(ApiError::bad_request(message));
    }
    let kind = ActionKind::Shelve { micros: i64::from(seconds) * MICROS_PER_SECOND };
    act_on_one(&app, &id, kind, AckBody { by, comment: Some(reason) }).await
}

/// `POST /api/acknowledge`
pub(super) async fn acknowledge_in_bulk(
    State(app): State<Arc<AppState>>,
    JsonBody(BulkAckBody { ids, by, comment }): JsonBody<BulkAckBody>,
) -> ApiResult {
    let alarms = ids.iter().map(|id| parse_alarm_id(id)).collect::<Result<_, _>>()?;
    act(&app, alarms, ActionKind::Acknowledge, AckBody { by, comment }).await?;
    Ok(JsonResponse(json!({})))
}

/// Acts on one alarm, and returns it as it is afterwards.
async fn act_on_one(app: &AppState, id: &str, kind: ActionKind, body: AckBody) -> ApiResult {
    let id = parse_alarm_id(id)?;
    act(app, vec![id], kind, body).await?;
    let alarm = app.read_alarms(move |alarms| alarms.lock().alarms().get(&id).cloned()).await?;
    let alarm = alarm.ok_or_else(|| ApiError::not_found("alarm"))?;
    Ok(JsonResponse(alarm_json(id, &alarm, system_time())))
}

async fn act(
    app: &AppState,
    alarms: Vec<AlarmId>,
    kind: ActionKind,
    body: AckBody,
) -> Result<(), ApiError> {
    let by = check_text(body.by)?;
    let comment = check_text(body.comment)?;
    match app.inbox.operate(OperatorCommand { alarms, kind, by, comment }).await {
        Ok(Ok(())) => Ok(()),
        Ok(Err(ActionError::NoSuchAlarm)) => Err(ApiError::not_found("alarm")),
        Ok(Err(ActionError::ShelvesFull(limit))) => {
            Err(ApiError::new(StatusCode::CONFLICT, format!("{limit} alarms are shelved already")))
        }
        Err(_) => Err(ApiError::unavailable(
            "it is not confirmed: the daemon is stopping, or the cluster has no bridge",
        )),
    }
}

/// Refuses a text that is too long, and drops one that is blank.
fn check_text(text: Option<String>) -> Result<Option<String>, ApiError> {
    let Some(text) = text else { return Ok(None) };
    if text.chars().count() > MAX_TEXT_CHARS {
        let message = format!("a name or a comment has at most {MAX_TEXT_CHARS} characters");
        return Err(ApiError::bad_request(message));
    }
    if text.trim().is_empty() { Ok(None) } else { Ok(Some(text)) }
}
