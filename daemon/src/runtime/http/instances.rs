//! `/api/instances` and `/api/instance`: lists the instances, and shows the state of one.

use std::collections::HashSet;
use std::sync::Arc;

use axum::extract::State;
use knomes_engine::{AlertValue, InspectRequest, InspectResponse, Inspection, Name, Run};
use knomes_outputs::alert_json::Iso8601;
use knomes_outputs::values_json::ValuesJson;
use knomes_rules::{Program, UnitId};
use serde::Deserialize;
use serde_json::{Value, json};

use super::app_state::AppState;
use super::declarations::find_unit;
use super::extract::{PageLimit, QueryParams, SearchParams};
use super::response::{ApiError, ApiResult, JsonResponse};

/// `GET /api/instances`
pub(super) async fn list(
    State(app): State<Arc<AppState>>,
    QueryParams(SearchParams { search, limit: PageLimit(limit) }): QueryParams<SearchParams>,
) -> ApiResult {
    let rules = app.running_rules();
    let request = InspectRequest::Roster { search, most: limit };
    let response = app.inspect_instances(&rules, request).await?;
    let mut page = Vec::new();
    // Each partition of a cluster returns up to the limit.
    for instance in response.first.iter().take(limit) {
        let unit = rules.rulebook.program().unit_name(instance.unit);
        page.push(json!({"unit": unit, "key": instance.key, "firing": instance.firing}));
    }
    Ok(JsonResponse(json!({"total": response.instances, "instances": page})))
}

/// Names one instance. The global one has neither a unit nor a key.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct InstanceParams {
    unit: Option<String>,
    key: Option<String>,
}

/// `GET /api/instance`
pub(super) async fn detail(
    State(app): State<Arc<AppState>>,
    QueryParams(InstanceParams { unit, key }): QueryParams<InstanceParams>,
) -> ApiResult {
    if unit.is_some() != key.is_some() {
        let message = "give `unit` and `key`, or neither for the global instance";
        return Err(ApiError::bad_request(message));
    }
    let not_found = || ApiError::not_found("instance");
    let rules = app.running_rules();
    let program = rules.rulebook.program();
    let unit_id = find_unit(program, unit.as_deref()).ok_or_else(not_found)?;
    let request = InspectRequest::Instance(unit_id, key.clone().unwrap_or_default());
    let response = app.inspect_instances(&rules, request).await?;
    let values = values_of(&response, program, unit_id);
    let Inspection { states: all_states, runs } = response.instance.ok_or_else(not_found)?;

    // The engine lists contexts among the states.
    let context_names: HashSet<&str> = declared_names(program, unit_id, "context").collect();
    let mut contexts = Vec::new();
    let mut states = Vec::new();
    for (name, holds) in &all_states {
        let list = if context_names.contains(name.as_str()) { &mut contexts } else { &mut states };
        list.push(json!({"name": name, "holds": holds}));
    }

    let clock_offset_micros = app.read_state(|state| Ok(state.clock_offset_micros())).await?;
    let runs: Value = runs.iter().map(|run| run_json(run, clock_offset_micros)).collect();
    Ok(JsonResponse(json!({
        "unit": unit,
        "key": key,
        "contexts": contexts,
        "states": states,
        "values": ValuesJson(&values),
        "runs": runs,
    })))
}

/// Every value that the unit declares. The engine lists only those that are known.
fn values_of(
    response: &InspectResponse,
    program: &Program,
    unit: UnitId,
) -> Vec<(Name, AlertValue)> {
    let unknown = knomes_rules::Value::to_attribute(None);
    let mut values = Vec::new();
    for name in declared_names(program, unit, "value") {
        let term = response.instance_value(name).unwrap_or(&unknown);
        values.push((name.into(), AlertValue::Value(term.clone())));
    }
    values
}

fn declared_names<'a>(
    program: &'a Program,
    unit: UnitId,
    keyword: &'a str,
) -> impl Iterator<Item = &'a str> {
    program
        .outline
        .iter()
        .filter(move |outline| outline.unit == unit && outline.keyword == keyword)
        .map(|outline| outline.name.as_str())
}

fn run_json(run: &Run, clock_offset_micros: i64) -> Value {
    let due = run.due.map(|due| Iso8601(due.plus_micros(clock_offset_micros)));
    json!({"script": run.script, "awaits": run.awaits, "due": due})
}
