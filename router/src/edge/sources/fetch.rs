//! A conditional GET of a feed, through redirects.

use std::time::Duration;

use bytes::Bytes;
use bytesize::ByteSize;
use reqwest::header::{
    ACCEPT, ACCEPT_ENCODING, ETAG, HeaderMap, HeaderValue, IF_MODIFIED_SINCE, IF_NONE_MATCH, LAST_MODIFIED,
    LOCATION,
};
use reqwest::{Method, Request, Response, StatusCode, Url};
use serde::{Deserialize, Serialize};

use crate::api::Cause;
use crate::outbound::retry::{self, Failure};
use crate::outbound::{self, Outbound, Reach, urls};
use crate::policy::Policy;
use crate::util::{blocking, gzip};

const MAX_REDIRECTS: usize = 10;
const FETCH_TIME: Duration = Duration::from_secs(60);
const FEED_TYPES: &str =
    "application/atom+xml, application/rss+xml, application/xml;q=0.9, text/xml;q=0.9, */*;q=0.1";

/// Kept as bytes, because many servers compare them as bytes.
#[derive(Clone, Default, Deserialize, Serialize)]
pub(super) struct Validators {
    etag: Option<Vec<u8>>,
    modified: Option<Vec<u8>>,
}

pub(super) struct Fetched {
    pub body: Bytes,
    pub headers: HeaderMap,
    /// After redirects.
    pub url: Url,
    /// Where the URLs in it may lead.
    pub reach: Reach,
}

impl Validators {
    pub(super) fn of(headers: &HeaderMap) -> Self {
        let value = |name| headers.get(name).map(|value| value.as_bytes().to_vec());
        Self { etag: value(ETAG), modified: value(LAST_MODIFIED) }
    }
}

/// `None` means that the feed has not changed.
pub(super) async fn feed(policy: &Policy, url: &Url, known: &Validators) -> Result<Option<Fetched>, Failure> {
    let request = |url| {
        let mut request = Request::new(Method::GET, url);
        *request.timeout_mut() = Some(FETCH_TIME);
        let headers = request.headers_mut();
        headers.insert(ACCEPT, HeaderValue::from_static(FEED_TYPES));
        headers.insert(ACCEPT_ENCODING, HeaderValue::from_static("gzip"));
        for (name, value) in [(IF_NONE_MATCH, &known.etag), (IF_MODIFIED_SINCE, &known.modified)] {
            headers
                .extend(value.as_ref().and_then(|value| Some((name, HeaderValue::from_bytes(value).ok()?))));
        }
        request
    };
    let (response, reach) = follow(&policy.outbound, url.clone(), Reach::Anywhere, request).await?;
    if response.status() == StatusCode::NOT_MODIFIED {
        return Ok(None);
    }
    let response = retry::successful(response)?;
    let (url, headers, limit) = (response.url().clone(), response.headers().clone(), policy.limits.body);
    let body = outbound::read(response, limit.as_u64() as usize).await?.ok_or_else(|| too_large(limit))?;
    let admit = move |size| {
        if size > limit.as_u64() { Err(Cause::TooLarge.because(too_large(limit))) } else { Ok(()) }
    };
    let body =
        blocking::run(move || gzip::unpacked(body, admit)).await.map_err(|refusal| refusal.detail)?.into();
    Ok(Some(Fetched { body, headers, url, reach }))
}

/// Sends `request` to `url` and to wherever that redirects. Once a stranger has answered, the reach stays narrow.
pub(super) async fn follow(
    outbound: &Outbound,
    mut url: Url,
    mut reach: Reach,
    request: impl Fn(Url) -> Request,
) -> Result<(Response, Reach), String> {
    for redirects in 0..=MAX_REDIRECTS {
        let sent = outbound.send(request(url.clone()), reach).await;
        let response =
            sent.map_err(|error| if redirects > 0 { format!("after a redirect: {error}") } else { error })?;
        if reach == Reach::Anywhere {
            reach = outbound.reach_after(&response);
        }
        let is_redirect = matches!(response.status().as_u16(), 301..=303 | 307 | 308);
        let Some(location) = response.headers().get(LOCATION).filter(|_| is_redirect) else {
            return Ok((response, reach));
        };
        let next = url.join(&String::from_utf8_lossy(location.as_bytes())).ok().filter(urls::is_web);
        let mut next = next.ok_or("it redirects to something that is no HTTP URL")?;
        // A password goes only to the host that it was given for, and never from HTTPS to HTTP.
        let is_upgrade = next.scheme() == "https" && (next.host(), next.port()) == (url.host(), url.port());
        if next.origin() == url.origin() || is_upgrade {
            next.set_username(url.username()).and_then(|()| next.set_password(url.password())).ok();
        }
        url = next;
    }
    Err(format!("it redirects more than the limit of {MAX_REDIRECTS} times"))
}

fn too_large(limit: ByteSize) -> String {
    format!("the feed, as sent or unpacked, is over the limit of {limit} (limits.body)")
}
