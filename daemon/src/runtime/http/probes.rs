//! The routes that need no token.

use std::sync::Arc;
use std::time::Duration;

use axum::extract::State;
use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use axum::response::IntoResponse;

use super::Site;

/// After this long without a word from the shards, the daemon is unhealthy.
const MAX_STALL: Duration = Duration::from_secs(10);

pub(super) async fn metrics(State(site): State<Arc<Site>>) -> impl IntoResponse {
    ([(CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], site.metrics.render())
}

pub(super) async fn healthz(State(site): State<Arc<Site>>) -> impl IntoResponse {
    let stall = Some(site.health.since_progress()).filter(|stall| *stall >= MAX_STALL);
    verdict(stall.map(|stall| format!("no progress for {} s", stall.as_secs())))
}

pub(super) async fn readyz(State(site): State<Arc<Site>>) -> impl IntoResponse {
    verdict(site.health.why_not_ready())
}

fn verdict(complaint: Option<String>) -> (StatusCode, String) {
    complaint.map_or((StatusCode::OK, "ok\n".into()), |why| {
        (StatusCode::SERVICE_UNAVAILABLE, why + "\n")
    })
}
