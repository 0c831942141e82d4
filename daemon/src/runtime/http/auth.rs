//! Authorization by a shared token, with defences against CSRF and DNS rebinding.
//!
//! With a token, every request must have it. Without one, a request must be addressed to this
//! machine. A request that another site's page made is refused in both cases.

use std::net::IpAddr;
use std::sync::Arc;

use axum::extract::{Request, State};
use axum::http::header::{self, HeaderName};
use axum::http::uri::Authority;
use axum::http::{HeaderValue, Method, StatusCode};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use subtle::ConstantTimeEq;

use super::app_state::AppState;
use super::response::ApiError;

const CONTENT_SECURITY_POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; \
    img-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; \
    frame-ancestors 'none'; require-trusted-types-for 'script'";
const SECURITY_HEADERS: [(HeaderName, &str); 4] = [
    (header::CONTENT_SECURITY_POLICY, CONTENT_SECURITY_POLICY),
    (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    (header::REFERRER_POLICY, "same-origin"),
    (header::CACHE_CONTROL, "no-store"),
];
/// This makes a browser ask its user for the token.
const BASIC_CHALLENGE: &str = r#"Basic realm="knomes", charset="UTF-8""#;

/// The middleware that checks a request, and adds the security headers to its response.
pub(super) async fn authorize(
    State(app): State<Arc<AppState>>,
    request: Request,
    next: Next,
) -> Response {
    let mut response = match rejection(&request, app.token.as_deref()) {
        Some(rejection) => rejection,
        None => next.run(request).await,
    };
    for (name, value) in SECURITY_HEADERS {
        response.headers_mut().insert(name, HeaderValue::from_static(value));
    }
    response
}

/// Returns the error response, unless the request is allowed.
fn rejection(request: &Request, token: Option<&str>) -> Option<Response> {
    let forbidden = |why: &str| ApiError::new(StatusCode::FORBIDDEN, why).into_response();
    if is_cross_site(request) {
        return Some(forbidden("the request comes from another site's page"));
    }
    match token {
        Some(token) if has_token(request, token) => None,
        Some(_) => {
            let error = ApiError::new(StatusCode::UNAUTHORIZED, "the token is missing or wrong");
            Some(([(header::WWW_AUTHENTICATE, BASIC_CHALLENGE)], error).into_response())
        }
        None if has_loopback_host(request) => None,
        None => Some(forbidden(
            "without `http.token`, the daemon answers only as localhost or a loopback address",
        )),
    }
}

/// A header that is not visible ASCII counts as present and empty.
fn header_text<'a>(request: &'a Request, name: &str) -> Option<&'a str> {
    request.headers().get(name).map(|value| value.to_str().unwrap_or_default())
}

/// The CSRF check. It uses `Sec-Fetch-Site`, or `Origin` if the browser does not send that.
fn is_cross_site(request: &Request) -> bool {
    // Any site may link to the console, because opening it has no effect.
    if request.method() == Method::GET && request.uri().path() == "/" {
        return false;
    }
    if let Some(site) = header_text(request, "sec-fetch-site") {
        return !matches!(site, "same-origin" | "none");
    }
    let Some(origin) = header_text(request, "origin") else { return false };
    let Some((_scheme, origin_host)) = origin.split_once("://") else { return true };
    Some(origin_host) != header_text(request, "host")
}

/// The DNS rebinding check. Another site can point its own name at this machine, and its pages then
/// count as the same origin. But their requests still have that name in `Host`.
fn has_loopback_host(request: &Request) -> bool {
    let Some(host_header) = header_text(request, "host") else { return true };
    let Ok(authority) = host_header.parse::<Authority>() else { return false };
    let host = authority.host();
    host.eq_ignore_ascii_case("localhost")
        || host.trim_matches(['[', ']']).parse::<IpAddr>().is_ok_and(|ip| ip.is_loopback())
}

/// Compares in constant time, so that timing does not reveal the token.
fn has_token(request: &Request, token: &str) -> bool {
    presented_token(request).is_some_and(|given| given.as_bytes().ct_eq(token.as_bytes()).into())
}

/// The bearer token, or the password of basic authentication with any user name.
fn presented_token(request: &Request) -> Option<String> {
    let (scheme, credentials) = header_text(request, "authorization")?.split_once(' ')?;
    let credentials = credentials.trim();
    if scheme.eq_ignore_ascii_case("bearer") {
        return Some(credentials.to_owned());
    }
    if !scheme.eq_ignore_ascii_case("basic") {
        return None;
    }
    let decoded = String::from_utf8(STANDARD.decode(credentials).ok()?).ok()?;
    let (_user, password) = decoded.split_once(':')?;
    Some(password.to_owned())
}
