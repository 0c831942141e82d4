//! Posts JSON to a receiver.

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

const TIMEOUT: Duration = Duration::from_secs(10);
const MAX_REPLY_BYTES: usize = 1 << 20;

/// Errors name its host and never its path, which is often a secret.
#[derive(Clone)]
pub struct Endpoint {
    uri: Uri,
    authorization: Option<HeaderValue>,
    client: Client<HttpsConnector<HttpConnector>, Full<Bytes>>,
}

impl Endpoint {
    pub fn parse_url(text: &str) -> Result<Url, String> {
        let url =
            Url::parse(text.trim()).ok().filter(|url| matches!(url.scheme(), "http" | "https"));
        url.ok_or_else(|| "it must be a URL that begins with http:// or https://".into())
    }

    /// Authorises with the token, or else with the URL's user and password.
    pub fn new(mut url: Url, token: Option<String>, tls: Arc<ClientConfig>) -> Result<Endpoint> {
        let login = [url.username(), url.password().unwrap_or_default()]
            .map(|part| percent_decode_str(part).decode_utf8_lossy())
            .join(":");
        let basic = (login != ":")
            .then(|| format!("Basic {}", base64::engine::general_purpose::STANDARD.encode(login)));
        let authorization =
            token.map(|token| format!("Bearer {token}")).or(basic).map(HeaderValue::try_from);
        let _ = (url.set_username(""), url.set_password(None));
        let connector = HttpsConnectorBuilder::new()
            .with_tls_config(Arc::unwrap_or_clone(tls))
            .https_or_http()
            .enable_http1()
            .build();
        Ok(Endpoint {
            uri: url.as_str().parse().context("the URL cannot be used")?,
            authorization: authorization
                .transpose()
                .context("the token has a character that a header cannot")?,
            client: Client::builder(TokioExecutor::new()).build(connector),
        })
    }

    /// Returns why, if the receiver objects to the content itself. Any other failure may pass.
    pub(super) async fn post(
        &self,
        json: String,
        idempotency_key: Option<&str>,
    ) -> Result<Option<String>> {
        let (host, (status, _)) =
            (self.host(), self.post_json(json, idempotency_key, TIMEOUT).await?);
        match status {
            _ if status.is_success() => Ok(None),
            StatusCode::BAD_REQUEST
            | StatusCode::PAYLOAD_TOO_LARGE
            | StatusCode::UNPROCESSABLE_ENTITY => Ok(Some(format!("{host} answered {status}"))),
            _ => bail!("{host} answered {status}"),
        }
    }

    fn host(&self) -> &str {
        self.uri.authority().map_or("", |authority| authority.as_str())
    }

    /// A reply that is too long comes as an empty one.
    pub async fn post_json(
        &self,
        json: String,
        idempotency_key: Option<&str>,
        patience: Duration,
    ) -> Result<(StatusCode, Bytes)> {
        let agent = concat!("knomes/", env!("CARGO_PKG_VERSION"));
        let mut request = Request::post(&self.uri)
            .header(CONTENT_TYPE, "application/json")
            .header(USER_AGENT, agent);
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
        let answered = tokio::time::timeout(patience, exchange)
            .await
            .with_context(|| format!("{} does not answer", self.host()))?;
        answered.with_context(|| format!("cannot reach {}", self.host()))
    }
}
