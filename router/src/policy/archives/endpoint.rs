//! The HTTP request to an archive.

use std::time::Duration;

use anyhow::{Context, Error, Result, ensure};
use bytesize::ByteSize;
use reqwest::header::{AUTHORIZATION, CONTENT_TYPE, HeaderMap, HeaderValue};
use reqwest::{Method, Request, StatusCode, Url};
use serde_json::Value;
use xtreenet_mapper::Hints;

use crate::config::Config;
use crate::outbound::{self, AddressScope, Outbound, urls};
use crate::util::{content_type, net};

pub(crate) struct Endpoint {
    url: Url,
    headers: HeaderMap,
    max_size: ByteSize,
}

/// What an archive has answered.
pub(crate) struct ArchiveReply {
    pub body: Vec<u8>,
    /// How to read the body. `None` if the archive answered 204, with no document.
    pub hints: Option<Hints>,
    /// False if the archive answered 206, to say that it has more matches than it sent.
    pub is_complete: bool,
}

impl Endpoint {
    pub(super) fn new(url: &str, token: Option<&str>, max_size: ByteSize, config: &Config) -> Result<Self> {
        let url = Url::parse(url).ok().filter(urls::is_web);
        let url = url.context("url must be an address such as https://archive.example/search")?;
        let is_local =
            url.host_str() == Some("localhost") || urls::address(&url).is_some_and(net::is_loopback);
        ensure!(
            url.scheme() == "https" || is_local || config.insecure,
            "url is not on loopback, so it needs https; --insecure goes without"
        );

        let mut headers = HeaderMap::new();
        headers.insert(CONTENT_TYPE, HeaderValue::from_static("application/json"));
        if let Some(token) = token {
            let mut value = HeaderValue::try_from(format!("Bearer {}", token.trim()))
                .context("the token must be one line of text")?;
            value.set_sensitive(true);
            headers.insert(AUTHORIZATION, value);
        }
        Ok(Self { url, headers, max_size })
    }

    /// Posts `filter` to the archive. The caller must set a timeout. An error leaves out the address, which may hold a
    /// secret.
    pub(crate) async fn ask(&self, outbound: &Outbound, filter: &Value) -> Result<ArchiveReply> {
        let mut request = Request::new(Method::POST, self.url.clone());
        *request.headers_mut() = self.headers.clone();
        *request.body_mut() = Some(filter.to_string().into());
        *request.timeout_mut() = Some(Duration::MAX);
        let response = outbound.send(request, AddressScope::Unrestricted).await.map_err(Error::msg)?;
        let status = response.status();
        let charset = content_type::charset(response.headers());
        ensure!(matches!(status.as_u16(), 200 | 204 | 206), "it answered {status}");
        let body = outbound::read(response, self.max_size.as_u64() as usize).await.map_err(Error::msg)?;
        let body = body.with_context(|| format!("its answer is over the max_size of {}", self.max_size))?;
        let hints = (status != StatusCode::NO_CONTENT).then(|| Hints { charset, ..Hints::default() });
        Ok(ArchiveReply { body, hints, is_complete: status != StatusCode::PARTIAL_CONTENT })
    }
}
