//! The routes for instances and rules.

use std::sync::Arc;

use axum::extract::State;
use axum::http::StatusCode;
use knomes_engine::{Alert, Inspection, Question, Search, Time};
use knomes_rules::outline::{Link, Outline, Step, Structure};
use knomes_rules::{GLOBAL, Program, UnitId};
use serde::Deserialize;
use serde_json::{Value, json};

use super::Site;
use super::extract::{Answer, Json, JsonBody, Limit, Parameters, Refusal};
use knomes_monitor::rule_stats::{self, RuleStats};
use knomes_outputs::alert_json::Iso8601;

/// The global one has no name.
fn unit_named(program: &Program, name: Option<&str>) -> Option<UnitId> {
    (0..program.units.len()).find(|unit| program.unit_name(*unit) == name)
}

/// What today's rules say of an alert: its declaration, and the chains that have its suspects.
pub(super) fn declared(program: &Program, alert: &Alert) -> Value {
    let unit = unit_named(program, alert.unit.as_deref());
    let seen = || program.outline.iter().filter(|it| Some(it.unit) == unit || it.unit == GLOBAL);
    let keyword = match alert.kind.as_str() {
        "missed" | "early" | "unexpected" => "script",
        other => other,
    };
    let own =
        seen().find(|it| Some(it.unit) == unit && it.keyword == keyword && alert.name == it.name);
    let seconds = |micros: Option<i64>| micros.map(|micros| micros as f64 / 1e6);
    let step = |it: &Step| json!({"signal": it.signal, "least_seconds": seconds(it.least_micros), "most_seconds": seconds(it.most_micros)});
    let link = |link: &Link| match link {
        Link::Part(part) => json!({"part": part}),
        Link::Mark(signal) => json!({"signal": signal}),
    };
    let is_suspect = |part: &str| alert.suspects.iter().any(|suspect| suspect == part);
    let (mut chains, mut covers) = (Vec::new(), Vec::new());
    for Outline { name, structure, .. } in seen() {
        match structure {
            Structure::Links(links)
                if links.iter().any(|it| matches!(it, Link::Part(part) if is_suspect(part))) =>
            {
                chains
                    .push(json!({"name": name, "links": Value::from_iter(links.iter().map(link))}));
            }
            Structure::Finer(finer) if is_suspect(name) => {
                covers.push(json!({"part": name, "finer": finer}))
            }
            _ => {}
        }
    }
    let steps = match own.map(|own| &own.structure) {
        Some(Structure::Steps(steps)) => steps.iter().map(step).collect(),
        _ => Vec::new(),
    };
    json!({"text": own.map(|own| &own.text), "steps": steps, "chains": chains, "covers": covers})
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Selection {
    search: Search,
    limit: Limit,
}

pub(super) async fn instances(
    State(site): State<Arc<Site>>,
    Parameters(Selection { search, limit }): Parameters<Selection>,
) -> Answer {
    let (rulebook, survey) =
        site.survey(|_| Ok(Question::Roster { search, most: limit.0 })).await?;
    let (total, listings) = (survey.instances, survey.first.into_iter().take(limit.0));
    let listings = listings.map(|it| json!({"unit": rulebook.program().unit_name(it.unit), "key": it.key, "firing": it.firing}));
    Ok(Json(json!({"total": total, "instances": Value::from_iter(listings)})))
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Which {
    unit: Option<String>,
    key: Option<String>,
}

pub(super) async fn instance(
    State(site): State<Arc<Site>>,
    Parameters(Which { unit, key }): Parameters<Which>,
) -> Answer {
    if unit.is_some() != key.is_some() {
        return Err(Refusal::bad("give `unit` and `key`, or neither for the global instance"));
    }
    let missing = || Refusal::missing("instance");
    let id = |program: &Program| unit_named(program, unit.as_deref()).ok_or_else(missing);
    let asked = site.survey(|rules| {
        Ok(Question::Instance(id(rules.program())?, key.clone().unwrap_or_default()))
    });
    let (rulebook, survey) = asked.await?;
    let (Inspection { states, runs }, id) =
        (survey.instance.ok_or_else(missing)?, id(rulebook.program())?);
    let contexts =
        rulebook.program().outline.iter().filter(|it| it.unit == id && it.keyword == "context");
    let contexts =
        std::collections::HashSet::<&str>::from_iter(contexts.map(|it| it.name.as_str()));
    let [contexts, states] = [true, false].map(|wanted| {
        let states = states.iter().filter(|(name, _)| contexts.contains(name.as_str()) == wanted);
        Value::from_iter(states.map(|(name, holds)| json!({"name": name, "holds": holds})))
    });
    let offset = site.inspect(|state| Ok(state.clock_offset())).await?;
    let due = |due: Time| Iso8601(due.plus_micros(offset));
    let runs = Value::from_iter(
        runs.iter()
            .map(|it| json!({"script": it.script, "awaits": it.awaits, "due": it.due.map(due)})),
    );
    Ok(Json(
        json!({"unit": unit, "key": key, "contexts": contexts, "states": states, "runs": runs}),
    ))
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Nothing {}

pub(super) async fn reload(State(site): State<Arc<Site>>, _: JsonBody<Nothing>) -> Answer {
    let (reply, done) = tokio::sync::oneshot::channel();
    site.reload.try_send(reply).map_err(|_| Refusal::unavailable("no reload can be taken now"))?;
    let version = done
        .await
        .map_err(|_| Refusal::stopping())?
        .map_err(|why| Refusal(StatusCode::UNPROCESSABLE_ENTITY, why))?;
    Ok(Json(json!({"version": version})))
}

pub(super) async fn rules(
    State(site): State<Arc<Site>>,
    Parameters(Selection { search, limit }): Parameters<Selection>,
) -> Answer {
    let tallies = site.survey(|_| Ok(Question::Tallies)).await?.1.tallies;
    let (rulebook, statistics) =
        site.inspect(|state| Ok((state.engine.rulebook().clone(), state.statistics()))).await?;
    let mut usages = rule_stats::collect(rulebook.program(), statistics, &tallies);
    usages.retain(|it| {
        search.finds([&it.outline.text].into_iter().chain(&it.unit).map(String::as_str))
    });
    let (loaded, error) = (site.health.rules.borrow(), site.health.reload_error.borrow());
    Ok(Json(json!({
        "version": loaded.version,
        "loaded": Iso8601(loaded.time),
        "reload_error": error.as_ref().map(|(time, message)| json!({"time": Iso8601(*time), "message": message})),
        "total": usages.len(),
        "declarations": Value::from_iter(usages.iter().take(limit.0).map(usage_json)),
    })))
}

fn usage_json(usage: &RuleStats<'_>) -> Value {
    let (Outline { keyword, name, text, location, .. }, reading) =
        (usage.outline, usage.decoder_stats.as_ref());
    let missing = reading.iter().flat_map(|it| &it.missing).filter(|(_, messages)| *messages > 0);
    json!({
        "kind": keyword, "unit": usage.unit, "name": name, "text": text, "location": location,
        "messages": reading.map(|it| it.messages),
        "matched": usage.matched(),
        "unknown": reading.map(|it| it.unknown),
        "alerts": matches!(*keyword, "script" | "anomaly").then_some(usage.counters.alerts),
        "missing": Value::from_iter(missing.map(|(field, messages)| json!({"field": field, "messages": messages}))),
    })
}
