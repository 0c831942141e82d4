//! `/metrics`, `/healthz`, `/readyz` and `/query`.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use axum::Router;
use axum::extract::{DefaultBodyLimit, State};
use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use axum::routing::get;
use metrics_exporter_prometheus::PrometheusHandle;

use super::health::{FeedState, Health};
use super::queries::{self, Queries};

/// After this long without a word from the shards, the daemon is unhealthy.
const MAX_STALL: Duration = Duration::from_secs(10);

/// Returns the address, which is news if the port was 0.
pub(super) async fn serve(
    address: SocketAddr,
    metrics: PrometheusHandle,
    health: Arc<Health>,
    queries: Queries,
) -> anyhow::Result<SocketAddr> {
    let listener = tokio::net::TcpListener::bind(address)
        .await
        .with_context(|| format!("cannot listen on {address}"))?;
    let address = listener.local_addr()?;
    let render = async move || {
        ([(CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], metrics.render())
    };
    let routes = Router::new()
        .route("/metrics", get(render))
        .route("/healthz", get(healthz))
        .route("/readyz", get(readyz));
    let query = get(queries::route).post(queries::route).with_state(Arc::new(queries));
    let routes =
        routes.route("/query", query).layer(DefaultBodyLimit::max(queries::MAX_GOAL_BYTES));
    tokio::spawn(axum::serve(listener, routes.with_state(health)).into_future());
    Ok(address)
}

async fn healthz(State(health): State<Arc<Health>>) -> (StatusCode, String) {
    match health.since_progress() {
        stall if stall < MAX_STALL => (StatusCode::OK, "ok\n".into()),
        stall => {
            (StatusCode::SERVICE_UNAVAILABLE, format!("no progress for {} s\n", stall.as_secs()))
        }
    }
}

async fn readyz(State(health): State<Arc<Health>>) -> (StatusCode, String) {
    let blockage = health.blockage.borrow().clone().map(FeedState::Down);
    match blockage.unwrap_or_else(|| health.feed.borrow().clone()) {
        FeedState::Subscribed => (StatusCode::OK, "ok\n".into()),
        FeedState::Starting => (StatusCode::SERVICE_UNAVAILABLE, "not subscribed yet\n".into()),
        FeedState::Down(why) => (StatusCode::SERVICE_UNAVAILABLE, format!("{why}\n")),
    }
}
