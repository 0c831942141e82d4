//! The accept loop, with limits on the number of connections and on each request's size and time,
//! so that slow clients (as in a Slowloris attack) cannot exhaust the daemon.

use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::body::{Body, to_bytes};
use axum::extract::Request;
use axum::http::StatusCode;
use axum::middleware::{Next, from_fn};
use axum::response::Response;
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;
use tokio::time::{sleep, timeout};

use super::response::ApiError;

const MAX_CONNECTIONS: usize = 256;
const MAX_HEAD_BYTES: usize = 64 << 10;
const MAX_BODY_BYTES: usize = 64 << 10;
const HEAD_TIMEOUT: Duration = Duration::from_secs(10);
const BODY_TIMEOUT: Duration = Duration::from_secs(10);
const HANDLER_TIMEOUT: Duration = Duration::from_secs(60);
/// An older connection is closed, so that a client that never reads cannot keep its permit.
const MAX_CONNECTION_AGE: Duration = Duration::from_secs(120);
const ACCEPT_RETRY_INTERVAL: Duration = Duration::from_millis(100);

/// Serves `router` for as long as the process runs.
pub(super) async fn accept_connections(listener: TcpListener, router: Router) {
    let router = router.layer(from_fn(limit_request));
    let permits = Arc::new(Semaphore::new(MAX_CONNECTIONS));
    while let Ok(permit) = permits.clone().acquire_owned().await {
        match listener.accept().await {
            Ok((stream, _)) => {
                let router = router.clone();
                tokio::spawn(async move {
                    serve_connection(stream, router).await;
                    drop(permit);
                });
            }
            // The usual cause is too many open files, which may be temporary.
            Err(_) => sleep(ACCEPT_RETRY_INTERVAL).await,
        }
    }
}

async fn serve_connection(stream: TcpStream, router: Router) {
    let mut builder = http1::Builder::new();
    builder.timer(TokioTimer::new()).header_read_timeout(HEAD_TIMEOUT).max_buf_size(MAX_HEAD_BYTES);
    let connection =
        builder.serve_connection(TokioIo::new(stream), TowerToHyperService::new(router));
    let mut connection = std::pin::pin!(connection);
    if timeout(MAX_CONNECTION_AGE, &mut connection).await.is_err() {
        // The request in progress may still finish.
        connection.as_mut().graceful_shutdown();
        let _ = timeout(HEAD_TIMEOUT + BODY_TIMEOUT + HANDLER_TIMEOUT, connection).await;
    }
}

/// Reads the whole body within its limits, and then runs the handler with a timeout.
async fn limit_request(request: Request, next: Next) -> Result<Response, ApiError> {
    let (head, body) = request.into_parts();
    let Ok(read) = timeout(BODY_TIMEOUT, to_bytes(body, MAX_BODY_BYTES)).await else {
        return Err(ApiError::new(StatusCode::REQUEST_TIMEOUT, "the body took too long to come"));
    };
    let Ok(body) = read else {
        let message = format!("a body has at most {MAX_BODY_BYTES} bytes");
        return Err(ApiError::new(StatusCode::PAYLOAD_TOO_LARGE, message));
    };
    let handler = next.run(Request::from_parts(head, Body::from(body)));
    let response = timeout(HANDLER_TIMEOUT, handler).await;
    response.map_err(|_| ApiError::unavailable("the answer took too long"))
}
