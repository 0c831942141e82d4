//! Who may ask: the holder of the token, or this machine, and never another site's page.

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

use super::Site;
use super::extract::Refusal;

const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
    connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; \
    require-trusted-types-for 'script'";
const HEADERS: [(HeaderName, &str); 4] = [
    (header::CONTENT_SECURITY_POLICY, POLICY),
    (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    (header::REFERRER_POLICY, "same-origin"),
    (header::CACHE_CONTROL, "no-store"),
];

pub(super) async fn admit(State(site): State<Arc<Site>>, request: Request, next: Next) -> Response {
    let forbidden = |why: &str| Refusal(StatusCode::FORBIDDEN, why.into()).into_response();
    let mut response = match &site.token {
        _ if is_from_another_site(&request) => {
            forbidden("the request comes from another site's page")
        }
        None if !names_this_machine(&request) => forbidden(
            "without `http.token`, the daemon answers only as localhost or a loopback address",
        ),
        Some(token) if !has_token(&request, token) => {
            let refusal = Refusal(StatusCode::UNAUTHORIZED, "the token is missing or wrong".into());
            ([(header::WWW_AUTHENTICATE, r#"Basic realm="knomes", charset="UTF-8""#)], refusal)
                .into_response()
        }
        _ => next.run(request).await,
    };
    response
        .headers_mut()
        .extend(HEADERS.map(|(name, value)| (name, HeaderValue::from_static(value))));
    response
}

fn text<'a>(request: &'a Request, name: &str) -> Option<&'a str> {
    request.headers().get(name).map(|value| value.to_str().unwrap_or_default())
}

/// A link to the console is fine, since opening it does nothing.
fn is_from_another_site(request: &Request) -> bool {
    match (text(request, "sec-fetch-site"), text(request, "origin")) {
        _ if request.method() == Method::GET && request.uri().path() == "/" => false,
        (Some(site), _) => !matches!(site, "same-origin" | "none"),
        (None, Some(origin)) => {
            origin.split_once("://").is_none_or(|(_, host)| Some(host) != text(request, "host"))
        }
        (None, None) => false,
    }
}

/// Another site can have its own name point at this machine, and is then the same origin.
fn names_this_machine(request: &Request) -> bool {
    let is_local = |host: &str| {
        host.eq_ignore_ascii_case("localhost")
            || host.trim_matches(['[', ']']).parse().is_ok_and(|ip: IpAddr| ip.is_loopback())
    };
    text(request, "host")
        .is_none_or(|host| host.parse().is_ok_and(|it: Authority| is_local(it.host())))
}

/// As a bearer token, or for a browser as the password of any user.
fn has_token(request: &Request, token: &str) -> bool {
    let password = |encoded| {
        let pair = String::from_utf8(STANDARD.decode(encoded).ok()?).ok()?;
        pair.split_once(':').map(|(_, password)| password.to_owned())
    };
    let given = match text(request, "authorization").and_then(|value| value.split_once(' ')) {
        Some((scheme, given)) if scheme.eq_ignore_ascii_case("bearer") => {
            Some(given.trim().to_owned())
        }
        Some((scheme, encoded)) if scheme.eq_ignore_ascii_case("basic") => password(encoded.trim()),
        _ => None,
    };
    given.is_some_and(|given| given.as_bytes().ct_eq(token.as_bytes()).into())
}
