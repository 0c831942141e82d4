//! Parameters and bodies in, and JSON out.

use axum::body::Bytes;
use axum::extract::{FromRequest, FromRequestParts, Request};
use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use axum::http::request::Parts;
use axum::response::{IntoResponse, Response};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Deserializer};
use serde_json::{Value, json};

pub(super) type Answer = Result<Json, Refusal>;

pub(super) struct Json(pub Value);

impl IntoResponse for Json {
    fn into_response(self) -> Response {
        ([(CONTENT_TYPE, "application/json")], format!("{}\n", self.0)).into_response()
    }
}

pub(super) struct Refusal(pub StatusCode, pub String);

impl Refusal {
    pub(super) fn bad(why: impl ToString) -> Refusal {
        Refusal(StatusCode::BAD_REQUEST, why.to_string())
    }

    pub(super) fn missing(what: &str) -> Refusal {
        Refusal(StatusCode::NOT_FOUND, format!("there is no such {what}"))
    }

    pub(super) fn unavailable(why: impl ToString) -> Refusal {
        Refusal(StatusCode::SERVICE_UNAVAILABLE, why.to_string())
    }

    pub(super) fn stopping() -> Refusal {
        Refusal::unavailable("the daemon is stopping")
    }
}

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        (self.0, Json(json!({ "error": self.1.trim_end() }))).into_response()
    }
}

pub(super) struct Parameters<T>(pub T);

impl<T: DeserializeOwned, S: Sync> FromRequestParts<S> for Parameters<T> {
    type Rejection = Refusal;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Refusal> {
        serde_urlencoded::from_str(parts.uri.query().unwrap_or_default())
            .map(Parameters)
            .map_err(Refusal::bad)
    }
}

/// A form on another site cannot send this type, whatever the browser.
pub(super) struct JsonBody<T>(pub T);

impl<T: DeserializeOwned, S: Send + Sync> FromRequest<S> for JsonBody<T> {
    type Rejection = Refusal;

    async fn from_request(request: Request, state: &S) -> Result<Self, Refusal> {
        let kind = request
            .headers()
            .get(CONTENT_TYPE)
            .and_then(|kind| kind.to_str().ok()?.split(';').next());
        if !kind.is_some_and(|kind| kind.trim().eq_ignore_ascii_case("application/json")) {
            let why = "send the header `Content-Type: application/json`";
            return Err(Refusal(StatusCode::UNSUPPORTED_MEDIA_TYPE, why.into()));
        }
        let body = Bytes::from_request(request, state).await.map_err(Refusal::bad)?;
        serde_json::from_slice(if body.is_empty() { b"{}" } else { &body })
            .map(JsonBody)
            .map_err(Refusal::bad)
    }
}

/// How many items to give.
#[derive(Clone, Copy)]
pub(super) struct Limit(pub usize);

impl Default for Limit {
    fn default() -> Limit {
        Limit(200)
    }
}

impl<'de> Deserialize<'de> for Limit {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Limit, D::Error> {
        let limit = knomes_text::parse_integer(&String::deserialize(deserializer)?, 1..=10_000);
        limit.map(Limit).map_err(serde::de::Error::custom)
    }
}
