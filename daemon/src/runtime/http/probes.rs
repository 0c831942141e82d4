//! The liveness and readiness probes, and the Prometheus metrics. These routes need no token.

use std::sync::Arc;
use std::time::Duration;

use axum::extract::State;
use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use axum::response::IntoResponse;

use super::app_state::AppState;

/// If the shards make no progress for this long, the daemon is unhealthy.
const STALL_TIMEOUT: Duration = Duration::from_secs(10);

/// `GET /metrics`
pub(super) async fn metrics(State(app): State<Arc<AppState>>) -> impl IntoResponse {
    ([(CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], app.metrics.render())
}

/// `GET /healthz`
pub(super) async fn healthz(State(app): State<Arc<AppState>>) -> impl IntoResponse {
    let stall = app.health.since_progress();
    if stall < STALL_TIMEOUT {
        pass()
    } else {
        fail(&format!("no progress for {} s", stall.as_secs()))
    }
}

/// `GET /readyz`
pub(super) async fn readyz(State(app): State<Arc<AppState>>) -> impl IntoResponse {
    match app.health.why_not_ready() {
        None => pass(),
        Some(why) => fail(&why),
    }
}

fn pass() -> (StatusCode, String) {
    (StatusCode::OK, "ok\n".into())
}

fn fail(why: &str) -> (StatusCode, String) {
    (StatusCode::SERVICE_UNAVAILABLE, format!("{why}\n"))
}
