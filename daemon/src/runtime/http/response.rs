//! The API's JSON responses and errors.

use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use axum::response::{IntoResponse, Response};
use serde_json::{Value, json};

/// What most handlers return.
pub(super) type ApiResult = Result<JsonResponse, ApiError>;

/// A JSON body with a final newline.
pub(super) struct JsonResponse(pub Value);

impl IntoResponse for JsonResponse {
    fn into_response(self) -> Response {
        ([(CONTENT_TYPE, "application/json")], format!("{}\n", self.0)).into_response()
    }
}

/// An error status, with the body `{"error": message}`.
pub(super) struct ApiError {
    status: StatusCode,
    message: String,
}

impl ApiError {
    pub(super) fn new(status: StatusCode, message: impl ToString) -> ApiError {
        ApiError { status, message: message.to_string() }
    }

    pub(super) fn bad_request(message: impl ToString) -> ApiError {
        ApiError::new(StatusCode::BAD_REQUEST, message)
    }

    /// `noun` is the kind of thing that was asked for.
    pub(super) fn not_found(noun: &str) -> ApiError {
        ApiError::new(StatusCode::NOT_FOUND, format!("there is no such {noun}"))
    }

    pub(super) fn unavailable(message: impl ToString) -> ApiError {
        ApiError::new(StatusCode::SERVICE_UNAVAILABLE, message)
    }

    pub(super) fn stopping() -> ApiError {
        ApiError::unavailable("the daemon is stopping")
    }
}

impl IntoResponse for ApiError {
    fn into_response(self) -> Response {
        (self.status, JsonResponse(json!({"error": self.message.trim_end()}))).into_response()
    }
}
