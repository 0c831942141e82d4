//! `/query`: answers a goal without effects, on a consistent copy of the running daemon's state.
//!
//! The pipeline only copies the state that the goal can read. The evaluation runs on other threads.

use std::ops::ControlFlow;
use std::sync::{Arc, Mutex, PoisonError};

use axum::extract::{RawQuery, State};
use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use axum::response::IntoResponse;
use knomes_engine::{Graph, Limits, QueryOptions, QueryView, Rulebook, Strategy};
use knomes_rules::Query;
use tokio::sync::Semaphore;

use super::app_state::AppState;
use super::response::ApiError;
use crate::runtime::rules::answers;

const QUERY_LIMITS: Limits =
    Limits { steps: 200_000_000, memory_bytes: 256 << 20, product_bytes: 8 << 20 };
const MAX_RUNNING_QUERIES: usize = 2;
const MAX_GOAL_BYTES: usize = 16 << 10;
const DEFAULT_ANSWER_LIMIT: usize = 1_000;
const MAX_ANSWER_LIMIT: usize = 100_000;
const MAX_RESPONSE_BYTES: usize = 32 << 20;
const PLACEMENT_SEED: u64 = 0;

/// `GET /query` and `POST /query`
pub(super) async fn query(
    State(service): State<Arc<QueryService>>,
    RawQuery(parameters): RawQuery,
    body: String,
) -> Result<impl IntoResponse, ApiError> {
    let request = QueryRequest::parse(&parameters.unwrap_or_default(), body)
        .map_err(ApiError::bad_request)?;
    let json = service.run(request).await?;
    Ok(([(CONTENT_TYPE, "application/json")], json))
}

struct QueryRequest {
    goal: String,
    /// The most answers to return.
    limit: usize,
}

impl QueryRequest {
    /// The goal is the parameter `goal`, or else the body.
    fn parse(parameters: &str, body: String) -> Result<QueryRequest, String> {
        let mut goal = body;
        let mut limit = DEFAULT_ANSWER_LIMIT;
        for (name, value) in url::form_urlencoded::parse(parameters.as_bytes()) {
            match &*name {
                "goal" => goal = value.into_owned(),
                "limit" => limit = knomes_text::parse_integer(&value, 1..=MAX_ANSWER_LIMIT)?,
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
        Ok(QueryRequest { goal, limit })
    }
}

/// A compiled goal, with the rules and the state of one moment.
struct PreparedQuery {
    rulebook: Arc<Rulebook>,
    query: Arc<Query>,
    view: QueryView,
}

impl PreparedQuery {
    async fn new(app: &AppState, goal: &str) -> Result<PreparedQuery, ApiError> {
        let rules = app.running_rules();
        let coloured = false;
        let query = answers::compile(rules.rulebook.program(), goal, coloured)
            .map_err(ApiError::bad_request)?;
        if query.has_effects {
            return Err(ApiError::bad_request("this route only reads, and the goal has effects"));
        }
        let query = Arc::new(query);
        let view = app.query_view(&rules, goal, query.clone()).await?;
        Ok(PreparedQuery { rulebook: rules.rulebook, query, view })
    }
}

/// Limits how many queries run at once, and caches the graph that they run on.
pub(super) struct QueryService {
    app: Arc<AppState>,
    running: Arc<Semaphore>,
    graph: Mutex<Option<Arc<Graph>>>,
}

impl QueryService {
    pub(super) fn new(app: Arc<AppState>) -> QueryService {
        let running = Arc::new(Semaphore::new(MAX_RUNNING_QUERIES));
        QueryService { app, running, graph: Mutex::default() }
    }

    /// Returns the response's JSON.
    async fn run(self: Arc<Self>, request: QueryRequest) -> Result<String, ApiError> {
        let Ok(permit) = self.running.clone().try_acquire_owned() else {
            let message = format!("{MAX_RUNNING_QUERIES} queries are running already");
            return Err(ApiError::new(StatusCode::TOO_MANY_REQUESTS, message));
        };
        let prepared = PreparedQuery::new(&self.app, &request.goal).await?;
        let evaluate = move || {
            // The thread keeps the permit, because it runs on even if the client has gone.
            let _permit = permit;
            self.evaluate(&prepared, request.limit)
        };
        tokio::task::spawn_blocking(evaluate).await.map_err(|_| ApiError::stopping())?
    }

    fn evaluate(&self, prepared: &PreparedQuery, limit: usize) -> Result<String, ApiError> {
        let PreparedQuery { rulebook, query, view } = prepared;
        let names = query.names();
        let mut json = String::new();
        let mut count = 0;
        let mut is_complete = true;
        let options = QueryOptions { limits: QUERY_LIMITS, shuffle: None };
        let outcome = self.graph_for(rulebook).ask(query, view, options, &mut |answer| {
            if count == limit || json.len() >= MAX_RESPONSE_BYTES {
                is_complete = false;
                return ControlFlow::Break(());
            }
            if count > 0 {
                json.push(',');
            }
            answers::write_json(&names, answer, &mut json);
            count += 1;
            ControlFlow::Continue(())
        });
        outcome.map_err(|error| ApiError::new(StatusCode::UNPROCESSABLE_ENTITY, error))?;
        Ok(format!("{{\"answers\":[{json}],\"complete\":{is_complete}}}\n"))
    }

    /// Builds the graph at the first query after each reload.
    fn graph_for(&self, rulebook: &Arc<Rulebook>) -> Arc<Graph> {
        let mut cached = self.graph.lock().unwrap_or_else(PoisonError::into_inner);
        if cached.as_ref().is_some_and(|graph| !Arc::ptr_eq(graph.rulebook(), rulebook)) {
            *cached = None;
        }
        let build = || {
            Arc::new(Graph::new(rulebook.clone(), self.app.shards, Strategy::Auto, PLACEMENT_SEED))
        };
        cached.get_or_insert_with(build).clone()
    }
}
