//! The routing table.

use std::net::SocketAddr;
use std::sync::Arc;

use anyhow::{Context, Result};
use axum::Router;
use axum::middleware::from_fn_with_state;
use axum::routing::{get, post};
use tokio::net::TcpListener;

use super::app_state::AppState;
use super::queries::QueryService;
use super::response::ApiError;
use super::{
    actions, alarms, assets, auth, history, instances, probes, queries, rules, server, status,
};

/// Starts serving in the background. It returns the bound address, which differs if the port was 0.
pub(crate) async fn serve(app: AppState, address: SocketAddr) -> Result<SocketAddr> {
    let listener =
        TcpListener::bind(address).await.with_context(|| format!("cannot listen on {address}"))?;
    let bound_address = listener.local_addr()?;
    tokio::spawn(server::accept_connections(listener, router(Arc::new(app))));
    Ok(bound_address)
}

fn router(app: Arc<AppState>) -> Router {
    let query_service = Arc::new(QueryService::new(app.clone()));
    Router::new()
        .route("/query", get(queries::query).post(queries::query).with_state(query_service))
        .route("/api/status", get(status::status))
        .route("/api/alarms", get(alarms::list))
        .route("/api/alarms/{id}", get(alarms::detail))
        .route("/api/alarms/{id}/acknowledge", post(actions::acknowledge))
        .route("/api/alarms/{id}/shelve", post(actions::shelve))
        .route("/api/alarms/{id}/unshelve", post(actions::unshelve))
        .route("/api/acknowledge", post(actions::acknowledge_in_bulk))
        .route("/api/history", get(history::list))
        .route("/api/instances", get(instances::list))
        .route("/api/instance", get(instances::detail))
        .route("/api/rules", get(rules::list))
        .route("/api/reload", post(rules::reload))
        .merge(assets::routes())
        .fallback(async || ApiError::not_found("route"))
        // The layer guards only the routes above it.
        .layer(from_fn_with_state(app.clone(), auth::authorize))
        .route("/metrics", get(probes::metrics))
        .route("/healthz", get(probes::healthz))
        .route("/readyz", get(probes::readyz))
        .with_state(app)
}
