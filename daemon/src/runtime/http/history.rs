//! `/api/history`: what has happened to the alarms, newest first.

use std::ops::ControlFlow;
use std::sync::Arc;

use axum::extract::State;
use knomes_alarms::{AlarmId, DetailedEntry, Entry};
use knomes_engine::{ResolveReason, Search};
use knomes_outputs::alert_json::Iso8601;
use knomes_outputs::values_json::ValuesJson;
use serde::Deserialize;
use serde_json::{Value, json};

use super::app_state::AppState;
use super::extract::{PageLimit, QueryParams, parse_alarm_id};
use super::response::{ApiResult, JsonResponse};
use crate::runtime::pipeline::SharedAlarms;

/// The parameters of `/api/history`.
#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct HistoryParams {
    alarm: Option<String>,
    /// For the next page: only entries with a lower number.
    before: Option<u64>,
    search: Search,
    limit: PageLimit,
}

/// `GET /api/history`
pub(super) async fn list(
    State(app): State<Arc<AppState>>,
    QueryParams(params): QueryParams<HistoryParams>,
) -> ApiResult {
    let alarm = params.alarm.as_deref().map(parse_alarm_id).transpose()?;
    app.read_alarms(move |alarms| JsonResponse(search(alarms, alarm, &params))).await
}

fn search(alarms: &SharedAlarms, alarm: Option<AlarmId>, params: &HistoryParams) -> Value {
    let PageLimit(limit) = params.limit;
    let mut page = Vec::new();
    let mut has_more = false;
    alarms.scan_history(|detailed| {
        let entry = &detailed.entry;
        let is_match = alarm.is_none_or(|alarm| alarm == entry.alarm)
            && params.before.is_none_or(|before| entry.number < before)
            && has_words(entry, &params.search);
        if is_match {
            if page.len() == limit {
                has_more = true;
                return ControlFlow::Break(());
            }
            page.push(detailed.clone());
        }
        ControlFlow::Continue(())
    });
    let entries: Value = page.iter().map(entry_json).collect();
    json!({"entries": entries, "more": has_more})
}

fn has_words(entry: &Entry, search: &Search) -> bool {
    let change = format!("{:?}", entry.change);
    let texts = [entry.summary.as_str(), &entry.name, &entry.severity, &change];
    let audit = &entry.signature;
    search.finds(texts.into_iter().chain(audit.by.as_deref()).chain(audit.comment.as_deref()))
}

/// An entry as the API shows it.
pub(super) fn entry_json(DetailedEntry { entry, details }: &DetailedEntry) -> Value {
    let Entry { number, change, alarm, name, severity, summary, signature: audit } = entry;
    json!({
        "number": number,
        "time": Iso8601(audit.time),
        "change": change,
        "alarm": format!("{alarm:016x}"),
        "name": name,
        "severity": severity,
        "summary": summary,
        "by": audit.by,
        "comment": audit.comment,
        "values": ValuesJson(&details.values),
        "reason": details.reason.map(ResolveReason::as_str),
    })
}
