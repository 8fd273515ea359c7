//! The HTTP request to an archive.

use anyhow::{Context, Result, ensure};
use bytesize::ByteSize;
use reqwest::header::{AUTHORIZATION, HeaderMap, HeaderValue};
use reqwest::{Client, StatusCode, Url, redirect};
use serde_json::Value;
use xtreenet_mapper::Hints;

use crate::{http, net};

pub(super) struct Endpoint {
    client: Client,
    url: Url,
    max_size: ByteSize,
}

pub(super) struct Reply {
    pub body: Vec<u8>,
    /// `None` if there is no document.
    pub hints: Option<Hints>,
    /// The archive has no more matches than these.
    pub is_whole: bool,
}

impl Endpoint {
    pub(super) fn new(url: &str, token: Option<&str>, max_size: ByteSize, insecure: bool) -> Result<Self> {
        let url = Url::parse(url).ok().filter(|url| matches!(url.scheme(), "http" | "https"));
        let url = url.context("url must be an address such as https://archive.example/search")?;
        let (host, is_tls) = (url.host_str().unwrap_or_default(), url.scheme() == "https");
        let is_local =
            host == "localhost" || host.trim_matches(['[', ']']).parse().is_ok_and(net::is_loopback);
        ensure!(
            is_tls || is_local || insecure,
            "url is not on loopback, so it needs https; --insecure goes without"
        );

        let mut headers = HeaderMap::new();
        if let Some(token) = token {
            let mut value = HeaderValue::try_from(format!("Bearer {}", token.trim()))
                .context("the token must be one line of text")?;
            value.set_sensitive(true);
            headers.insert(AUTHORIZATION, value);
        }
        let client = Client::builder()
            .no_proxy()
            .redirect(redirect::Policy::none())
            .tls_built_in_root_certs(is_tls)
            .user_agent(concat!("xtreenet/", env!("CARGO_PKG_VERSION")))
            .default_headers(headers);
        Ok(Self { client: client.build()?, url, max_size })
    }

    /// An error leaves out the address, which may hold a secret.
    pub(super) async fn ask(&self, filter: &Value) -> Result<Reply> {
        let request = self.client.post(self.url.clone()).json(filter);
        let mut response = request.send().await.map_err(reqwest::Error::without_url)?;
        let status = response.status();
        ensure!(matches!(status.as_u16(), 200 | 204 | 206), "it answered {status}");
        let (mut body, charset) = (Vec::new(), http::content_type(response.headers()).1);
        while let Some(chunk) = response.chunk().await.map_err(reqwest::Error::without_url)? {
            let size = ByteSize((body.len() + chunk.len()) as u64);
            ensure!(size <= self.max_size, "its answer is over the max_size of {}", self.max_size);
            body.extend_from_slice(&chunk);
        }
        let hints = (status != StatusCode::NO_CONTENT).then(|| Hints { charset, ..Hints::default() });
        Ok(Reply { body, hints, is_whole: status != StatusCode::PARTIAL_CONTENT })
    }
}
