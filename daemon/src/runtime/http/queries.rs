//! `/query`: asks the running daemon a goal without effects.
//!
//! The pipeline only copies the state that the goal can read. The work is done on other threads.

use std::ops::ControlFlow;
use std::sync::{Arc, Mutex, PoisonError};

use axum::extract::{RawQuery, State};
use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use axum::response::IntoResponse;
use knomes_engine::{Asking, Graph, Limits, Question, Rulebook, Snapshot, Strategy};
use knomes_rules::Query;
use tokio::sync::Semaphore;

use super::Site;
use super::extract::Refusal;
use crate::runtime::answers;

const LIMITS: Limits =
    Limits { steps: 200_000_000, memory_bytes: 256 << 20, product_bytes: 8 << 20 };
const MAX_RUNNING: usize = 2;
const MAX_GOAL_BYTES: usize = 16 << 10;
const USUAL_ANSWERS: usize = 1_000;
const MAX_ANSWERS: usize = 100_000;
const MAX_RESPONSE_BYTES: usize = 32 << 20;

/// A goal, with the rules and the state of one moment.
struct Prepared {
    rulebook: Arc<Rulebook>,
    query: Query,
    snapshot: Snapshot,
}

impl Prepared {
    async fn new(site: &Site, goal: &str) -> Result<Prepared, Refusal> {
        let compile = |rules: &Rulebook| match answers::compile(rules.program(), goal, false) {
            Ok(query) if query.has_effects => {
                Err(Refusal::bad("this route only reads, and the goal has effects"))
            }
            compiled => compiled.map_err(Refusal::bad),
        };
        let (rulebook, survey) =
            site.survey(|rules| compile(rules).map(|_| Question::Snapshot(goal.into()))).await?;
        Ok(Prepared { query: compile(&rulebook)?, rulebook, snapshot: survey.snapshot })
    }
}

pub(super) struct Queries {
    site: Arc<Site>,
    running: Arc<Semaphore>,
    graph: Mutex<Option<Arc<Graph>>>,
}

impl Queries {
    pub(super) fn new(site: Arc<Site>) -> Queries {
        Queries { site, running: Arc::new(Semaphore::new(MAX_RUNNING)), graph: Mutex::default() }
    }

    async fn serve(self: Arc<Self>, parameters: &str, body: String) -> Result<String, Refusal> {
        let (goal, limit) = goal_and_limit(parameters, body).map_err(Refusal::bad)?;
        let busy = |_| {
            Refusal(
                StatusCode::TOO_MANY_REQUESTS,
                format!("{MAX_RUNNING} queries are running already"),
            )
        };
        let place = self.running.clone().try_acquire_owned().map_err(busy)?;
        let question = Prepared::new(&self.site, &goal).await?;
        let work = move || (self.answer(&question, limit), place).0;
        tokio::task::spawn_blocking(work).await.map_err(|_| Refusal::stopping())?
    }

    fn answer(
        &self,
        Prepared { rulebook, query, snapshot }: &Prepared,
        limit: usize,
    ) -> Result<String, Refusal> {
        let graph = {
            let mut known = self.graph.lock().unwrap_or_else(PoisonError::into_inner);
            known.take_if(|graph| !Arc::ptr_eq(graph.rulebook(), rulebook));
            known
                .get_or_insert_with(|| {
                    Arc::new(Graph::new(rulebook.clone(), self.site.shards, Strategy::Auto, 0))
                })
                .clone()
        };
        let (names, mut text, mut count, mut is_complete) = (query.names(), String::new(), 0, true);
        let asked =
            graph.ask(query, snapshot, Asking { limits: LIMITS, shuffle: None }, &mut |answer| {
                is_complete = count < limit && text.len() < MAX_RESPONSE_BYTES;
                if !is_complete {
                    return ControlFlow::Break(());
                }
                text.push_str(if count > 0 { "," } else { "" });
                answers::write_json(&names, answer, &mut text);
                count += 1;
                ControlFlow::Continue(())
            });
        asked.map_err(|fault| Refusal(StatusCode::UNPROCESSABLE_ENTITY, fault.to_string()))?;
        Ok(format!("{{\"answers\":[{text}],\"complete\":{is_complete}}}\n"))
    }
}

fn goal_and_limit(parameters: &str, body: String) -> Result<(String, usize), String> {
    let (mut goal, mut limit) = (body, USUAL_ANSWERS);
    for (name, value) in url::form_urlencoded::parse(parameters.as_bytes()) {
        match &*name {
            "goal" => goal = value.into_owned(),
            "limit" => limit = knomes_text::parse_integer(&value, 1..=MAX_ANSWERS)?,
            _ => {
                return Err(format!(
                    "unknown parameter `{name}`; the parameters are `goal` and `limit`"
                ));
            }
        }
    }
    if goal.trim().is_empty() || goal.len() > MAX_GOAL_BYTES {
        return Err(format!(
            "give a goal of at most {MAX_GOAL_BYTES} bytes, as the parameter `goal` or as the body"
        ));
    }
    Ok((goal, limit))
}

pub(super) async fn route(
    State(queries): State<Arc<Queries>>,
    RawQuery(parameters): RawQuery,
    body: String,
) -> impl IntoResponse {
    let json = queries.serve(&parameters.unwrap_or_default(), body).await;
    json.map(|json| ([(CONTENT_TYPE, "application/json")], json))
}
