//! Takes connections, and bounds their number, their size and their time.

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

use super::extract::Refusal;

const MAX_CONNECTIONS: usize = 256;
const MAX_HEAD_BYTES: usize = 64 << 10;
const MAX_BODY_BYTES: usize = 64 << 10;
/// For the head, and again for the body.
const TIME_TO_SEND: Duration = Duration::from_secs(10);
const TIME_TO_ANSWER: Duration = Duration::from_secs(60);
/// A connection is then asked to close, so that one that does not read cannot keep its place.
const LIFETIME: Duration = Duration::from_secs(120);

pub(super) async fn serve(listener: TcpListener, routes: Router) {
    let (routes, places) =
        (routes.layer(from_fn(bound)), Arc::new(Semaphore::new(MAX_CONNECTIONS)));
    while let Ok(place) = places.clone().acquire_owned().await {
        match listener.accept().await {
            Ok((stream, _)) => {
                let talk = talk(stream, routes.clone());
                tokio::spawn(async move { (talk.await, drop(place)) });
            }
            // Most likely there are too many open files, which may pass.
            Err(_) => sleep(Duration::from_millis(100)).await,
        }
    }
}

async fn talk(stream: TcpStream, routes: Router) {
    let mut builder = http1::Builder::new();
    builder.timer(TokioTimer::new()).header_read_timeout(TIME_TO_SEND).max_buf_size(MAX_HEAD_BYTES);
    let connection =
        builder.serve_connection(TokioIo::new(stream), TowerToHyperService::new(routes));
    let mut connection = std::pin::pin!(connection);
    if timeout(LIFETIME, &mut connection).await.is_err() {
        connection.as_mut().graceful_shutdown();
        let _ = timeout(TIME_TO_ANSWER + 2 * TIME_TO_SEND, connection).await;
    }
}

async fn bound(request: Request, next: Next) -> Result<Response, Refusal> {
    let (head, body) = request.into_parts();
    let body = timeout(TIME_TO_SEND, to_bytes(body, MAX_BODY_BYTES))
        .await
        .map_err(|_| Refusal(StatusCode::REQUEST_TIMEOUT, "the body took too long to come".into()))?
        .map_err(|_| {
            Refusal(
                StatusCode::PAYLOAD_TOO_LARGE,
                format!("a body has at most {MAX_BODY_BYTES} bytes"),
            )
        })?;
    let answered =
        timeout(TIME_TO_ANSWER, next.run(Request::from_parts(head, Body::from(body)))).await;
    answered
        .map_err(|_| Refusal(StatusCode::SERVICE_UNAVAILABLE, "the answer took too long".into()))
}
