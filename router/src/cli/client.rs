//! A client of one router's HTTP API.

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use bytes::Bytes;
use reqwest::{Certificate, Method, RequestBuilder, StatusCode, Url, redirect};
use serde_json::Value;

use super::json::text;
use crate::outbound::urls;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
/// Longer than any query may take.
const ANSWER_TIMEOUT: Duration = Duration::from_secs(300);
/// A request that is safe to repeat is sent up to this many times while the router answers 429 or 503.
const MAX_ATTEMPTS: u32 = 10;

#[derive(clap::Args)]
#[command(next_help_heading = "Router")]
pub(super) struct RouterFlags {
    /// The router's address for clients
    #[arg(long, env = "XTREENET_URL", default_value = "http://127.0.0.1:7380")]
    url: String,
    /// A client's token. The variable keeps it out of the list of processes
    #[arg(long, env = "XTREENET_TOKEN", hide_env_values = true)]
    token: Option<String>,
    /// The certificate authority to trust for https, in place of the system's
    #[arg(long, value_name = "FILE", env = "XTREENET_CA")]
    ca: Option<PathBuf>,
}

#[derive(Clone)]
pub(super) struct ApiClient {
    /// With no slash at its end.
    pub url: String,
    pub token: Option<String>,
    http: reqwest::Client,
}

#[derive(Debug, thiserror::Error)]
pub(super) enum ClientError {
    #[error("cannot reach {url}: {reason}; {remedy}")]
    Unreachable { url: String, reason: String, remedy: &'static str },
    #[error("the router wants a token that it knows; give --token, or set XTREENET_TOKEN")]
    Unauthenticated,
    #[error("{detail}")]
    Refused { status: StatusCode, detail: String },
}

impl RouterFlags {
    pub(super) fn client(&self) -> Result<ApiClient> {
        let token = self.token.as_deref().map(str::trim).filter(|token| !token.is_empty());
        ensure!(
            !token.is_some_and(|token| token.contains(char::is_control)),
            "--token must be one line of text"
        );
        ApiClient::new(&self.url, token.map(str::to_owned), self.ca.as_deref())
    }
}

impl ApiClient {
    pub(super) fn new(address: &str, token: Option<String>, ca: Option<&Path>) -> Result<Self> {
        let scheme = match ca {
            _ if address.contains("://") => "",
            Some(_) => "https://",
            None => "http://",
        };
        let url = Url::parse(&format!("{scheme}{address}"))
            .ok()
            .filter(|url| urls::is_web(url) && url.query().is_none() && url.fragment().is_none())
            .with_context(|| format!("--url {address:?} is not an address such as http://127.0.0.1:7380"))?;
        let mut builder = reqwest::Client::builder()
            .no_proxy()
            .redirect(redirect::Policy::none())
            .connect_timeout(CONNECT_TIMEOUT)
            .timeout(ANSWER_TIMEOUT)
            .tls_built_in_root_certs(ca.is_none() && url.scheme() == "https");
        if let Some(path) = ca {
            let pem = crate::util::text_file::read(path).context("--ca")?;
            let certificates = Certificate::from_pem_bundle(pem.as_bytes()).unwrap_or_default();
            ensure!(!certificates.is_empty(), "--ca: {} holds no certificate in PEM form", path.display());
            for certificate in certificates {
                builder = builder.add_root_certificate(certificate);
            }
        }
        Ok(Self { url: url.as_str().trim_end_matches('/').to_owned(), token, http: builder.build()? })
    }

    pub(super) fn request(&self, method: Method, path: &str) -> RequestBuilder {
        let request = self.http.request(method, format!("{}{path}", self.url));
        match &self.token {
            Some(token) => request.bearer_auth(token),
            None => request,
        }
    }

    pub(super) async fn get(&self, path: &str) -> Result<Value, ClientError> {
        self.send_with_retries(|| self.request(Method::GET, path)).await
    }

    pub(super) async fn post(&self, path: &str, body: impl ToString) -> Result<Value, ClientError> {
        self.send(self.request(Method::POST, path).body(body.to_string())).await
    }

    /// Retries, since publishing a document twice does no harm.
    pub(super) async fn publish(
        &self,
        hints: &[(&str, &str)],
        document: Bytes,
    ) -> Result<Value, ClientError> {
        self.send_with_retries(|| {
            self.request(Method::POST, "/v1/publish").query(hints).body(document.clone())
        })
        .await
    }

    /// Makes a subscription, and returns its ID.
    pub(super) async fn subscribe(&self, filter: &Value) -> Result<String, ClientError> {
        Ok(text(&self.post("/v1/subscriptions", filter).await?["id"]).to_owned())
    }

    pub(super) async fn send(&self, request: RequestBuilder) -> Result<Value, ClientError> {
        let response = request.send().await.map_err(|error| self.unreachable(error))?;
        let status = response.status();
        let body = response.bytes().await.map_err(|error| self.unreachable(error))?;
        let detail = match (status, serde_json::from_slice::<Value>(&body)) {
            (StatusCode::NO_CONTENT, _) => return Ok(Value::Null),
            (StatusCode::UNAUTHORIZED, _) => return Err(ClientError::Unauthenticated),
            (_, Ok(answer)) if status.is_success() && answer.is_object() => return Ok(answer),
            (_, Ok(problem)) if problem["detail"].is_string() => text(&problem["detail"]).to_owned(),
            _ => format!("{} answered {status}, and not as a router does; check --url", self.url),
        };
        Err(ClientError::Refused { status, detail })
    }

    async fn send_with_retries(&self, request: impl Fn() -> RequestBuilder) -> Result<Value, ClientError> {
        for _ in 1..MAX_ATTEMPTS {
            match self.send(request()).await {
                Err(ClientError::Refused { status, .. }) if matches!(status.as_u16(), 429 | 503) => {
                    tokio::time::sleep(Duration::from_secs(1)).await;
                }
                outcome => return outcome,
            }
        }
        self.send(request()).await
    }

    fn unreachable(&self, error: reqwest::Error) -> ClientError {
        let reason = anyhow::Error::from(error.without_url()).root_cause().to_string();
        let remedy = if reason.contains("certificate") {
            "give its authority with --ca, and a name that its certificate has with --url"
        } else {
            "check that `xtreenet serve` runs there, and --url, its http or https too"
        };
        ClientError::Unreachable { url: self.url.clone(), reason, remedy }
    }
}

impl ClientError {
    pub(super) fn status(&self) -> Option<u16> {
        match self {
            Self::Refused { status, .. } => Some(status.as_u16()),
            _ => None,
        }
    }

    /// Whether the same request may succeed later.
    pub(super) fn is_transient(&self) -> bool {
        matches!(self, Self::Unreachable { .. }) || matches!(self.status(), Some(408 | 429 | 500..))
    }
}
