//! An HTTP client that posts JSON to one URL.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use base64::Engine;
use bytes::Bytes;
use http_body_util::{BodyExt, Full, Limited};
use hyper::header::{AUTHORIZATION, CONTENT_TYPE, HeaderValue, USER_AGENT};
use hyper::{Request, StatusCode, Uri};
use hyper_rustls::{HttpsConnector, HttpsConnectorBuilder};
use hyper_util::client::legacy::Client;
use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::rt::TokioExecutor;
use percent_encoding::percent_decode_str;
use rustls::ClientConfig;
use url::Url;

const DELIVERY_TIMEOUT: Duration = Duration::from_secs(10);
const MAX_REPLY_BYTES: usize = 1 << 20;
const AGENT: &str = concat!("knomes/", env!("CARGO_PKG_VERSION"));

/// What a receiver made of some alerts.
pub(crate) enum PostOutcome {
    Accepted,
    /// It objects to the content, for this reason. Sending it again would not help.
    Rejected(String),
}

/// A URL to post to, with its login. Errors name the host and never the path, which is often a
/// secret.
#[derive(Clone)]
pub struct Endpoint {
    uri: Uri,
    authorization: Option<HeaderValue>,
    client: Client<HttpsConnector<HttpConnector>, Full<Bytes>>,
}

impl Endpoint {
    /// Parses an `http://` or `https://` URL. The error does not repeat it.
    pub fn parse_url(text: &str) -> Result<Url, String> {
        match Url::parse(text.trim()) {
            Ok(url) if matches!(url.scheme(), "http" | "https") => Ok(url),
            _ => Err("it must be a URL that begins with http:// or https://".into()),
        }
    }

    /// Fails where [`Self::new`] would, but builds no client. It is for checking settings.
    pub fn check(url: &Url, token: Option<&str>) -> Result<()> {
        uri_without_login(url)?;
        authorization(url, token)?;
        Ok(())
    }

    /// Requests carry the bearer token if there is one, and otherwise the URL's user and password.
    pub fn new(url: Url, token: Option<String>, tls: Arc<ClientConfig>) -> Result<Endpoint> {
        let connector = HttpsConnectorBuilder::new()
            .with_tls_config(Arc::unwrap_or_clone(tls))
            .https_or_http()
            .enable_http1()
            .build();
        Ok(Endpoint {
            uri: uri_without_login(&url)?,
            authorization: authorization(&url, token.as_deref())?,
            client: Client::builder(TokioExecutor::new()).build(connector),
        })
    }

    /// An error is a failure that may be temporary, so the caller should try again.
    pub(crate) async fn post_alerts(
        &self,
        json: String,
        idempotency_key: Option<&str>,
    ) -> Result<PostOutcome> {
        let (status, _) = self.post_json(json, idempotency_key, DELIVERY_TIMEOUT).await?;
        if status.is_success() {
            return Ok(PostOutcome::Accepted);
        }
        let reason = format!("{} answered {status}", self.host());
        match status {
            StatusCode::BAD_REQUEST
            | StatusCode::PAYLOAD_TOO_LARGE
            | StatusCode::UNPROCESSABLE_ENTITY => Ok(PostOutcome::Rejected(reason)),
            _ => bail!(reason),
        }
    }

    fn host(&self) -> &str {
        self.uri.authority().map_or("", |authority| authority.as_str())
    }

    /// Posts JSON, and returns the reply's status and body. A body over 1 MiB is returned as empty.
    pub async fn post_json(
        &self,
        json: String,
        idempotency_key: Option<&str>,
        timeout: Duration,
    ) -> Result<(StatusCode, Bytes)> {
        let mut request = Request::post(&self.uri)
            .header(CONTENT_TYPE, "application/json")
            .header(USER_AGENT, AGENT);
        if let Some(authorization) = &self.authorization {
            request = request.header(AUTHORIZATION, authorization);
        }
        if let Some(key) = idempotency_key {
            request = request.header("Idempotency-Key", key);
        }
        let exchange = async {
            let response = self.client.request(request.body(Full::from(json))?).await?;
            let status = response.status();
            let body = Limited::new(response.into_body(), MAX_REPLY_BYTES).collect().await;
            anyhow::Ok((status, body.map(|body| body.to_bytes()).unwrap_or_default()))
        };
        let answered = tokio::time::timeout(timeout, exchange)
            .await
            .with_context(|| format!("{} does not answer", self.host()))?;
        answered.with_context(|| format!("cannot reach {}", self.host()))
    }
}

fn uri_without_login(url: &Url) -> Result<Uri> {
    let mut url = url.clone();
    // These fail only for a URL that cannot have a login.
    let _ = url.set_username("");
    let _ = url.set_password(None);
    url.as_str().parse().context("the URL cannot be used")
}

fn authorization(url: &Url, token: Option<&str>) -> Result<Option<HeaderValue>> {
    let text = match token {
        Some(token) => Some(format!("Bearer {token}")),
        None => basic_authorization(url),
    };
    let header = text.map(HeaderValue::try_from).transpose();
    header.context("the token has a character that a header cannot")
}

fn basic_authorization(url: &Url) -> Option<String> {
    let user = percent_decode_str(url.username()).decode_utf8_lossy();
    let password = percent_decode_str(url.password().unwrap_or_default()).decode_utf8_lossy();
    if user.is_empty() && password.is_empty() {
        return None;
    }
    let login = base64::engine::general_purpose::STANDARD.encode(format!("{user}:{password}"));
    Some(format!("Basic {login}"))
}
