//! `/api/rules` and `/api/reload`: the running rules with their statistics, and reloading them.

use std::sync::Arc;

use axum::extract::State;
use axum::http::StatusCode;
use knomes_engine::InspectRequest;
use knomes_monitor::rule_stats::{self, RuleStats};
use knomes_outputs::alert_json::Iso8601;
use knomes_rules::outline::Outline;
use serde::Deserialize;
use serde_json::{Value, json};
use tokio::sync::oneshot;

use super::app_state::AppState;
use super::extract::{JsonBody, PageLimit, QueryParams, SearchParams};
use super::response::{ApiError, ApiResult, JsonResponse};
use crate::runtime::health::ReloadFailure;
use crate::runtime::pipeline::DaemonState;

/// `GET /api/rules`
pub(super) async fn list(
    State(app): State<Arc<AppState>>,
    QueryParams(SearchParams { search, limit: PageLimit(limit) }): QueryParams<SearchParams>,
) -> ApiResult {
    let rules = app.running_rules();
    let counters = app.inspect_instances(&rules, InspectRequest::Tallies).await?.tallies;
    // The decoder's statistics go by position, so they are read together with their rules.
    let read_decoder = |state: &mut DaemonState| {
        Ok((state.rulebook().clone(), state.monitor.stage.decoder.statistics()))
    };
    let (rulebook, decoder_stats) = app.read_state(read_decoder).await?;
    let mut declarations = rule_stats::collect(rulebook.program(), decoder_stats, &counters);
    declarations.retain(|stats| {
        search.finds([stats.outline.text.as_str()].into_iter().chain(stats.unit.as_deref()))
    });
    let page: Value = declarations.iter().take(limit).map(declaration_json).collect();
    let rules = app.running_rules();
    let reload_error = app.health.reload_failure.borrow().as_ref().map(reload_failure_json);
    Ok(JsonResponse(json!({
        "version": rules.version,
        "loaded": Iso8601(rules.loaded_at),
        "reload_error": reload_error,
        "total": declarations.len(),
        "declarations": page,
    })))
}

fn reload_failure_json(ReloadFailure { time, message }: &ReloadFailure) -> Value {
    json!({"time": Iso8601(*time), "message": message})
}

fn declaration_json(stats: &RuleStats<'_>) -> Value {
    let Outline { keyword, name, text, location, .. } = stats.outline;
    let decoder_stats = stats.decoder_stats.as_ref();
    let mut missing_fields = Vec::new();
    if let Some(decoder_stats) = decoder_stats {
        for (field, messages) in &decoder_stats.missing {
            if *messages > 0 {
                missing_fields.push(json!({"field": field, "messages": messages}));
            }
        }
    }
    let can_alert = matches!(*keyword, "script" | "anomaly");
    let alerts = if can_alert { Some(stats.counters.alerts) } else { None };
    json!({
        "kind": keyword,
        "unit": stats.unit,
        "name": name,
        "text": text,
        "location": location,
        "messages": decoder_stats.map(|stats| stats.messages),
        "matched": stats.matched(),
        "unknown": decoder_stats.map(|stats| stats.unknown),
        "alerts": alerts,
        "missing": missing_fields,
    })
}

/// A body with no fields. Asking for one makes the route demand the JSON content type.
#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "struct Nothing")]
pub(super) struct EmptyBody {}

/// `POST /api/reload`
pub(super) async fn reload(State(app): State<Arc<AppState>>, _: JsonBody<EmptyBody>) -> ApiResult {
    let (reply, replied) = oneshot::channel();
    if app.reload_requests.try_send(reply).is_err() {
        return Err(ApiError::unavailable("no reload can be taken now"));
    }
    match replied.await {
        Ok(Ok(version)) => Ok(JsonResponse(json!({"version": version}))),
        Ok(Err(message)) => Err(ApiError::new(StatusCode::UNPROCESSABLE_ENTITY, message)),
        Err(_) => Err(ApiError::stopping()),
    }
}
