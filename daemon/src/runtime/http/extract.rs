//! Extractors for query parameters and JSON bodies, which fail with the API's own errors.

use axum::body::Bytes;
use axum::extract::{FromRequest, FromRequestParts, Request};
use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use axum::http::request::Parts;
use knomes_alarms::AlarmId;
use knomes_engine::Search;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Deserializer};

use super::response::ApiError;

const DEFAULT_PAGE_LIMIT: usize = 200;
const MAX_PAGE_LIMIT: usize = 10_000;

/// The URL's query string.
pub(super) struct QueryParams<T>(pub T);

impl<T: DeserializeOwned, S: Sync> FromRequestParts<S> for QueryParams<T> {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, ApiError> {
        let query = parts.uri.query().unwrap_or_default();
        serde_urlencoded::from_str(query).map(QueryParams).map_err(ApiError::bad_request)
    }
}

/// A JSON body, where an empty one counts as `{}`.
///
/// The content type is required as a defence against CSRF: no browser lets a form on another site
/// send it.
pub(super) struct JsonBody<T>(pub T);

impl<T: DeserializeOwned, S: Send + Sync> FromRequest<S> for JsonBody<T> {
    type Rejection = ApiError;

    async fn from_request(request: Request, state: &S) -> Result<Self, ApiError> {
        if !has_json_content_type(&request) {
            let message = "send the header `Content-Type: application/json`";
            return Err(ApiError::new(StatusCode::UNSUPPORTED_MEDIA_TYPE, message));
        }
        let body = Bytes::from_request(request, state).await.map_err(ApiError::bad_request)?;
        let json: &[u8] = if body.is_empty() { b"{}" } else { &body };
        serde_json::from_slice(json).map(JsonBody).map_err(ApiError::bad_request)
    }
}

fn has_json_content_type(request: &Request) -> bool {
    let Some(header) = request.headers().get(CONTENT_TYPE) else { return false };
    let Ok(header) = header.to_str() else { return false };
    let media_type = header.split_once(';').map_or(header, |(media_type, _)| media_type);
    media_type.trim().eq_ignore_ascii_case("application/json")
}

/// The parameter `limit`: the most items that a list may have.
#[derive(Clone, Copy)]
pub(super) struct PageLimit(pub usize);

impl Default for PageLimit {
    fn default() -> PageLimit {
        PageLimit(DEFAULT_PAGE_LIMIT)
    }
}

impl<'de> Deserialize<'de> for PageLimit {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<PageLimit, D::Error> {
        let text = String::deserialize(deserializer)?;
        let limit = knomes_text::parse_integer(&text, 1..=MAX_PAGE_LIMIT);
        limit.map(PageLimit).map_err(serde::de::Error::custom)
    }
}

/// The parameters of a list that can only be searched.
#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct SearchParams {
    pub search: Search,
    pub limit: PageLimit,
}

/// Parses an alarm's id, which is hexadecimal.
pub(super) fn parse_alarm_id(text: &str) -> Result<AlarmId, ApiError> {
    AlarmId::from_str_radix(text, 16).map_err(|_| ApiError::not_found("alarm"))
}
